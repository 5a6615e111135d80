"""A finite forest into which new species keep arriving (Grilli et al.'s section S5).

A species is named by the number of the event at which it arose, and the chance that one beats
another is a hash of their two names. So no H is stored, and there is room for any number.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt64
from numpy.typing import ArrayLike

from ...models.tournament.seedlings import Seedlings, as_shares
from .competition import contest, entry, throws_for
from .splitmix import bits, origin_of, uniform


class Arrivals(NamedTuple):
    """The rules of an open forest."""

    speciation: Any
    at_most: Any  # the chance that at most 1, 2, ... seedlings compete
    complete: Any


class OpenForest(NamedTuple):
    """A run in progress."""

    trees: Int[Array, " tree"]
    events: Int[Array, ""]
    founders: Int[Array, ""]  # trees of the first species, whose name is 0


def open_community(
    n_individuals: int,
    speciation: ArrayLike,
    seedlings: Seedlings,
    events: ArrayLike,
    key: PRNGKeyArray,
    *,
    complete: bool = False,
) -> Int[Array, " tree"]:
    """Each tree's species after `events` deaths in a forest that starts with one species.

    This is the function under `hoi.open_community`, which describes the arguments. A species'
    name is the number of the event at which it arose. It needs `jax.enable_x64(True)`.

    Example:
        >>> import jax
        >>> with jax.enable_x64(True):
        ...     trees = hoi.solvers.open_community(20, 1.0, 3, 1000, jax.random.key(0))
        >>> len(np.unique(np.asarray(trees)))
        20
    """
    origin = origin_of(key)
    rules = Arrivals(speciation, jnp.asarray(np.cumsum(as_shares(seedlings))), complete)
    forest = OpenForest(jnp.zeros(n_individuals, int), jnp.array(0), jnp.array(n_individuals))
    return turn_over(rules, origin, forest, jnp.asarray(events).astype(int), False).trees


def has_reached(events: Array, founders: Array, last: Any, watch_founder: Any) -> Bool[Array, ""]:
    """Whether event number `last` is past, or the first species is gone and was being watched."""
    return (events >= last) | (watch_founder & (founders == 0))


def turn_over(
    rules: Arrivals, origin: UInt64[Array, ""], forest: OpenForest, last: Any, watch_founder: Any
) -> OpenForest:
    """Replace trees until `has_reached`."""
    size, throws = len(forest.trees), throws_for(rules.at_most) + 2

    def place(u: Array) -> Array:
        return (u * size).astype(int)

    def event(state: Any) -> Any:
        trees, events, founders, gap, winner = state
        # The last event's winner is planted only now: with a write after the reads, XLA would
        # copy the whole forest at every event.
        trees = _plant(trees, winner, gap)

        def throw(k: Array | int) -> Array:
            return uniform(origin, events * throws + k)

        gap = place(throw(throws - 2))
        winner = contest(
            throw,
            rules.at_most,
            lambda u: entry(trees, place(u)),
            lambda i, j: dominance(origin, i, j, rules.complete),
        )
        winner = jnp.where(throw(throws - 1) < rules.speciation, events + 1, winner)
        founders = founders + (winner == 0) - (entry(trees, gap) == 0)
        return trees, events + 1, founders, gap, winner

    trees, events, founders, gap, winner = lax.while_loop(
        lambda state: ~has_reached(state[1], state[2], last, watch_founder),
        event,
        (*forest, jnp.zeros((), int), forest.trees[0]),
    )
    return OpenForest(_plant(trees, winner, gap), events, founders)


def dominance(origin: UInt64[Array, ""], i: Array, j: Array, complete: Any) -> Float[Array, "..."]:
    """H[i, j] for two different species: uniform, and the same whenever it is asked for."""
    # Events count up from the origin, and each species' own sequence starts from below it.
    older = uniform(bits(origin, -1 - jnp.minimum(i, j)), jnp.maximum(i, j))
    older = jnp.where(complete, older >= 0.5, older)
    return jnp.where(i < j, older, 1 - older)


def _plant(trees: Array, species: Array, gap: Array) -> Array:
    return lax.dynamic_update_index_in_dim(trees, species, gap, 0, allow_negative_indices=False)
