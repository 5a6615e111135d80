"""Finding given ranks among the members' thresholds, with as few integrations as will prove them.

Continuation only chooses where to integrate. The k-th threshold lies between the k-th lowest
rung seen kept and the k-th lowest seen lost, and the search ends when those are neighbours.
"""

import functools
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core.pytrees import put_rows, take_rows
from ...engine import Chunk, Engine, Job, Task, run_chunks
from ...ensembles.base import Ensemble
from ...models.contract import Model
from ...solvers.ode.integrate import NEVER, Rules
from .._arguments import MOST_SPECIES_FOR_JACOBIANS, default_starts
from ..simulate import with_stiff_solver
from .bisection import LOSS, Bisection, Bracket, Ladder, Windows, in_doubt

_MARGIN = 0.004  # in log strength: how far the first windows reach on either side of the guess


class _Narrow(Bisection, Task):
    pass


class _Guess(Task):
    rules: Rules
    ladder: Ladder

    def start(self, model: Model, x0: Array) -> Int[Array, " 2"]:
        return self.ladder.guess(model, self.rules, x0)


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
    settings: dict[str, Any],
    guided: bool,
    every_member: bool,
    patience: int,
    engine: Engine,
) -> Bracket:
    """Brackets for all members, narrow enough to pin the ranks, or for `every_member` its own."""
    ensemble, size, top = _Scalable(ensemble), ensemble.size, int(ladder.top)
    run = functools.partial(run_chunks, working_bytes=8 * ensemble.n_species**2, engine=engine)
    guided &= ensemble.n_species <= MOST_SPECIES_FOR_JACOBIANS
    guesses = np.zeros((size, 2), np.int32)
    if guided:
        guess = functools.partial(_guess_chunk, _Guess(rules, ladder))
        job = Job("critical_strength/continuation", 1, settings)
        guesses = run(guess, ensemble, job=job, label="continuation")
    brackets = Bracket(
        kept=np.full((size, 2), -1, np.int32),
        lost=np.full((size, 2), top + 1, np.int32),
        guess=guesses,
        seen=np.zeros(size, np.int32),
    )

    def narrow(low: Any, high: Any, kind: Any) -> None:
        # Empty windows fill up to one length, so that every round shares a kernel.
        padded = np.full((3, len(ranks)), [[-1], [-1], [LOSS]], np.int32)
        padded[:, : np.size(low)] = low, high, kind
        windows = Windows(*padded)
        if (members := np.flatnonzero(in_doubt(brackets, windows).any(axis=1))).size:
            task = _Narrow(rules, ladder, windows, np.asarray(patience, np.int32))
            work = functools.partial(_narrow_chunk, task)
            given = take_rows(brackets, members)
            job = Job("critical_strength/integration", 1, settings | {"windows": padded})
            narrowed = run(
                work, ensemble, job=job, given=given, indices=members, label="integration"
            )
            put_rows(brackets, members, narrowed)

    if every_member or not guided:
        narrow([-1], [top], [LOSS])
    margin = np.ceil(_MARGIN / ladder.log_ratio)
    while True:
        proved = rank_bounds(brackets, ranks, kinds)
        if not (open_ := proved.high - proved.low > 1).any():
            return brackets
        hoped = brackets.guess if guided else brackets.lost
        estimates = np.clip(hoped, brackets.kept + 1, brackets.lost)
        expected = np.sort(estimates, axis=0)[ranks, kinds]
        low = np.maximum(expected - 1 - margin, proved.low)[open_]
        high = np.minimum(expected + margin, proved.high)[open_]
        narrow(low, high, kinds[open_])
        margin *= 2


def _guess_chunk(task: _Guess, chunk: Chunk) -> np.ndarray:
    shape = (len(chunk.indices), chunk.ensemble.n_species)
    return chunk.run(task, np.broadcast_to(chunk.members.default_start(), shape))


def _narrow_chunk(task: _Narrow, chunk: Chunk) -> Bracket:
    starts = default_starts(chunk)
    brackets, _ = chunk.run(task, (chunk.given, starts))
    if (stiff := np.flatnonzero(in_doubt(brackets, task.windows).any(axis=1))).size:
        patient = eqx.tree_at(lambda task: task.patience, task, np.asarray(NEVER, np.int32))
        given = take_rows((brackets, starts), stiff)
        put_rows(brackets, stiff, chunk.run(with_stiff_solver(patient), given, stiff)[0])
    return brackets
