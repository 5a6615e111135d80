"""A step of growth with environmental noise.

By Itô's lemma, dx = x g dt + s x dW is d log x = (g - s^2 / 2) dt + s dW. That noise is additive,
so every solver of stochastic equations converges to the same solution, and Heun's method has the
weak order 2 (Kloeden & Platen 1992, Numerical Solution of Stochastic Differential Equations,
section 15.1).
"""

from typing import Any, ClassVar

import diffrax
import jax.numpy as jnp
import lineax
from jaxtyping import Array, Float

from ...models.contract import Model
from ..ode.log_abundances import log_field
from .variates import Use, Variates

Vector = Float[Array, " n"]
Scalar = Float[Array, ""]


def environmental_step(
    model: Model,
    log_x: Vector,
    dt: Scalar,
    s: Vector | None,
    variates: Variates,
    solver: diffrax.AbstractSolver | None,
    use: Use = Use.ENVIRONMENT,
) -> Vector:
    """The log abundances after `dt`, by `solver` or else by Heun's method."""

    def drift(t: Any, log_x: Any, args: None = None) -> Vector:
        growth = log_field(model.after(t), log_x)
        return growth if s is None else growth - s * s / 2

    zero = jnp.zeros_like(dt)
    noise = jnp.zeros_like(log_x) if s is None else s * jnp.sqrt(dt) * variates.take(use)
    if solver is None:  # diffrax.Heun's numbers, without its loop over the stages
        first = _tamed(dt * drift(zero, log_x))
        return log_x + noise + (first + _tamed(dt * drift(dt, log_x + noise + first))) / 2
    area = 0 * noise if s is None else s * jnp.sqrt(dt / 12) * variates.take(use + 1)
    identity = lineax.DiagonalLinearOperator(jnp.ones_like(log_x))
    terms: Any = diffrax.MultiTerm(
        diffrax.ODETerm(drift),
        diffrax.ControlTerm(lambda t, y, args: identity, _Increment(noise, area)),  # type: ignore[call-arg]
    )
    stateless = isinstance(solver, diffrax.AbstractSRK)  # whose `init` only checks the terms
    state = None if stateless else solver.init(terms, zero, dt, log_x, None)
    return solver.step(terms, zero, dt, log_x, None, state, False)[0]


def check_noise_solver(solver: Any) -> None:
    """Refuse anything that is not a diffrax solver for a stochastic equation of first order."""
    stochastic = isinstance(solver, diffrax.AbstractItoSolver | diffrax.AbstractStratonovichSolver)
    if not stochastic or isinstance(solver, diffrax.AbstractFosterLangevinSRK):
        raise ValueError(
            f"{type(solver).__name__} does not solve these equations with noise. Leave `solver` "
            "out, or use one such as diffrax.ShARK() or diffrax.Euler()."
        )


def _tamed(change: Vector) -> Vector:
    """A change in logs, held below 2.

    Growth may have no bound near 0, as x^(-1/4) does, and noise may leave a species there. Sound
    steps make changes well below 1, which are left as they are.
    """
    return jnp.where(change > 1, 2 - 1 / jnp.maximum(change, 1), change)


class _Increment(diffrax.AbstractBrownianPath):
    """The noise of one step, which has been drawn already."""

    W: Vector
    H: Vector
    t0: ClassVar[float] = -jnp.inf  # type: ignore[misc]
    t1: ClassVar[float] = jnp.inf  # type: ignore[misc]
    levy_area: ClassVar[type] = diffrax.SpaceTimeLevyArea  # type: ignore[misc]

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True, use_levy: bool = False) -> Any:
        return diffrax.SpaceTimeLevyArea(dt=t1 - t0, W=self.W, H=self.H) if use_levy else self.W
