"""One contest for a gap, played out: m draws and m - 1 bouts."""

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


def throws_for(at_most: Float[Array, " most"]) -> int:
    """How many random numbers a contest may use."""
    return 2 * len(at_most)


def contest(
    throw: Callable[[Array | int], Float[Array, ""]],
    at_most: Float[Array, " most"],
    seedling: Callable[[Array], Int[Array, ""]],
    chance: Callable[[Array, Array], Float[Array, ""]],
) -> Int[Array, ""]:
    """The species that wins.

    Args:
        throw: The contest's k-th uniform random number.
        at_most: The chance that at most 1, 2, ... seedlings take part.
        seedling: The species of a seedling, from a uniform number.
        chance: That the first of two species beats the second.
    """

    def bout(k: Array | int, winner: Array) -> Array:
        newcomer = seedling(throw(2 * k))
        return jnp.where(throw(2 * k + 1) < chance(winner, newcomer), winner, newcomer)

    crowding, winner = throw(0), seedling(throw(1))
    if len(at_most) > MOST_UNROLLED:
        return lax.fori_loop(1, 1 + (at_most[:-1] <= crowding).sum(), bout, winner)
    for k in range(1, len(at_most)):
        winner = jnp.where(at_most[k - 1] <= crowding, bout(k, winner), winner)
    return winner
