"""The exact birth-death process of a finite `Tournament`, by Gillespie's method.

The state is the running totals, over the species, of seeds and of deaths, so that a draw is a
bisection. Memory does not grow with the number of trees, and no draw is ever rejected.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt64
from numpy.typing import ArrayLike

from ...models.tournament.model import Tournament
from .competition import contest, entry, throws_for
from .splitmix import origin_of, uniform

# Rates become whole numbers whose total is at most this, so that adding and removing trees is
# exact in float64, and an extinct species can never be drawn.
_TOTAL = 2.0**52
# Up to this many trees, times the ratio of the extreme rates, that changes a rate by under 1e-5.
MOST_TREES_TIMES_RATIO = 9e10
_MOST_SCANNED = 4


class Forest(NamedTuple):
    """A run in progress."""

    origin: UInt64[Array, ""]
    size: Float[Array, ""]
    seeds: Float[Array, " n"]
    deaths: Float[Array, " n"]
    t: Float[Array, ""]  # of the latest event
    due: Float[Array, ""]  # when the next comes; drawn ahead, so that recording changes nothing
    events: Int[Array, ""]
    lost_at: Float[Array, " n"]
    records: Int[Array, "time n"]
    recorded: Int[Array, ""]


def birth_death(
    model: Tournament, counts: ArrayLike, times: ArrayLike, key: PRNGKeyArray
) -> Int[Array, "time n"]:
    """Each species' number of trees at `times`, in one run of the birth-death process.

    This is the function under `hoi.birth_death`. It needs `jax.enable_x64(True)`.

    Args:
        model: One tournament.
        counts: The numbers of trees at t = 0, shape (N,).
        times: Increasing, shape (T,).
        key: A JAX random key.

    Example:
        >>> import jax
        >>> model = hoi.Tournament([[0.5, 1], [0, 0.5]])
        >>> with jax.enable_x64(True):
        ...     print(hoi.solvers.birth_death(model, [50, 50], [0, 100], jax.random.key(0)))
        [[ 50  50]
         [100   0]]
    """
    origin, moments = origin_of(key), jnp.asarray(times, float)
    forest = plant(model, jnp.asarray(counts), origin, len(moments))
    return grow(model, forest, moments, False, 2**62).records


def plant(model: Tournament, counts: Array, origin: Array, n_times: int) -> Forest:
    """A run at t = 0."""
    size = counts.sum().astype(float)
    none = jnp.zeros((), int)
    deaths = jnp.cumsum(_whole(model.mortality, size) * counts)
    return Forest(
        origin=origin,
        size=size,
        seeds=jnp.cumsum(_whole(model.fecundity, size) * counts),
        deaths=deaths,
        t=0 * size,
        due=_wait(uniform(origin, none), deaths, _unit(model.mortality, size)),
        events=none,
        lost_at=jnp.full(len(counts), jnp.nan),
        records=jnp.zeros((n_times, len(counts)), int),
        recorded=none,
    )


def census(model: Tournament, forest: Forest) -> Int[Array, " n"]:
    """Each species' number of trees."""
    each = jnp.diff(forest.deaths, prepend=0) / _whole(model.mortality, forest.size)
    return jnp.round(each).astype(int)


def is_over(forest: Forest, stop_at_extinction: Any) -> Bool[Array, ""]:
    """Whether the last time is recorded, or the loss that was waited for has come."""
    stopped = stop_at_extinction & ~jnp.isnan(forest.lost_at).all()
    return stopped | (forest.recorded >= len(forest.records))


def grow(
    model: Tournament, forest: Forest, times: Array, stop_at_extinction: Any, events: Any
) -> Forest:
    """Carry on until `is_over`, or for at most `events` more events."""
    last = forest.events + events

    def stretch(forest: Forest) -> Forest:
        before = census(model, forest)
        # Once one species has every tree, nothing can change.
        forest = forest._replace(due=jnp.where((before > 0).sum() > 1, forest.due, jnp.inf))
        target = entry(times, forest.recorded)
        forest = _replace_trees(model, forest, target, last)
        counts = census(model, forest)
        lost = (before > 0) & (counts == 0)
        arrived = (forest.due > target) & ~lost.any()
        row = jnp.where(arrived, counts, 0)
        return forest._replace(
            lost_at=jnp.where(lost, forest.t, forest.lost_at),
            records=lax.dynamic_update_index_in_dim(forest.records, row, forest.recorded, 0),
            recorded=forest.recorded + arrived,
        )

    return lax.while_loop(
        lambda forest: ~is_over(forest, stop_at_extinction) & (forest.events < last),
        stretch,
        forest,
    )


def _replace_trees(model: Tournament, forest: Forest, target: Array, last: Array) -> Forest:
    """Events up to time `target`, event number `last` or the loss of a species."""
    f, d = _whole(model.fecundity, forest.size), _whole(model.mortality, forest.size)
    n, unit = len(f), _unit(model.mortality, forest.size)
    chances, at_most = jnp.ravel(model.H), jnp.cumsum(model.mixture)
    throws = throws_for(at_most) + 2

    def event(state: Any) -> Any:
        seeds, deaths, _, t, events, _ = state

        def throw(k: Array | int) -> Array:
            return uniform(forest.origin, 1 + events * throws + k)

        dead = _draw(deaths, throw(throws - 2))
        winner = contest(
            throw, at_most, lambda u: _draw(seeds, u), lambda i, j: entry(chances, i * n + j)
        )
        gain, loss = jnp.arange(n) >= winner, jnp.arange(n) >= dead
        seeds = seeds + (gain * entry(f, winner) - loss * entry(f, dead))
        deaths = deaths + (gain * entry(d, winner) - loss * entry(d, dead))
        lost = entry(deaths, dead) == jnp.where(dead > 0, entry(deaths, dead - 1), 0)
        return seeds, deaths, t, t + _wait(throw(throws - 1), deaths, unit), events + 1, lost

    seeds, deaths, t, due, events, _ = lax.while_loop(
        lambda state: (state[3] <= target) & (state[4] < last) & ~state[5],
        event,
        (forest.seeds, forest.deaths, forest.t, forest.due, forest.events, jnp.array(False)),
    )
    return forest._replace(seeds=seeds, deaths=deaths, t=t, due=due, events=events)


def _unit(rates: Array, size: Array) -> Array:
    """What a rate of 1 becomes."""
    return _TOTAL / (size * rates.max())


def _whole(rates: Array, size: Array) -> Array:
    return jnp.maximum(jnp.round(rates * _unit(rates, size)), 1)


def _wait(u: Array, deaths: Array, unit: Array) -> Array:
    return -jnp.log(1 - u) * unit / deaths[-1]


def _draw(totals: Float[Array, " n"], u: Array) -> Int[Array, ""]:
    """A species, with a chance in proportion to its step in the running totals."""
    mark, found, left = u * totals[-1], jnp.zeros((), int), len(totals)
    if left <= _MOST_SCANNED:
        return sum((totals[k] <= mark for k in range(left - 1)), found)
    while half := left // 2:
        found += half * (entry(totals, found + half - 1) <= mark)
        left -= half
    return found
