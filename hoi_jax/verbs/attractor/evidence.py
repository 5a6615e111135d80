"""What a window of observation shows: its statistics, and whether it is a cycle or chaos.

Either verdict needs the window to be stationary. That rules out a slow exclusion, and a
heteroclinic cycle, whose troughs deepen in proportion to the time.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from ...solvers.ode.lyapunov import Block, Orbit

BLOCKS = 16
# Below this multiple of its typical abundance, a species affects no other.
LOG_NEGLIGIBLE = np.log(1e-6)

_FEWEST_RETURNS = 3
_REGULARITY = 0.01  # the most by which the times between returns may differ, as a share
# Without chaos, neighbouring orbits part at most as a power of the time: by a few e-foldings.
_FEWEST_E_FOLDINGS = 15.0
_SIGNIFICANCE = 3.0  # standard errors
_LEAST_SHARE = 0.2  # of the exponent, in each quarter of the window and in its last eighth
# A trough is too deep once climbing out at the typical rate would take this share of the window.
# One down to the default extinction threshold, 1e-14, is always allowed.
_LONGEST_CLIMB, _ALLOWED_DEPTH = 0.01, 32.0
_SLACK = 1e-6  # in logs, for a species that stays constant while others fluctuate


class Kind(IntEnum):
    """The kinds of attractor. Checkpoints hold these numbers."""

    UNDECIDED = 0
    EQUILIBRIUM = 1
    CYCLE = 2
    CHAOS = 3


class Findings(NamedTuple):
    """What is known of each member's attractor. `Attractor` explains the fields."""

    kind: Int[np.ndarray, " row"]
    lyapunov: Float[np.ndarray, "row k"]
    lyapunov_error: Float[np.ndarray, "row k"]
    period: Float[np.ndarray, " row"]
    period_error: Float[np.ndarray, " row"]
    mean: Float[np.ndarray, "row n"]
    mean_error: Float[np.ndarray, "row n"]
    cv: Float[np.ndarray, "row n"]
    cv_error: Float[np.ndarray, "row n"]
    minimum: Float[np.ndarray, "row n"]
    maximum: Float[np.ndarray, "row n"]


def nothing_found(rows: int, n_species: int, exponents: int) -> Findings:
    """Findings that are all undecided or NaN."""
    shapes = [(exponents,)] * 2 + [()] * 2 + [(n_species,)] * 6
    return Findings(np.zeros(rows, np.int8), *(np.full((rows, *s), np.nan) for s in shapes))


def judge_window(
    orbit: Orbit, blocks: Block, window: Float[np.ndarray, " row"], on_simplex: bool
) -> Findings:
    """The findings from `orbit` at the end of a window, and from that window's blocks.

    Each array in `blocks` has the shape (row, BLOCKS, ...).
    """
    length = window[:, None, None] / BLOCKS
    rates, means, squares = (
        total / length for total in (blocks.stretch, blocks.integral, blocks.square_integral)
    )
    exists = np.arange(rates.shape[-1]) < orbit.followed.sum(axis=1, keepdims=True) - on_simplex
    lyapunov, lyapunov_error = (
        np.where(exists, value, np.nan) for value in (rates.mean(axis=1), _standard_error(rates))
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        cv = _cv(means.mean(axis=1), squares.mean(axis=1))
        # The jackknife, since a block may be too short to show the whole variance.
        others = ((a.sum(axis=1, keepdims=True) - a) / (BLOCKS - 1) for a in (means, squares))
        cv_error = (BLOCKS - 1) * _standard_error(_cv(*others))

    returns = orbit.returns
    period = returns.last / np.maximum(returns.count, 1)
    spread = returns.longest - returns.shortest
    closed = (returns.count >= _FEWEST_RETURNS) & (spread < _REGULARITY * period)
    closed &= window - returns.last < (1 + _REGULARITY) * period
    stretches = lyapunov[:, 0] * window > _FEWEST_E_FOLDINGS
    parts = [*np.split(rates[..., 0], 4, axis=1), rates[:, -BLOCKS // 8 :, 0]]
    lasts = np.min([part.mean(axis=1) for part in parts], axis=0) > _LEAST_SHARE * lyapunov[:, 0]
    chaos = stretches & lasts & (lyapunov[:, 0] > _SIGNIFICANCE * lyapunov_error[:, 0]) & ~closed
    stationary = _is_stationary(orbit, blocks, means, window)
    cycle = stationary & closed & ~stretches
    # Orbits next to a neutral cycle part in proportion to the time, which biases every block
    # alike. No exponent of a cycle is positive, so any excess measures that bias.
    lyapunov_error = np.maximum(lyapunov_error, np.where(cycle, lyapunov[:, 0], 0)[:, None])

    order = np.argsort(-lyapunov, axis=1)  # estimates of equal exponents come in either order
    unit = np.where(orbit.followed, np.exp(orbit.limits.log_typical), 0)
    return Findings(
        kind=np.select([cycle, stationary & chaos], [Kind.CYCLE, Kind.CHAOS], Kind.UNDECIDED),
        lyapunov=np.take_along_axis(lyapunov, order, axis=1),
        lyapunov_error=np.take_along_axis(lyapunov_error, order, axis=1),
        period=np.where(cycle, period, np.nan),
        period_error=np.where(cycle, spread / 2, np.nan),
        mean=unit * means.mean(axis=1),
        mean_error=unit * _standard_error(means),
        cv=np.where(orbit.followed, cv, np.nan),
        cv_error=np.where(orbit.followed, cv_error, np.nan),
        minimum=unit * np.exp(blocks.log_min.min(axis=1)),
        maximum=unit * np.exp(blocks.log_max.max(axis=1)),
    )


def is_dying(blocks: Block) -> Bool[np.ndarray, "row n"]:
    """Which species are negligible by the window's end, and peak lower in each quarter of it."""
    peaks = _by_quarter(blocks.log_max).max(axis=2)
    return (np.diff(peaks, axis=1) < -_SLACK).all(axis=1) & (peaks[:, -1] < LOG_NEGLIGIBLE)


def _is_stationary(
    orbit: Orbit, blocks: Block, means: np.ndarray, window: np.ndarray
) -> Bool[np.ndarray, " row"]:
    """Whether no followed species has a trend, and every other one is absent or stays dying.

    In a trend the quarters' means rise or fall in turn, and that of the first or the last lies
    outside the other's whole range.
    """
    troughs, peaks = (
        _by_quarter(blocks.log_min).min(axis=2),
        _by_quarter(blocks.log_max).max(axis=2),
    )
    log_means = np.log(np.maximum(_by_quarter(means).mean(axis=2), np.finfo(float).tiny))
    # Rare outbreaks also make quarters differ, but in no order.
    steady = np.abs(np.sign(np.diff(log_means, axis=1)).sum(axis=1)) == 3
    above, below = log_means > peaks[:, ::-1] + _SLACK, log_means < troughs[:, ::-1] - _SLACK
    level = ~(steady & (above | below)[:, [0, -1]].any(axis=1))
    deepest = np.maximum(_LONGEST_CLIMB * orbit.limits.rates * window[:, None], _ALLOWED_DEPTH)
    level &= peaks.max(axis=1) - troughs.min(axis=1) < deepest
    absent = peaks[:, 0] == troughs[:, -1]
    gone = (is_dying(blocks) | absent) & (peaks.max(axis=1) < LOG_NEGLIGIBLE)
    return np.where(orbit.followed, level, gone).all(axis=1)


def _by_quarter(values: Float[ArrayLike, "row block n"]) -> Float[np.ndarray, "row 4 part n"]:
    return np.reshape(values, (np.shape(values)[0], 4, BLOCKS // 4, -1))


def _standard_error(values: Float[np.ndarray, "row block n"]) -> Float[np.ndarray, "row n"]:
    return values.std(axis=1, ddof=1) / np.sqrt(BLOCKS)


def _cv(mean: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(mean_square / mean**2 - 1, 0))
