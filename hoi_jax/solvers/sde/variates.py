"""The random numbers of one step, which depend on the run's seed and the step's number alone."""

import math
from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt64

from ..moran.splitmix import bits, uniform

Vector = Float[Array, " n"]


class Use(IntEnum):
    """What a vector of numbers is for. These decide what a seed gives, so they never change."""

    ENVIRONMENT = 0
    LEVY_AREA = 1
    SECOND_ENVIRONMENT = 2
    SECOND_LEVY_AREA = 3
    CROSSING = 4
    FIRST_ARRIVAL = 5
    ALONG = 6
    ACROSS = 7
    GAMMA_SHAPE = 8
    GAMMA_PROPOSAL = 9
    GAMMA_TEST = 10


_USES = 16  # with room for more


class Variates(NamedTuple):
    """A number for each of `n` species and each `Use`."""

    seed: UInt64[Array, ""]
    step: Int[Array, ""]
    n: int

    def normal(self, use: int) -> Vector:
        """Standard normals, by inversion.

        Single precision is several times faster. It cuts the tails at 5.3, which changes the
        variance by 3e-7: far less than the error of a step.
        """
        odd = (bits(self.seed, self._positions(use)) >> 40).astype(jnp.int32) | 1
        centred = odd.astype(jnp.float32) * 2.0**-23 - 1
        return math.sqrt(2) * lax.erf_inv(centred).astype(float)

    def exponential(self, use: int) -> Vector:
        """Exponential numbers with a mean of 1."""
        return -jnp.log(1 - uniform(self.seed, self._positions(use)))

    def log_gamma(self, shape: Vector) -> Vector:
        """The logs of gamma numbers with a scale of 1, which stay finite for a tiny `shape`.

        This is the method of Marsaglia & Tsang (2000, doi:10.1145/358407.358414) for `shape` + 1,
        which accepts over 95% of its proposals, and then their factor U^(1 / shape).
        """
        d = shape + 2 / 3

        def propose(state: tuple[Vector, Bool[Array, " n"], Array]) -> tuple[Array, Array, Array]:
            value, done, attempt = state
            own = self._replace(seed=bits(self.seed, -attempt))
            z = own.normal(Use.GAMMA_PROPOSAL)
            root = 1 + z / jnp.sqrt(9 * d)
            log_v = 3 * jnp.log(jnp.where(root > 0, root, 1))
            rejected = -own.exponential(Use.GAMMA_TEST) > z * z / 2 + d * (1 - root**3 + log_v)
            return jnp.where(done, value, log_v), done | (root > 0) & ~rejected, attempt + 1

        first = (jnp.zeros_like(d), ~(shape > 0), jnp.array(1))
        log_v = lax.while_loop(lambda state: ~state[1].all(), propose, first)[0]
        log_gamma = jnp.log(d) + log_v - self.exponential(Use.GAMMA_SHAPE) / shape
        return jnp.where(shape > 0, log_gamma, -jnp.inf)

    def _positions(self, use: int) -> Int[Array, " n"]:
        return (self.step.astype(jnp.int64) * _USES + int(use)) * self.n + jnp.arange(self.n)
