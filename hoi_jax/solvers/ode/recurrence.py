"""Does an orbit close? Returns to its start, on a Poincaré section through that point.

The section is the plane at right angles to the flow, in log abundances. A crossing counts as a
return only if it is next to the start, so a cycle that has doubled gives its whole period.

With seasons, the same abundances may recur in other conditions, and a lone species' always do. So
a return then needs the same growth rates too.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .hermite import Cubic

Vector = Float[Array, " n"]
Scalar = Float[Array, ""]

# A return is within this share of the orbit's size. Interpolating a step errs by about 1e-5.
_CLOSURE = 1e-3
_SAME_GROWTH = 3e-3  # of the greatest growth rate; an interpolated slope is less accurate


class Returns(NamedTuple):
    """The section, and the returns to it so far. Times count from the start."""

    origin: Vector
    normal: Vector
    size: Scalar  # the furthest that the orbit has been from the origin
    speed: Scalar  # the greatest size of a growth rate so far
    count: Int[Array, ""]  # type: ignore[assignment]
    last: Scalar
    shortest: Scalar
    longest: Scalar


def section_through(log_x: Vector, growth: Vector) -> Returns:
    """No returns yet to `log_x`."""
    zero, count = jnp.zeros((), log_x.dtype), jnp.zeros((), jnp.int32)
    return Returns(log_x, growth, zero, zero, count, zero, zero + jnp.inf, zero)


def note_step(returns: Returns, step: Cubic, t: Scalar, dt: Scalar, forced: bool) -> Returns:
    """Count any return within the step that starts at `t`."""
    start, end = step.start - returns.origin, step.end - returns.origin
    returns = returns._replace(size=jnp.maximum(returns.size, jnp.abs(end).max()))
    if forced:
        speed = jnp.abs(step.end_slope).max() / dt
        returns = returns._replace(speed=jnp.fmax(returns.speed, speed))
    before, after = (start * returns.normal).sum(), (end * returns.normal).sum()

    def cross() -> Returns:
        slopes = (-(slope * returns.normal).sum() for slope in (step.start_slope, step.end_slope))
        share = Cubic(-before, -after, *slopes).share_above(jnp.zeros_like(t), jnp.array(True))
        near = jnp.abs(step.at(share) - returns.origin).max() < _CLOSURE * returns.size
        if forced:
            growth = jax.jvp(step.at, (share,), (1 / dt,))[1]
            near &= jnp.abs(growth - returns.normal).max() < _SAME_GROWTH * returns.speed
        gap = t + share * dt - returns.last
        return returns._replace(
            count=returns.count + near,
            last=returns.last + jnp.where(near, gap, 0),
            shortest=jnp.minimum(returns.shortest, jnp.where(near, gap, jnp.inf)),
            longest=jnp.maximum(returns.longest, jnp.where(near, gap, 0)),
        )

    return lax.cond((before < 0) & (after >= 0), cross, lambda: returns)
