"""The places where chunks are computed: threads on local devices, or Dask workers."""

import contextlib
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from .._core.pytrees import take_rows
from ..ensembles.base import Ensemble
from .chunk import Chunk
from .plan import Plan, describe, make_plan
from .settings import Engine

Work = Callable[[Chunk], Any]


@dataclass(frozen=True)
class Workers:
    """`submit(work, ensemble, indices, given)` starts on a chunk and returns its future."""

    submit: Callable[[Work, Ensemble, np.ndarray, Any], Future]
    count: int
    plan: Plan  # the one with the largest chunks


@dataclass
class _Place:
    """A device and its plan, which shrinks for good if memory runs out."""

    device: Any
    plan: Plan

    def compute(self, work: Work, ensemble: Ensemble, indices: np.ndarray, given: Any) -> Any:
        pieces, done = [], 0
        while done < len(indices):
            plan = self.plan
            rows = slice(done, done + plan.capacity)
            try:
                # Both settings are per thread.
                with jax.enable_x64(plan.float64), jax.default_device(self.device):
                    pieces.append(
                        work(Chunk(ensemble, indices[rows], take_rows(given, rows), plan))
                    )
                done += plan.capacity
            except (MemoryError, jax.errors.JaxRuntimeError) as error:
                if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                if plan.capacity == 1:
                    raise MemoryError(
                        "Memory ran out with one community at a time. Use fewer threads or "
                        f"species, or float32. ({error})"
                    ) from None
                self.plan = plan.halved()
        if len(pieces) == 1:
            return pieces[0]
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *pieces)


def open_workers(
    engine: Engine, member_bytes: int, size: int
) -> contextlib.AbstractContextManager[Workers]:
    """The workers that `engine` asks for, planned for `size` members of that many bytes."""
    return (_local if engine.client is None else _remote)(engine, member_bytes, size)


@contextlib.contextmanager
def _local(engine: Engine, member_bytes: int, size: int) -> Iterator[Workers]:
    devices = engine.devices or jax.local_devices()
    share = -(-size // len(devices))
    places = [
        _Place(device, make_plan(engine, describe(device, len(devices)), member_bytes, share))
        for device in devices
    ]
    free: queue.SimpleQueue[_Place] = queue.SimpleQueue()
    for turn in range(max(place.plan.threads for place in places)):
        for place in places:
            if turn < place.plan.threads:
                free.put(place)

    def compute(*job: Any) -> Any:
        place = free.get()
        try:
            return place.compute(*job)
        finally:
            free.put(place)

    largest = max((place.plan for place in places), key=lambda plan: plan.capacity)
    with ThreadPoolExecutor(count := free.qsize(), "hoi-jax") as pool:
        yield Workers(lambda *job: pool.submit(compute, *job), count, largest)


@contextlib.contextmanager
def _remote(engine: Engine, member_bytes: int, size: int) -> Iterator[Workers]:
    from .cluster import describe_workers

    hardware, count = describe_workers(engine.client)
    plan = make_plan(engine, hardware, member_bytes, -(-size // count))
    executor = engine.client.get_executor(pure=False)

    def submit(work: Work, ensemble: Ensemble, indices: np.ndarray, given: Any) -> Future:
        return executor.submit(
            _compute_on_worker, _Job(plan, work, *ensemble.portable(indices), given)
        )

    try:
        yield Workers(submit, count, plan)
    finally:
        executor.shutdown(wait=False)


class _Job:
    """Hides its contents from Dask, which would search them for futures and rebuild them."""

    def __init__(self, plan: Plan, *arguments: Any) -> None:
        self.plan, self.arguments = plan, arguments


def _compute_on_worker(job: _Job) -> Any:
    return _Place(jax.local_devices()[0], job.plan).compute(*job.arguments)
