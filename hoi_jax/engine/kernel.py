"""Compiling a task with its schedule, and running it in calls short enough to interrupt."""

import functools
import math
import time
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.monitoring
import numpy as np
from jaxtyping import ArrayLike, Int, PyTree

from .._core.pytrees import take_rows
from . import schedules
from .schedules import Position
from .stopping import raise_if_stopped
from .tracing import cache_scope

LANE_STEPS = "/hoi_jax/lane_steps"  # the `jax.monitoring` event from which occupancy is measured

# A stop is noticed between calls, so they are short.
_SECONDS_PER_CALL = 0.15
# But each sets up its results anew, which for large ones takes longer than that. A call may
# therefore last this many times as long as the quickest, of which setting up is nearly all.
_TIMES_THE_QUICKEST = 10
# A step may take a microsecond or a second, so a new kernel starts with one and earns more.
_MOST_STEPS, _GROWTH = 2**30, 8


class Form(NamedTuple):
    """All of a pytree but its arrays, in hashable form."""

    structure: Any
    others: tuple[Hashable, ...]

    def join(self, arrays: list[ArrayLike]) -> PyTree:
        """The pytree with these arrays."""
        supply = iter(arrays)
        return self.structure.unflatten([next(supply) if o is None else o for o in self.others])


class Split(NamedTuple):
    """A pytree, taken apart as a kernel needs it."""

    arrays: list[ArrayLike]
    form: Form


def split(tree: PyTree) -> Split:
    """Quicker than `eqx.filter_jit`'s way."""
    leaves, structure = jax.tree.flatten(tree)
    others = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
    arrays = [leaf for leaf, other in zip(leaves, others, strict=True) if other is None]
    return Split(arrays, Form(structure, others))


@dataclass
class _Pace:
    """What is remembered of a kernel: its first position, and the steps that fill a call."""

    start: Position | None = None
    steps: int = 1
    quickest: float | None = None

    def adjust(self, steps: int, seconds: float, ran_out: bool) -> None:
        """Learn from a call that was allowed `steps`, and either used them all or finished."""
        if self.quickest is None:  # this call compiled
            self.quickest = seconds
            return
        self.quickest = min(self.quickest, seconds)
        wanted = max(_SECONDS_PER_CALL, _TIMES_THE_QUICKEST * self.quickest)
        factor = min(wanted / max(seconds, 1e-9), _GROWTH)
        if ran_out or factor < 1:
            self.steps = min(math.ceil(steps * factor), _MOST_STEPS)


@functools.lru_cache(maxsize=512)
def _pace_of(*kernel: Hashable) -> _Pace:
    return _Pace()


def run_kernel(
    task: Split,
    members: Split,
    given: PyTree[np.ndarray],
    rows: Int[np.ndarray, " slot"],
    count: int,
    width: int | None,
) -> PyTree[np.ndarray]:
    """The task's results for the first `count` of `rows`, in lanes of `width` or else serially."""
    arguments, forms = (task.arrays, members.arrays, given, rows), (task.form, members.form)
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    pace = _pace_of(forms, width, structure, shapes, cache_scope.value, jax.enable_x64.value)
    if pace.start is None:
        pace.start = _first_position(*arguments, forms, width)
    position, pieces, done, lane_steps = pace.start, [], 0, 0
    while done < count:
        raise_if_stopped()
        steps, began = pace.steps, time.perf_counter()
        # Reading the outputs of a call whose allocation failed hangs or aborts; waiting raises.
        results, position, spent = jax.block_until_ready(
            _kernel(
                *arguments, np.int32(count), position, np.int32(steps), forms=forms, width=width
            )
        )
        before, done = done, int(position.done)
        pace.adjust(steps, time.perf_counter() - began, ran_out=done < count)
        lane_steps += 0 if spent is None else int(spent)
        if done > before:
            pieces.append(_to_host(results, before, done))
        del results
    if width is not None:
        jax.monitoring.record_scalar(LANE_STEPS, lane_steps)
    return pieces[0] if len(pieces) == 1 else jax.tree.map(lambda *a: np.concatenate(a), *pieces)


def _to_host(results: PyTree[jax.Array], start: int, stop: int) -> PyTree[np.ndarray]:
    return jax.tree.map(lambda leaf: np.array(np.asarray(leaf)[start:stop]), results)


def _first_position(
    task: list[ArrayLike],
    members: list[ArrayLike],
    given: PyTree[np.ndarray],
    rows: Int[np.ndarray, " slot"],
    forms: tuple[Form, Form],
    width: int | None,
) -> Position:
    def state(task: Any, members: Any, given: Any) -> Any:
        one = take_rows((forms[1].join(members), given), 0)
        return schedules.first_state(forms[0].join(task), *one)

    def placeholder(leaf: jax.ShapeDtypeStruct) -> np.ndarray:
        slots = () if width is None else rows.shape
        return np.broadcast_to(np.zeros((), leaf.dtype), slots + leaf.shape)

    shapes = None
    if forms[0].join(task).takes_steps:
        with jax.default_matmul_precision("highest"):
            shapes = jax.eval_shape(state, task, members, given)
    start: Any = (np.int32(0), np.False_, jax.tree.map(placeholder, shapes))
    return Position(*start)


@functools.partial(jax.jit, static_argnames=("forms", "width"))
def _kernel(
    task: list[ArrayLike],
    members: list[ArrayLike],
    *rest: Any,
    forms: tuple[Form, Form],
    width: int | None,
) -> tuple[PyTree[jax.Array], Position, jax.Array | None]:
    arguments: Any = (forms[0].join(task), forms[1].join(members), *rest)
    # Accelerators otherwise multiply float32 at reduced precision.
    with jax.default_matmul_precision("highest"):
        if width is None:
            return *schedules.serial(*arguments), None
        return functools.partial(schedules.lanes, width=width)(*arguments)
