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
from ...solvers.ode.integrate import PAUSED, RUNNING, Rules, Run, advance, begin
from ...solvers.roots.continuation import follow

# There are two thresholds: for losing a species, and for that or else ending undecided.
LOSS, DOUBT = 0, 1

# Near the equilibrium's threshold everything is slow, so within t_max a loss takes a little more
# strength, and doubt sets in at a little less. These are in log strength, times rate times t_max.
_LAGS = (10.0, -6.5)
_GUIDE_TOLERANCE = 1e-2  # the last Newton step squares it


class Ladder(eqx.Module):
    """Strengths in geometric progression, from rung 0 to rung `top`."""

    bottom: Any
    log_ratio: Any
    top: Any
    factors: Any  # what `Model.scaled` gets on each rung, padded to a fixed length

    def model_at(self, model: Model, rung: Array) -> Model:
        """The model on a rung."""
        return model.scaled(jax.tree.map(lambda factors: factors[rung], self.factors))

    def guess(self, model: Model, rules: Rules, x0: Float[Array, " n"]) -> Int[Array, " 2"]:
        """The rungs on which continuation expects the two thresholds."""

        def position(amplitude: Array) -> Array:
            return jnp.log(amplitude**2 / self.bottom) / self.log_ratio

        def family(amplitude: Array) -> Model:
            place = position(amplitude)
            rung = jnp.clip(place.astype(jnp.int32), 0, self.top - 1)

            def between(factors: Array) -> Array:
                factor = factors[rung] + (place - rung) * (factors[rung + 1] - factors[rung])
                return jnp.where(factor > 0, factor, jnp.finfo(factor.dtype).tiny)

            return model.scaled(jax.tree.map(between, self.factors))

        lowest = jnp.sqrt(self.bottom)
        highest = lowest * jnp.exp(self.top * self.log_ratio / 2)
        _, amplitude, _ = follow(family, model.prepare_start(x0), lowest, highest, _GUIDE_TOLERANCE)
        lag = jnp.array(_LAGS) / (model.rate_scale().mean() * rules.t_max)
        lag = jnp.where(jnp.isfinite(lag), jnp.clip(lag, -0.5, 0.5), 0) / self.log_ratio
        rungs = jnp.nan_to_num(jnp.ceil(position(amplitude) + lag), nan=0)
        return jnp.clip(rungs, 0, self.top).astype(jnp.int32)


class Windows(NamedTuple):
    """Ranges (low, high] of rungs, each for one of the two thresholds."""

    low: Int[Any, " window"]
    high: Int[Any, " window"]
    kind: Int[Any, " window"]


class Bracket(NamedTuple):
    """What integration has shown of a member: its thresholds lie in (kept, lost]."""

    kept: Int[Any, "*member 2"]
    lost: Int[Any, "*member 2"]
    guess: Int[Any, "*member 2"]
    seen: Int[Any, "*member"]  # bit k is set if a run ended with status k


class Search(NamedTuple):
    """A bisection in progress, with the run on its current rung."""

    bracket: Bracket
    x0: Float[Array, " n"]
    rung: Int[Array, ""]
    run: Run
    steps: Int[Array, ""]


def in_doubt(bracket: Bracket, windows: Windows) -> Bool[Any, "*member window"]:
    """Whether a threshold may yet lie in a window, and can be narrowed."""
    kept, lost = bracket.kept[..., windows.kind], bracket.lost[..., windows.kind]
    return (kept < windows.high) & (lost > windows.low) & (lost - kept > 1)


class Bisection(eqx.Module):
    """The engine's task of narrowing one member. It stops early at a run that proves stiff."""

    rules: Rules
    ladder: Ladder
    windows: Windows
    patience: Any  # the steps after which a run is called stiff

    def start(self, model: Model, given: tuple[Bracket, Array]) -> Search:
        # A blank run that has ended, so that `advance` holds the only code that begins one:
        # compiling is most of a cold search.
        bracket, x0 = given
        shapes = jax.eval_shape(lambda: begin(model, self.rules, x0, 0, self.patience))
        blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
        return Search(bracket, x0, blank.steps, blank, blank.steps)

    def advance(self, model: Model, search: Search, steps: Any) -> Search:
        idle = search.run.status != RUNNING
        rung = jnp.where(idle, self._next_rung(search.bracket), search.rung)
        scaled = self.ladder.model_at(model, rung)
        before = select(idle, begin(scaled, self.rules, search.x0, 0, self.patience), search.run)
        run = advance(scaled, self.rules, before, steps)
        taken = search.steps + run.steps - before.steps
        return Search(_learn(search.bracket, rung, run), search.x0, rung, run, taken)

    def finished(self, search: Search) -> Bool[Array, ""]:
        return ~in_doubt(search.bracket, self.windows).any() | (search.run.status == PAUSED)

    def result(self, model: Model, search: Search) -> tuple[Bracket, Array]:
        return search.bracket, search.steps

    def _next_rung(self, bracket: Bracket) -> Int[Array, ""]:
        """Try the guess; then stride away from it, doubling, until halving is the shorter way."""
        kept, lost = bracket.kept[self.windows.kind], bracket.lost[self.windows.kind]
        guess, middle = bracket.guess[self.windows.kind], (kept + lost) // 2
        # No stride more than doubles the strength, so as to find the first loss and not a later.
        longest = jnp.ceil(jnp.log(2) / self.ladder.log_ratio).astype(jnp.int32)
        up = jnp.minimum(kept + jnp.clip(kept - guess, 1, longest), middle)
        down = jnp.maximum(lost - jnp.clip(guess - lost, 1, longest), middle)
        aim = jnp.where(guess <= kept, up, jnp.where(guess >= lost, down, guess))
        rungs = jnp.clip(aim, self.windows.low, self.windows.high)
        open_ = in_doubt(bracket, self.windows)
        nearest = jnp.argmin(jnp.where(open_, jnp.abs(rungs - aim), jnp.iinfo(jnp.int32).max))
        return rungs[nearest].astype(jnp.int32)


def _learn(bracket: Bracket, rung: Array, run: Run) -> Bracket:
    """The bracket after a run, if it has ended. Diverging or failing is a loss."""
    undecided = run.status == Status.UNDECIDED
    whole = (run.status == Status.CONVERGED) | (run.status == Status.FLUCTUATING) | undecided
    keeps = jnp.stack([whole, whole & ~undecided])
    ended = run.status >= 0
    inside = ended & (bracket.kept < rung) & (rung < bracket.lost)
    return bracket._replace(
        kept=jnp.where(inside & keeps, rung, bracket.kept),
        lost=jnp.where(inside & ~keeps, rung, bracket.lost),
        seen=bracket.seen | jnp.where(ended, 1 << run.status, 0),
    )
