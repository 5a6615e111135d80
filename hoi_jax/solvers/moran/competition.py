"""Seedling competition for one gap (Grilli et al. 2017, Nature 548, 210).

Of m seedlings drawn from the seed bank, the first meets the second, the winner meets the third,
and so on. Playing that out takes about 2m random numbers, however many species there are.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ...models.tournament.seedlings import MOST_UNROLLED

# An event is so cheap that the engine's step is many of them.
EVENTS_PER_STEP = 1024


def entry(array: Array, index: Array) -> Array:
    """`array[index]`, without the test for a negative index."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def numbers_needed(seedling_cdf: Float[Array, " most"]) -> int:
    """How many random numbers `compete` may use."""
    return 2 * len(seedling_cdf)


def compete(
    random: Callable[[Array | int], Float[Array, ""]],
    seedling_cdf: Float[Array, " most"],
    seedling: Callable[[Array], Int[Array, ""]],
    chance: Callable[[Array, Array], Float[Array, ""]],
) -> Int[Array, ""]:
    """The species that wins.

    Args:
        random: The competition's k-th uniform random number.
        seedling_cdf: The chance that at most 1, 2, ... seedlings take part.
        seedling: The species of a seedling, from a uniform number.
        chance: That the first of two species beats the second.
    """

    def challenge(k: Array | int, winner: Array) -> Array:
        newcomer = seedling(random(2 * k))
        return jnp.where(random(2 * k + 1) < chance(winner, newcomer), winner, newcomer)

    quantile, winner = random(0), seedling(random(1))
    if len(seedling_cdf) > MOST_UNROLLED:
        return lax.fori_loop(1, 1 + (seedling_cdf[:-1] <= quantile).sum(), challenge, winner)
    for k in range(1, len(seedling_cdf)):
        winner = jnp.where(seedling_cdf[k - 1] <= quantile, challenge(k, winner), winner)
    return winner
