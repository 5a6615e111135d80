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
from ...solvers.ode.integrate import NEVER, SolverOptions
from .._arguments import MOST_SPECIES_FOR_JACOBIANS, default_starts
from ..simulate import with_stiff_solver
from .bisection import LOSS, Bisection, Bracket, StrengthGrid, Windows, is_unresolved

_MARGIN = 0.004  # in log strength: how far the first windows reach on either side of the guess


class _Narrow(Bisection, Task):
    pass


class _Guess(Task):
    options: SolverOptions
    grid: StrengthGrid

    def start(self, model: Model, x0: Array) -> Int[Array, " 2"]:
        return self.grid.guess(model, self.options, x0)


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
    low, high = (np.sort(side, axis=0)[ranks, kinds] for side in (brackets.lower, brackets.upper))
    return Windows(low, high, kinds)


def search(
    ensemble: Ensemble,
    options: SolverOptions,
    grid: StrengthGrid,
    ranks: Int[np.ndarray, " target"],
    kinds: Int[np.ndarray, " target"],
    *,
    settings: dict[str, Any],
    guided: bool,
    every_member: bool,
    steps_before_stiff: int,
    engine: Engine,
) -> Bracket:
    """Brackets for all members, narrow enough to pin the ranks, or for `every_member` its own."""
    ensemble, size, last = _Scalable(ensemble), ensemble.size, int(grid.last)
    run = functools.partial(run_chunks, working_bytes=8 * ensemble.n_species**2, engine=engine)
    guided &= ensemble.n_species <= MOST_SPECIES_FOR_JACOBIANS
    guesses = np.zeros((size, 2), np.int32)
    if guided:
        guess = functools.partial(_guess_chunk, _Guess(options, grid))
        job = Job("critical_strength/continuation", 1, settings)
        guesses = run(guess, ensemble, job=job, label="continuation")
    brackets = Bracket(
        lower=np.full((size, 2), -1, np.int32),
        upper=np.full((size, 2), last + 1, np.int32),
        guess=guesses,
        seen=np.zeros(size, np.int32),
    )

    def narrow(low: Any, high: Any, kind: Any) -> None:
        # Empty windows fill up to one length, so that every round shares a kernel.
        padded = np.full((3, len(ranks)), [[-1], [-1], [LOSS]], np.int32)
        padded[:, : np.size(low)] = low, high, kind
        windows = Windows(*padded)
        if (members := np.flatnonzero(is_unresolved(brackets, windows).any(axis=1))).size:
            task = _Narrow(options, grid, windows, np.asarray(steps_before_stiff, np.int32))
            work = functools.partial(_narrow_chunk, task)
            given = take_rows(brackets, members)
            job = Job("critical_strength/integration", 1, settings | {"windows": padded})
            narrowed = run(
                work, ensemble, job=job, given=given, indices=members, label="integration"
            )
            put_rows(brackets, members, narrowed)

    if every_member or not guided:
        narrow([-1], [last], [LOSS])
    margin = np.ceil(_MARGIN / grid.log_step)
    while True:
        proved = rank_bounds(brackets, ranks, kinds)
        if not (open_ := proved.high - proved.low > 1).any():
            return brackets
        hoped = brackets.guess if guided else brackets.upper
        estimates = np.clip(hoped, brackets.lower + 1, brackets.upper)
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
    if (stiff := np.flatnonzero(is_unresolved(brackets, task.windows).any(axis=1))).size:
        patient = eqx.tree_at(
            lambda task: task.steps_before_stiff, task, np.asarray(NEVER, np.int32)
        )
        given = take_rows((brackets, starts), stiff)
        put_rows(brackets, stiff, chunk.run(with_stiff_solver(patient), given, stiff)[0])
    return brackets
