"""The random numbers of a step, which depend on the run's seed and the step's number alone."""

import math
from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt64

from ..moran.splitmix import bits, uniform

Vector = Float[Array, " n"]
Seed = UInt64[Array, ""]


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


_EXPONENTIAL = {Use.CROSSING, Use.FIRST_ARRIVAL, Use.GAMMA_SHAPE, Use.GAMMA_TEST}


class Variates(NamedTuple):
    """The numbers for some steps from `first` on, of which `step` is the one being taken.

    One step of a small community has too few to fill a processor's vectors, so many are drawn at
    once. The compiler drops the tables that are not read.
    """

    seed: Seed
    first: Int[Array, ""]
    step: Int[Array, ""]
    tables: list[Float[Array, " steps*n"]]
    n: int

    def take(self, use: int) -> Vector:
        """A number for each species: standard normal, or exponential with a mean of 1."""
        return lax.dynamic_slice_in_dim(self.tables[use], (self.step - self.first) * self.n, self.n)

    def log_gamma(self, shape: Vector) -> Vector:
        """The logs of gamma numbers with a scale of 1, which stay finite for a tiny `shape`.

        This is the method of Marsaglia & Tsang (2000, doi:10.1145/358407.358414) for `shape` + 1,
        which accepts over 95% of its proposals, and then their factor U^(1 / shape).
        """
        d = shape + 2 / 3

        def propose(state: tuple[Vector, Bool[Array, " n"], Array]) -> tuple[Array, Array, Array]:
            value, done, attempt = state
            z, test = (
                _draw(bits(self.seed, -attempt), use, self.step, 1, self.n)
                for use in (Use.GAMMA_PROPOSAL, Use.GAMMA_TEST)
            )
            root = 1 + z / jnp.sqrt(9 * d)
            log_v = 3 * jnp.log(jnp.where(root > 0, root, 1))
            rejected = -test > z * z / 2 + d * (1 - root**3 + log_v)
            return jnp.where(done, value, log_v), done | (root > 0) & ~rejected, attempt + 1

        first = (jnp.zeros_like(d), ~(shape > 0), jnp.array(1))
        log_v = lax.while_loop(lambda state: ~state[1].all(), propose, first)[0]
        log_gamma = jnp.log(d) + log_v - self.take(Use.GAMMA_SHAPE) / shape
        return jnp.where(shape > 0, log_gamma, -jnp.inf)


def draw_variates(seed: Seed, first: Int[Array, ""], steps: int, n: int) -> Variates:
    """The numbers for `n` species, and for `steps` steps from `first` on."""
    tables = [_draw(seed, use, first, steps, n) for use in Use if use < Use.GAMMA_PROPOSAL]
    return Variates(seed, first, first, tables, n)


def _draw(seed: Seed, use: Use, first: Array, steps: int, n: int) -> Float[Array, " steps*n"]:
    """Each use has a stream of its own, and both distributions are drawn by inversion.

    Normals are several times faster in single precision. That cuts their tails at 5.3, which
    changes the variance by far less than the error of a step.
    """
    seed = bits(seed, jnp.array(use.value))
    positions = jnp.asarray(first, jnp.int64) * n + jnp.arange(steps * n)
    if use in _EXPONENTIAL:
        return -jnp.log(1 - uniform(seed, positions))
    odd = (bits(seed, positions) >> 40).astype(jnp.int32) | 1
    return math.sqrt(2) * lax.erf_inv(odd.astype(jnp.float32) * 2.0**-23 - 1).astype(float)
