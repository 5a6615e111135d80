"""Integrating log abundances together with their derivatives by the coefficients.

The method is Tsitouras's Runge-Kutta pair of orders 5 and 4 (Comput. Math. Appl. 62, 770, 2011),
with diffrax's tableau. The derivatives are exactly those of the steps taken.

Growth is theta @ features(x), so the coefficient (i, m) only adds features(x)[m] to species i's
growth at each stage of a step. Differentiating a step by those additions takes n reverse passes,
where forward mode through a general solver takes one pass for each of the n * m coefficients.
"""

from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ..solvers.ode.log_abundances import is_present
from ..tensors import monomials

_TABLEAU = diffrax.Tsit5.tableau
_STAGES = len(_TABLEAU.a_lower)  # that lead to the new state; one more gives the error
FIRST_STEP = 0.05  # time is scaled so that rates are near 1
_LOG_CEILING = np.log(1e8)  # times a species' typical abundance: the model has blown up
# Ample for a model whose rates resemble the data's. A much stiffer trial model is given up.
_STEPS_ALLOWED, _STEPS_PER_TIME = 300, 60
# The usual controller (Hairer, Norsett & Wanner, Solving ODEs I, section II.4).
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.9, 0.2, 10.0


class Sensitivities(NamedTuple):
    """The derivatives of the log abundances, by the coefficients and by the starting logs."""

    coefficients: Float[Array, "*sample n coefficient"]
    starts: Float[Array, "*sample n n"]


class Flow(NamedTuple):
    """An integration in progress. `log_x` is NaN once it has failed."""

    log_x: Float[Array, " n"]
    dt: Float[Array, ""]
    sensitivities: Sensitivities | None


def features(x: Float[Array, " n"], order: int) -> Float[Array, " monomial"]:
    """The monomials that the columns of theta multiply."""
    products = [x[monomials.factors(len(x), degree)].prod(axis=1) for degree in range(2, order)]
    return jnp.concatenate([jnp.ones(1), x, *products])


def integrate(
    theta: Float[Array, "n monomial"],
    order: int,
    flow: Flow,
    duration: Array | float,
    rtol: Array | float,
) -> Flow:
    """`flow` after `duration`, with each step's relative error in the abundances under `rtol`."""
    present = is_present(flow.log_x)
    nothing = jnp.zeros((_STAGES, len(theta)))

    def step(log_x: Array, additions: Array, h: Array) -> tuple[Array, tuple[Array, Array]]:
        stage, rates, values = log_x, [], []
        for weights, addition in zip(_TABLEAU.a_lower, additions, strict=True):
            values.append(features(jnp.exp(stage), order))
            rates.append(jnp.where(present, (theta * values[-1]).sum(axis=1) + addition, 0))
            stage = log_x + h * sum(w * rate for w, rate in zip(weights, rates, strict=True))
        rates.append(jnp.where(present, (theta * features(jnp.exp(stage), order)).sum(axis=1), 0))
        error = h * sum(w * rate for w, rate in zip(_TABLEAU.b_error, rates, strict=True))
        return stage, (error, jnp.stack(values))

    def carried(old: Sensitivities, log_x: Array, h: Array) -> Sensitivities:
        (by_logs, by_additions), (_, values) = jax.jacrev(step, (0, 1), has_aux=True)(
            log_x, nothing, h
        )
        direct = jnp.einsum("asi,sm->aim", by_additions, values).reshape(old.coefficients.shape)
        return Sensitivities(by_logs @ old.coefficients + direct, by_logs @ old.starts)

    def try_step(loop: tuple[Flow, Array, Int[Array, ""]]) -> tuple[Flow, Array, Array]:
        (log_x, dt, sensitivities), left, steps = loop
        h = jnp.minimum(dt, left)
        new, (error, _) = step(log_x, nothing, h)
        size = jnp.sqrt((error**2).sum() / jnp.maximum(present.sum(), 1)) / rtol
        size = jnp.where(jnp.isfinite(size + new.sum()), size, jnp.inf)
        accepted = size <= 1
        factor = jnp.clip(_SAFETY * size**-0.2, _LEAST_FACTOR, _MOST_FACTOR)
        # A step that was cut short to end on time says nothing against the longer one.
        dt = jnp.where(accepted & (h < dt), jnp.maximum(dt, h * factor), h * factor)
        h = jnp.where(accepted, h, 0)
        if sensitivities is not None:
            sensitivities = carried(sensitivities, log_x, h)
        return Flow(jnp.where(accepted, new, log_x), dt, sensitivities), left - h, steps + 1

    def unfinished(loop: tuple[Flow, Array, Array]) -> Array:
        flow, left, steps = loop
        allowed = steps < _STEPS_ALLOWED + _STEPS_PER_TIME * duration
        return (left > 0) & allowed & (flow.log_x < _LOG_CEILING).all()

    flow, left, _ = lax.while_loop(
        unfinished, try_step, (flow, jnp.asarray(duration, float), jnp.array(0))
    )
    return flow._replace(log_x=jnp.where(left > 0, jnp.nan, flow.log_x))
