"""Some members, drawn once and kept on a device for as many tasks as their work needs."""

import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.monitoring
import numpy as np
from jaxtyping import Int

from ..ensembles.base import Ensemble
from . import schedules
from .plan import Plan
from .task import Task

LANE_STEPS = "/hoi_jax/lane_steps"  # the `jax.monitoring` event from which occupancy is measured
_ALIGNMENT = 64  # XLA uses a host buffer in place only if it starts on such a boundary


class Chunk:
    """The members `indices` of `ensemble`, with their rows of the per-member inputs `given`."""

    def __init__(
        self, ensemble: Ensemble, indices: Int[np.ndarray, " member"], given: Any, plan: Plan
    ) -> None:
        self.ensemble, self.indices, self.given, self._plan = ensemble, indices, given, plan
        self.members = ensemble.draw(indices)
        arrays, self._member_form = _split(self.members)
        self._arrays = [self._pad(array) for array in arrays]
        if plan.accelerator:
            self._arrays = jax.device_put(self._arrays)

    def run(
        self, task: Task, given: Any = None, rows: Int[np.ndarray, " row"] | None = None
    ) -> Any:
        """The task's results, on the host, for the members in `rows` (default: all).

        `given` has a leading axis with an entry for each of those members.
        """
        rows = np.arange(len(self.indices)) if rows is None else rows
        slots = np.full(self._plan.capacity, rows[0], np.int32)
        slots[: len(rows)] = rows
        task_arrays, task_form = _split(task)
        results, lane_steps = _kernel(
            task_arrays,
            self._arrays,
            jax.tree.map(self._pad_with_copies, given),
            slots,
            np.int32(len(rows)),
            forms=(task_form, self._member_form),
            width=self._plan.lanes,
        )
        if lane_steps is not None:
            jax.monitoring.record_scalar(LANE_STEPS, int(lane_steps))
        return jax.tree.map(lambda leaf: np.array(np.asarray(leaf)[: len(rows)]), results)

    def _pad(self, array: Any) -> np.ndarray:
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


def _split(tree: Any) -> tuple[list[Any], Any]:
    """A pytree's arrays, and the rest of it in hashable form. Quicker than `eqx.filter_jit`."""
    leaves, structure = jax.tree.flatten(tree)
    others = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
    arrays = [leaf for leaf, other in zip(leaves, others, strict=True) if other is None]
    return arrays, (structure, others)


def _join(arrays: list[Any], form: Any) -> Any:
    structure, others = form
    supply = iter(arrays)
    return structure.unflatten([next(supply) if other is None else other for other in others])


@functools.partial(jax.jit, static_argnames=("forms", "width"))
def _kernel(
    task: Any, members: Any, given: Any, rows: Any, count: Any, *, forms: Any, width: int | None
) -> tuple[Any, Any]:
    arguments = (_join(task, forms[0]), _join(members, forms[1]), given, rows, count)
    # Accelerators otherwise multiply float32 at reduced precision.
    with jax.default_matmul_precision("highest"):
        if width is None:
            return schedules.serial(*arguments), None
        return schedules.lanes(*arguments, width)
