"""Stiffness detection: are an explicit solver's steps held back by stability, not accuracy?

The test compares the step with the fastest rate of the linearised dynamics, as in Hairer & Wanner
(1996), Solving Ordinary Differential Equations II, section IV.2.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ...models.contract import Model
from .integrate import IntegratorState
from .log_abundances import log_jacobian

# Tsit5 is unstable once its step times the fastest rate is 3.5. The estimate of that is rough.
_STABILITY_BOUND = 1.5
# Fewer steps than these cost less than changing solver.
_STEPS_BEFORE_STIFF, _STEPS_WORTH_SAVING = 300, 1000
# Most of that cost is compiling, which takes as long as steps over this many coefficients in all.
_COEFFICIENTS_BEFORE_STIFF = 500_000_000
_POWER_ITERATIONS = 16


def is_stiff(model: Model, state: IntegratorState) -> Bool[Array, ""]:
    """Whether an implicit solver is worth trying."""
    worthwhile = (state.steps >= _steps_before_stiff(model, len(state.log_x))) & (
        state.limits.t_max - state.t > _STEPS_WORTH_SAVING * state.dt
    )

    def held_back() -> Bool[Array, ""]:
        return state.dt * _spectral_radius(log_jacobian(model, state.log_x)) > _STABILITY_BOUND

    return lax.cond(worthwhile, held_back, lambda: jnp.array(False))


def _steps_before_stiff(model: Model, n_species: int) -> int:
    """Fewer for a large model with higher orders, whose steps cost more than a factorisation."""
    coefficients = sum(leaf.size for leaf in jax.tree.leaves(model) if eqx.is_array(leaf))
    if 3 * coefficients < n_species**3:
        return _STEPS_BEFORE_STIFF
    return min(_STEPS_BEFORE_STIFF, _COEFFICIENTS_BEFORE_STIFF // coefficients)


def _spectral_radius(matrix: Float[Array, "n n"]) -> Float[Array, ""]:
    """Roughly the largest modulus of an eigenvalue, by power iteration."""

    def iterate(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        image = matrix @ state[0]
        size = jnp.linalg.norm(image)
        return image / size, jnp.sqrt(size * state[1])  # a mean, as complex pairs rotate

    start = jnp.cos(jnp.arange(len(matrix), dtype=matrix.dtype))
    return lax.fori_loop(0, _POWER_ITERATIONS, iterate, (start, jnp.abs(matrix).max()))[1]
