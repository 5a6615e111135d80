"""Finding given ranks among the members' thresholds, with as few integrations as will prove them.

Continuation only chooses where to integrate. The k-th threshold lies between the k-th lowest
rung seen kept and the k-th lowest seen lost, and the search ends when those are neighbours.
"""

import functools
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from ..engine import Chunk, Engine, Task, run_chunks
from ..engine.chunk import put_rows, take_rows
from ..ensembles.base import Ensemble
from ..models.base import Model
from ..solvers.bisection import LOSS, Bisection, Bracket, Ladder, Windows, in_doubt
from ..solvers.integrate import Rules
from ._arguments import MOST_SPECIES_FOR_JACOBIANS, default_starts
from .simulate import with_stiff_solver

_STEPS_BEFORE_STIFF = 10_000
# In log strength. Extinction is slow near the threshold, so integration's lies above the guide's.
_BELOW_GUESS, _ABOVE_GUESS = 0.005, 0.015
# Members far above every window are tried once, this much higher, so that windows can move.
_HEADROOM = 0.1


class _Narrow(Bisection, Task):
    pass


class _Guess(Task):
    ladder: Ladder

    def start(self, model: Model, x0: Array) -> Int[Array, ""]:
        return self.ladder.guess(model, x0)


@dataclass(frozen=True)
class _Scalable(Ensemble):
    """An ensemble whose members come ready to be scaled."""

    source: Ensemble

    def __post_init__(self) -> None:
        for name in ("size", "n_species", "member_bytes"):
            object.__setattr__(self, name, getattr(self.source, name))

    def draw(self, indices: Int[np.ndarray, " member"]) -> Any:
        return self.source.draw_scalable(indices)

    def starts(self, indices: Int[np.ndarray, " member"]) -> Float[np.ndarray, "member n"] | None:
        return self.source.starts(indices)

    def portable(self, indices: Int[np.ndarray, " member"]) -> tuple[Ensemble, np.ndarray]:
        source, positions = self.source.portable(indices)
        return _Scalable(source), positions


def rank_bounds(brackets: Bracket, ranks: np.ndarray, kinds: np.ndarray) -> Windows:
    """What has been proved of the thresholds with these ranks, counted from 0."""
    low, high = (np.sort(side, axis=0)[ranks, kinds] for side in (brackets.kept, brackets.lost))
    return Windows(low, high, kinds)


def search(
    ensemble: Ensemble,
    rules: Rules,
    ladder: Ladder,
    ranks: Int[np.ndarray, " target"],
    kinds: Int[np.ndarray, " target"],
    *,
    guided: bool,
    every_member: bool,
    may_change_solver: bool,
    engine: Engine,
) -> Bracket:
    """Brackets for all members, narrow enough to pin the ranks, or for `every_member` its own."""
    ensemble, size, top = _Scalable(ensemble), ensemble.size, int(ladder.top)
    small = ensemble.n_species <= MOST_SPECIES_FOR_JACOBIANS
    run = functools.partial(run_chunks, working_bytes=8 * ensemble.n_species**2, engine=engine)
    guesses = np.zeros(size, np.int32)
    if guided and small:
        guesses = run(
            functools.partial(_guess_chunk, _Guess(ladder)), ensemble, label="continuation"
        )
    brackets = Bracket(
        kept=np.full((size, 2), -1, np.int32),
        lost=np.full((size, 2), top + 1, np.int32),
        guess=guesses,
        seen=np.zeros(size, np.int32),
    )
    expected = np.sort(guesses)[ranks]
    below, above, headroom = np.ceil(
        np.array([_BELOW_GUESS, _ABOVE_GUESS, _HEADROOM]) / ladder.log_ratio
    )
    patience = _STEPS_BEFORE_STIFF + (0 if rules.times is None else len(rules.times))
    patience = patience if may_change_solver and small else 2**30
    while True:
        proved = rank_bounds(brackets, ranks, kinds)
        low = np.clip(expected - below, proved.low, proved.high - 1)
        high = np.clip(expected + above, proved.low + 1, proved.high)
        if every_member or not guided:
            low, high = np.where(kinds == LOSS, -1, proved.low), proved.high * 0 + top
        # The last window is one rung, tried on all members that are not yet known to lose.
        last = min(high.max() + headroom, top) if not brackets.seen.any() else -1
        unproved = (proved.high - proved.low > 1) | (every_member & (kinds == LOSS))
        low, high = np.where(unproved, low, -1), np.where(unproved, high, -1)
        windows = Windows(
            *np.append([low, high, kinds], [[last], [last], [LOSS]], 1).astype(np.int32)
        )
        members = np.flatnonzero(in_doubt(brackets, windows).any(axis=1))
        if members.size:
            task = _Narrow(rules, ladder, windows, np.asarray(patience, np.int32))
            work = functools.partial(_narrow_chunk, task)
            given = take_rows(brackets, members)
            narrowed = run(work, ensemble, given=given, indices=members, label="integration")
            put_rows(brackets, members, narrowed)
        elif not (proved.high - proved.low > 1).any():
            return brackets
        below, above = 3 * below, 3 * above


def _guess_chunk(task: _Guess, chunk: Chunk) -> np.ndarray:
    shape = (len(chunk.indices), chunk.ensemble.n_species)
    return chunk.run(task, np.broadcast_to(chunk.members.default_start(), shape))


def _narrow_chunk(task: _Narrow, chunk: Chunk) -> Bracket:
    starts = default_starts(chunk)
    brackets, _ = chunk.run(task, (chunk.given, starts))
    if (stiff := np.flatnonzero(in_doubt(brackets, task.windows).any(axis=1))).size:
        patient = eqx.tree_at(lambda task: task.patience, task, np.asarray(2**30, np.int32))
        given = take_rows((brackets, starts), stiff)
        put_rows(brackets, stiff, chunk.run(with_stiff_solver(patient), given, stiff)[0])
    return jax.tree.map(np.asarray, brackets)
