"""A threshold that absorbs: a species that reaches it is absent from then on.

A step that would carry a species past the threshold is tried again, shortened to where its
interpolant crosses. So the time of a loss is as accurate as the solver, and a dip within one step
is not missed.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ...models.contract import Model
from .hermite import Cubic
from .log_abundances import is_present
from .stepping import Step

Vector = Float[Array, " n"]
Scalar = Float[Array, ""]

_ROUNDING = 8  # of a log abundance, in units of epsilon
_DOUBT = 0.02  # interpolation errs by less than this share of a step's slopes


def absorbing_band(model: Model, log_extinct: Vector, rtol: Scalar) -> tuple[Vector, Vector]:
    """The log abundances between which a species is at the threshold. Immigrants have none."""
    width = jnp.maximum(rtol, _ROUNDING * jnp.finfo(log_extinct.dtype).eps * jnp.abs(log_extinct))
    if (flux := model.immigration_flux()) is not None:
        log_extinct = jnp.where(flux > 0, -jnp.inf, log_extinct)
    return log_extinct - width, log_extinct + width


def is_absorbed(log_x: Vector, growth: Vector, band: tuple[Vector, Vector]) -> Bool[Array, " n"]:
    """Which species are below the threshold, or are at it and falling."""
    return is_present(log_x) & (log_x < jnp.where(growth < 0, band[1], band[0]))


def unless_overshooting(
    step: Step, log_x: Vector, growth: Vector, dt: Scalar, band: tuple[Vector, Vector]
) -> Step:
    """`step`, which went from `log_x`; rejected and shortened if it may pass the band."""
    cubic = Cubic(log_x, step.log_x, dt * growth, dt * step.growth)
    lowest = jnp.where(growth < 0, cubic.turning_share(), 1)
    passes = is_present(log_x) & (cubic.at(lowest) < band[0])
    doubt = _DOUBT * (cubic.end_slope - cubic.start_slope)
    grazes = (lowest < 1) & (cubic.at(lowest) - doubt < band[0]) & (doubt > band[1] - band[0])
    overshoots = step.accepted & (passes | grazes).any()

    def shortened() -> Scalar:
        share = cubic.share_above((band[0] + band[1]) / 2, passes, lowest)
        return dt * jnp.where(passes.any(), share, 0.5)

    next_dt = lax.cond(overshoots, shortened, lambda: step.next_dt)
    return step._replace(accepted=step.accepted & ~overshoots, next_dt=next_dt)
