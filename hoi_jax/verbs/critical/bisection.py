"""Bisecting, by integration, for the strength at which one community loses a species.

Strengths lie on a ladder and are named by their rung. A member's threshold is the lowest rung
on which it loses a species. It is narrowed only as far as it matters to one of the `windows`,
the ranges of rungs in which the ensemble's quantiles are thought to lie.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._core.pytrees import select
from ..._core.status import Status
from ...models.contract import Model
from ...solvers.ode.integrate import PAUSED, RUNNING, IntegratorState, SolverOptions, advance, init
from ...solvers.roots.feasibility import follow

# There are two thresholds: for losing a species, and for that or else ending undecided.
LOSS, UNDECIDED = 0, 1

# Near the equilibrium's threshold everything is slow, so within t_max a loss takes a little more
# strength, and doubt sets in at a little less. These are in log strength, times rate times t_max.
_LAGS = (10.0, -6.5)
_GUIDE_TOLERANCE = 1e-2  # the last Newton step squares it


class StrengthGrid(eqx.Module):
    """Strengths in geometric progression, from rung 0 to rung `top`."""

    lowest: Any
    log_step: Any
    last: Any
    factors: Any  # what `Model.scaled` gets on each rung, padded to a fixed length

    def model_at(self, model: Model, index: Array) -> Model:
        """The model on a rung."""
        return model.scaled(jax.tree.map(lambda factors: factors[index], self.factors))

    def guess(
        self, model: Model, options: SolverOptions, x0: Float[Array, " n"]
    ) -> Int[Array, " 2"]:
        """The rungs on which continuation expects the two thresholds."""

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
        _, amplitude, _ = follow(family, model.prepare_start(x0), lowest, highest, _GUIDE_TOLERANCE)
        lag = jnp.array(_LAGS) / (model.rate_scale().mean() * options.t_max)
        lag = jnp.where(jnp.isfinite(lag), jnp.clip(lag, -0.5, 0.5), 0) / self.log_step
        indices = jnp.nan_to_num(jnp.ceil(position(amplitude) + lag), nan=0)
        return jnp.clip(indices, 0, self.last).astype(jnp.int32)


class Windows(NamedTuple):
    """Ranges (low, high] of rungs, each for one of the two thresholds."""

    low: Int[Any, " window"]
    high: Int[Any, " window"]
    kind: Int[Any, " window"]


class Bracket(NamedTuple):
    """What integration has shown of a member: its thresholds lie in (kept, lost]."""

    lower: Int[Any, "*member 2"]
    upper: Int[Any, "*member 2"]
    guess: Int[Any, "*member 2"]
    seen: Int[Any, "*member"]  # bit k is set if a run ended with status k


class Search(NamedTuple):
    """A bisection in progress, with the run on its current rung."""

    bracket: Bracket
    x0: Float[Array, " n"]
    index: Int[Array, ""]
    run: IntegratorState
    steps: Int[Array, ""]


def is_unresolved(bracket: Bracket, windows: Windows) -> Bool[Any, "*member window"]:
    """Whether a threshold may yet lie in a window, and can be narrowed."""
    lower, upper = bracket.lower[..., windows.kind], bracket.upper[..., windows.kind]
    return (lower < windows.high) & (upper > windows.low) & (upper - lower > 1)


class Bisection(eqx.Module):
    """The engine's task of narrowing one member. It stops early at a run that proves stiff."""

    options: SolverOptions
    grid: StrengthGrid
    windows: Windows
    steps_before_stiff: Any  # the steps after which a run is called stiff

    def start(self, model: Model, given: tuple[Bracket, Array]) -> Search:
        # A blank run that has ended, so that `advance` holds the only code that begins one:
        # compiling is most of a cold search.
        bracket, x0 = given
        shapes = jax.eval_shape(lambda: init(model, self.options, x0, 0, self.steps_before_stiff))
        blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
        return Search(bracket, x0, blank.steps, blank, blank.steps)

    def advance(self, model: Model, search: Search, steps: Any) -> Search:
        idle = search.run.status != RUNNING
        index = jnp.where(idle, self._next_rung(search.bracket), search.index)
        scaled = self.grid.model_at(model, index)
        before = select(
            idle, init(scaled, self.options, search.x0, 0, self.steps_before_stiff), search.run
        )
        run = advance(scaled, self.options, before, steps)
        taken = search.steps + run.steps - before.steps
        return Search(_learn(search.bracket, index, run), search.x0, index, run, taken)

    def finished(self, search: Search) -> Bool[Array, ""]:
        return ~is_unresolved(search.bracket, self.windows).any() | (search.run.status == PAUSED)

    def result(self, model: Model, search: Search) -> tuple[Bracket, Array]:
        return search.bracket, search.steps

    def _next_rung(self, bracket: Bracket) -> Int[Array, ""]:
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


def _learn(bracket: Bracket, index: Array, run: IntegratorState) -> Bracket:
    """The bracket after a run, if it has ended. Diverging or failing is a loss."""
    undecided = run.status == Status.UNDECIDED
    whole = (run.status == Status.CONVERGED) | (run.status == Status.FLUCTUATING) | undecided
    keeps = jnp.stack([whole, whole & ~undecided])
    ended = run.status >= 0
    inside = ended & (bracket.lower < index) & (index < bracket.upper)
    return bracket._replace(
        lower=jnp.where(inside & keeps, index, bracket.lower),
        upper=jnp.where(inside & ~keeps, index, bracket.upper),
        seen=bracket.seen | jnp.where(ended, 1 << run.status, 0),
    )
