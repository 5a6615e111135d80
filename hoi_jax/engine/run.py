"""Taking a whole ensemble through some work, a chunk at a time."""

import functools
import itertools
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from .._core.memory import require_memory
from .._core.pytrees import put_rows, take_rows
from ..ensembles.base import Ensemble
from .checkpoints import Checkpoints
from .chunk import Chunk
from .fingerprint import fingerprint
from .job import Job
from .progress import reporter
from .settings import Engine, as_engine
from .task import Task
from .workers import Work, Workers, open_workers

_CHUNKS_PER_WORKER = 2  # in flight, so that none waits
_FEWEST_CHUNKS = 3  # for each worker, to even out the load,
_EVEN_SHARE = 64  # unless it has this many members, and they are too small to repay more chunks


def run_task(
    task: Task,
    ensemble: Ensemble,
    *,
    job: Job,
    given: Any = None,
    indices: Int[np.ndarray, " row"] | None = None,
    engine: Engine | None = None,
    label: str = "",
) -> Any:
    """The task's result for each member, as NumPy arrays with a leading axis. See `run_chunks`."""
    return run_chunks(
        functools.partial(_run_whole_chunk, task),
        ensemble,
        job=job,
        given=given,
        indices=indices,
        working_bytes=task.working_bytes(ensemble.n_species),
        engine=engine,
        label=label,
    )


def _run_whole_chunk(task: Task, chunk: Chunk) -> Any:
    return chunk.run(task, chunk.given)


def run_chunks(
    work: Work,
    ensemble: Ensemble,
    *,
    job: Job,
    given: Any = None,
    indices: Int[np.ndarray, " row"] | None = None,
    working_bytes: int = 0,
    engine: Engine | None = None,
    label: str = "",
) -> Any:
    """Apply `work` to every chunk, and join the results.

    Args:
        work: From a `Chunk` to a pytree of arrays with a row for each of its members. A row
            must not depend on the chunk's other members. For a cluster it must pickle.
        ensemble: The members.
        job: What `work` computes. Checkpoints go by this, and never look into `work`.
        given: A pytree of arrays with a row for each of `indices`.
        indices: The member for each row of the result; all of them by default. May repeat.
        working_bytes: The memory that `work` needs for a member, besides the member itself.
        engine: Where and how to compute.
        label: For the progress bar.
    """
    engine = as_engine(engine)
    members = np.arange(ensemble.size) if indices is None else np.asarray(indices)
    given = jax.tree.map(np.asarray, given)
    results = _Results(len(members))
    with (
        open_workers(engine, ensemble.member_bytes + working_bytes, len(members)) as workers,
        reporter(engine.progress) as report,
    ):
        report(label, 0, len(members))
        store = None
        if engine.checkpoints is not None:
            digest = fingerprint(engine.precision, work, ensemble, members, given)
            store = Checkpoints(engine.checkpoints, digest)
            for rows, leaves in store.load():
                results.add(rows, leaves)
            # Files hold bare arrays, so one row is always computed, to learn how they nest.
            results.missing[0] |= not results.missing.any()
            report(label, results.done, len(members))

        def submit(rows: np.ndarray) -> Future:
            return workers.submit(work, ensemble, members[rows], take_rows(given, rows))

        def collect(rows: np.ndarray, result: Any) -> None:
            leaves, results.structure = jax.tree.flatten(result)
            results.add(rows, leaves)
            if store is not None:
                store.save(rows, leaves)
            report(label, results.done, len(members))

        chunks = _divide(np.flatnonzero(results.missing), workers)
        _keep_busy(chunks, submit, collect, _CHUNKS_PER_WORKER * workers.count)
    return results.structure.unflatten(results.leaves)


class _Results:
    """Arrays for all rows, made when the first chunk shows their shapes."""

    def __init__(self, size: int) -> None:
        self.missing = np.ones(size, bool)
        self.leaves: list[np.ndarray] = []
        self.structure: Any = None

    @property
    def done(self) -> int:
        return len(self.missing) - int(np.count_nonzero(self.missing))

    def add(self, rows: np.ndarray, leaves: list[np.ndarray]) -> None:
        if not self.leaves:
            size = len(self.missing)
            total = size * sum(leaf[:1].nbytes for leaf in leaves)
            require_memory(f"Results for {size} members", total, "Use fewer members or times.")
            self.leaves = [np.empty((size, *leaf.shape[1:]), leaf.dtype) for leaf in leaves]
        put_rows(self.leaves, rows, leaves)
        self.missing[rows] = False


def _divide(rows: np.ndarray, workers: Workers) -> list[np.ndarray]:
    """Equal chunks, as many for each worker. Lanes want few and full ones."""
    each = -(-len(rows) // (workers.plan.capacity * workers.count))
    if workers.plan.lanes is None:
        even = min(len(rows) // workers.count, workers.plan.capacity // 4) >= _EVEN_SHARE
        count = workers.count * max(each, 1 if even else _FEWEST_CHUNKS)
    else:
        count = -(-len(rows) // workers.plan.capacity)
    return np.array_split(rows, min(count, len(rows)))


def _keep_busy(
    chunks: list[np.ndarray],
    submit: Callable[[np.ndarray], Future],
    collect: Callable[[np.ndarray, Any], None],
    in_flight: int,
) -> None:
    waiting, running = iter(chunks), dict[Future, np.ndarray]()
    try:
        while True:
            for rows in itertools.islice(waiting, in_flight - len(running)):
                running[submit(rows)] = rows
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                collect(running.pop(future), future.result())
    finally:
        for future in running:
            future.cancel()
