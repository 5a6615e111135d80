"""Some members, drawn once and kept on a device for as many tasks as their work needs."""

import math

import jax
import numpy as np
from jaxtyping import ArrayLike, Int, PyTree

from ..ensembles.base import Ensemble
from .kernel import run_kernel, split
from .plan import Plan
from .task import Task

_ALIGNMENT = 64  # XLA uses a host buffer in place only if it starts on such a boundary


class Chunk:
    """The members `indices` of `ensemble`, with their rows of the per-member inputs `given`."""

    def __init__(
        self,
        ensemble: Ensemble,
        indices: Int[np.ndarray, " member"],
        given: PyTree[np.ndarray],
        plan: Plan,
    ) -> None:
        self.ensemble, self.indices, self.given, self._plan = ensemble, indices, given, plan
        self.members = ensemble.draw(indices)
        members = split(self.members)
        arrays: list[ArrayLike] = [self._pad(np.asarray(array)) for array in members.arrays]
        self._members = members._replace(
            arrays=jax.device_put(arrays) if plan.accelerator else arrays
        )

    def run(
        self,
        task: Task,
        given: PyTree[np.ndarray] = None,
        rows: Int[np.ndarray, " row"] | None = None,
    ) -> PyTree[np.ndarray]:
        """The task's results, on the host, for the members in `rows` (default: all).

        `given` has a leading axis with an entry for each of those members. If the computation
        has been stopped, this raises `CancelledError`.
        """
        rows = np.arange(len(self.indices)) if rows is None else rows
        slots = np.full(self._plan.capacity, rows[0], np.int32)
        slots[: len(rows)] = rows
        given = jax.tree.map(self._pad_with_copies, given)
        return run_kernel(split(task), self._members, given, slots, len(rows), self._plan.lanes)

    def _pad(self, array: np.ndarray) -> np.ndarray:
        """`array` at the start of a buffer of the chunk's capacity. The rest is never read."""
        dtype = jax.dtypes.canonicalize_dtype(array.dtype)
        shape = (self._plan.capacity, *array.shape[1:])
        size = math.prod(shape) * dtype.itemsize
        raw = np.empty(size + _ALIGNMENT, np.uint8)
        buffer = raw[-raw.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)
        buffer[: len(array)] = array
        return buffer

    def _pad_with_copies(self, array: np.ndarray) -> np.ndarray:
        """Lanes start on every slot, so the spare ones need sound inputs."""
        padded = np.empty((self._plan.capacity, *array.shape[1:]), array.dtype)
        padded[: len(array)], padded[len(array) :] = array, array[0]
        return padded
