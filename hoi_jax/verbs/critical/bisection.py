"""Bisection, by integration, for the strength at which one community loses a species.

Strengths lie on a geometric grid and are known by their index. A member's threshold is the lowest
index at which it loses a species. It is narrowed only as far as it matters to one of the
`Windows`, the ranges of indices in which the ensemble's quantiles are thought to lie. The search
gallops away from a guess before it bisects (Bentley & Yao 1976, doi:10.1016/0020-0190(76)90071-5).
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..._core.status import Status
from ...engine import Task
from ...models.contract import Model
from ...solvers.ode.basin import MOST_WITHOUT_LAPACK
from ...solvers.ode.integrate import (
    OVERDUE,
    RUNNING,
    SETTLING,
    IntegratorState,
    advance,
    init,
    time_limit,
)
from ...solvers.ode.monotone import end_if_monotone
from ...solvers.ode.options import SolverOptions
from ...solvers.ode.steady_state import slow_growth_test
from ...solvers.roots.feasibility import follow

Numbers = Array | np.ndarray

# There are two thresholds: for losing a species, and for that or else ending undecided.
LOSS, UNDECIDED = 0, 1
UNSTABLE_BIT = 16  # of `Bracket.seen`, beyond those of the statuses

# Near the equilibrium's threshold everything is slow, so within t_max a loss takes a little more
# strength, and runs are undecided at a little less. These shifts in log strength, times the
# typical rate and t_max, were measured on Bairey et al.'s ensembles. They only guide the search.
LAGS = (10.0, -6.5)
_LONGEST_LAG = 0.5
_GUIDE_TOLERANCE = 1e-2  # the last Newton step squares it


class StrengthGrid(eqx.Module):
    """The strengths lowest * exp(k * log_step), for k = 0, ..., last."""

    lowest: Float[Numbers, ""]
    log_step: Float[Numbers, ""]
    last: Int[Numbers, ""]
    # What `Model.scaled` gets at each index, padded to a fixed length.
    factors: Float[Numbers, " index"] | dict[int, Float[Numbers, " index"]]

    def strength(self, lowest_lost: int | np.ndarray) -> np.ndarray:
        """The threshold, on the host: half way between this index and the one below."""
        return np.asarray(self.lowest * np.exp((lowest_lost - 0.5) * self.log_step))

    def model_at(self, model: Model, index: ArrayLike) -> Model:
        """The model at the strength with this index."""
        return model.scaled(jax.tree.map(lambda factors: factors[index], self.factors))

    def guess(
        self, model: Model, options: SolverOptions, x0: Float[Array, " n"]
    ) -> Int[Array, " 2"]:
        """The indices at which continuation expects the two thresholds."""

        def position(amplitude: Array) -> Array:
            return jnp.log(amplitude**2 / self.lowest) / self.log_step

        def family(amplitude: Array) -> Model:
            place = position(amplitude)
            index = jnp.clip(place.astype(jnp.int32), 0, self.last - 1)

            def between(factors: Array) -> Array:
                factor = factors[index] + (place - index) * (factors[index + 1] - factors[index])
                return jnp.where(factor > 0, factor, jnp.finfo(factor.dtype).tiny)

            return model.scaled(jax.tree.map(between, self.factors))

        lowest = jnp.sqrt(self.lowest)
        highest = lowest * jnp.exp(self.last * self.log_step / 2)
        scales = self.model_at(model, 0).typical_scales(x0)
        present = jnp.where(jnp.isnan(x0), scales.start, x0) > 0
        alone = model.prepare_start(jnp.where(present, scales.abundance, 0))
        # Frequencies regulate themselves, so their pivots are sound enough for a guess.
        pivoting = not model.on_simplex or len(x0) > MOST_WITHOUT_LAPACK
        _, amplitude, _ = follow(
            family, alone, lowest, highest, _GUIDE_TOLERANCE, pivoting=pivoting
        )
        lag = jnp.array(LAGS) / (scales.rate.mean() * time_limit(options, scales))
        lag = jnp.where(jnp.isfinite(lag), jnp.clip(lag, -_LONGEST_LAG, _LONGEST_LAG), 0)
        indices = jnp.nan_to_num(jnp.ceil(position(amplitude) + lag / self.log_step), nan=0)
        return jnp.clip(indices, 0, self.last).astype(jnp.int32)


class Windows(NamedTuple):
    """Ranges (low, high] of indices, each for one of the two thresholds."""

    low: Int[Numbers, " window"]
    high: Int[Numbers, " window"]
    kind: Int[Numbers, " window"]


class Bracket(NamedTuple):
    """What integration has shown of a member: its thresholds lie in (lower, upper]."""

    lower: Int[Numbers, "*member 2"]
    upper: Int[Numbers, "*member 2"]
    guess: Int[Numbers, "*member 2"]
    seen: Int[Numbers, "*member"]  # bit k is set if a run ended with status k


class Search(NamedTuple):
    """A bisection in progress, with the run at its current index."""

    bracket: Bracket
    x0: Float[Array, " n"]
    current: Int[Array, ""]
    run: IntegratorState
    steps: Int[Array, ""]


def is_unresolved(bracket: Bracket, windows: Windows) -> Bool[Numbers, "*member window"]:
    """Whether a threshold may yet lie in a window, and can be narrowed."""
    lower, upper = bracket.lower[..., windows.kind], bracket.upper[..., windows.kind]
    return (lower < windows.high) & (upper > windows.low) & (upper - lower > 1)


class Bisection(Task):
    """Narrows one member's bracket. It stops early at a run that takes suspiciously many steps."""

    options: SolverOptions
    grid: StrengthGrid
    windows: Windows

    def start(self, model: Model, given: tuple[Bracket, Array]) -> Search:
        # A blank run that has ended, so that `advance` holds the only code that begins one:
        # compiling is most of a cold search.
        bracket, x0 = given
        shapes = jax.eval_shape(lambda: init(model, self.options, x0))
        blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
        return Search(bracket, x0, blank.steps, blank, blank.steps)

    def advance(self, model: Model, search: Search, steps: ArrayLike) -> Search:
        idle = search.run.status != RUNNING
        index = jnp.where(idle, self._next_index(search.bracket), search.current)
        scaled = self.grid.model_at(model, index)
        before = lax.cond(idle, lambda: init(scaled, self.options, search.x0), lambda: search.run)
        run, unstable = self._test(scaled, advance(scaled, self.options, before, steps))
        bracket = _update(search.bracket, index, run.status, unstable)
        return Search(bracket, search.x0, index, run, search.steps + run.steps - before.steps)

    def finished(self, search: Search) -> Bool[Array, ""]:
        return ~is_unresolved(search.bracket, self.windows).any() | (search.run.status == OVERDUE)

    def result(self, model: Model, search: Search) -> tuple[Bracket, Array]:
        return search.bracket, search.steps

    def _test(self, model: Model, run: IntegratorState) -> tuple[IntegratorState, Array]:
        if self.options.rest_test == "entropy":
            return run, jnp.array(False)
        run = end_if_monotone(model, self.options, run)
        return lax.cond(
            run.status == SETTLING,
            lambda: slow_growth_test(model, self.options, run),
            lambda: (run, jnp.array(False)),
        )

    def _next_index(self, bracket: Bracket) -> Int[Array, ""]:
        """Try the guess; then stride away from it, doubling, until halving is the shorter way."""
        lower, upper = bracket.lower[self.windows.kind], bracket.upper[self.windows.kind]
        guess, middle = bracket.guess[self.windows.kind], (lower + upper) // 2
        # No stride more than doubles the strength, so as to find the first loss and not a later.
        longest = jnp.ceil(jnp.log(2) / self.grid.log_step).astype(jnp.int32)
        up = jnp.minimum(lower + jnp.clip(lower - guess, 1, longest), middle)
        down = jnp.maximum(upper - jnp.clip(guess - upper, 1, longest), middle)
        aim = jnp.where(guess <= lower, up, jnp.where(guess >= upper, down, guess))
        indices = jnp.clip(aim, self.windows.low, self.windows.high)
        open_ = is_unresolved(bracket, self.windows)
        nearest = jnp.argmin(jnp.where(open_, jnp.abs(indices - aim), jnp.iinfo(jnp.int32).max))
        return indices[nearest].astype(jnp.int32)


def _update(bracket: Bracket, index: Array, status: Array, unstable: Array) -> Bracket:
    """The bracket after a run, if it has ended. Diverging or failing is a loss."""
    undecided = status == Status.UNDECIDED
    whole = (status == Status.CONVERGED) | (status == Status.FLUCTUATING) | undecided
    keeps = jnp.stack([whole, whole & ~undecided])
    ended = status >= 0
    inside = ended & (bracket.lower < index) & (index < bracket.upper)
    seen = jnp.where(ended, 1 << status, 0) | unstable.astype(status.dtype) << UNSTABLE_BIT
    return bracket._replace(
        lower=jnp.where(inside & keeps, index, bracket.lower),
        upper=jnp.where(inside & ~keeps, index, bracket.upper),
        seen=bracket.seen | seen,
    )
