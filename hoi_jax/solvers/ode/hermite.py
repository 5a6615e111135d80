"""Log abundances within a step, by the cubic that has the right values and slopes at its ends."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

Vector = Float[Array, " n"]

_BISECTIONS = 40


class Cubic(NamedTuple):
    """One step. Its slopes are the growth rates multiplied by its length."""

    start: Vector
    end: Vector
    start_slope: Vector
    end_slope: Vector

    def at(self, share: Array | float) -> Vector:
        """The values after this share of the step."""
        rise = self.end - self.start
        bend = (1 - share) * (self.start_slope - rise) - share * (self.end_slope - rise)
        return self.start + share * (rise + (1 - share) * bend)

    def turning_share(self) -> Vector:
        """About where each entry turns round; 1 if it does not."""
        turns = self.start_slope * self.end_slope < 0
        change = jnp.where(turns, self.start_slope - self.end_slope, 1)
        return jnp.where(turns, self.start_slope / change, 1)

    def share_above(
        self, level: Vector, among: Bool[Array, " n"], until: Vector | float = 1.0
    ) -> Float[Array, ""]:
        """How long all those entries stay above `level`, which each is below at its `until`."""

        def halve(k: Array, share: Array) -> Array:
            further = share + 0.5 ** (k + 1)
            below = among & (self.at(jnp.minimum(further, until)) < level)
            return jnp.where(below.any(), share, further)

        return lax.fori_loop(0, _BISECTIONS, halve, jnp.zeros((), self.start.dtype))
