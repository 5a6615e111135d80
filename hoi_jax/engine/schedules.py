"""The two ways to take a chunk's members through a task. They give the same outcomes.

Both have shapes fixed by the chunk's capacity. Only the first `count` of `rows` are worked on,
so a smaller chunk, or a second pass over a few members, compiles nothing and wastes nothing.

Compiled code cannot be interrupted, so both return after about `steps` steps in sequence, with a
`Position` from which the next call carries on.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree

from .._core.pytrees import take_rows
from .task import Task

STEPS_PER_ROUND = 4
# The serial schedule counts steps in strides. Most runs end within one, so they pay nothing for it.
_STRIDE = 128
_NARROWING, _MOST_WIDTHS = 4, 4


class Position(NamedTuple):
    """How far a schedule has got.

    Attributes:
        done: The results of the slots before this one are final.
        under_way: Whether `state` is to be carried on from. Otherwise it is only a placeholder.
        state: The task's state for slot `done`, or in lanes for every slot.
    """

    done: Int[Array, ""]
    under_way: Bool[Array, ""]
    state: PyTree[Array]


@eqx.filter_jit  # so that finding a state's shapes and compiling a kernel share one trace
def first_state(task: Task, member: PyTree, given: PyTree[Array]) -> PyTree[Array]:
    """The task's first state for one member, as arrays."""
    return jax.tree.map(jnp.asarray, task.start(member, given))


def serial(
    task: Task,
    members: PyTree,
    given: PyTree[Array],
    rows: Int[Array, " slot"],
    count: Int[Array, ""],
    position: Position,
    steps: Int[Array, ""],
) -> tuple[PyTree[Array], Position]:
    """One member after another, so that each stays in cache and none waits for a slower one.

    The results are those of the slots that this call finished.
    """
    stride = jnp.minimum(steps, _STRIDE)

    # The inner jit lets the shapes below and the loop share one trace.
    @jax.jit
    def work_on(position: Position, left: Array) -> tuple[Any, Position, Array]:
        member = take_rows(members, rows[position.done])
        state = first_state(task, member, take_rows(given, position.done))
        if not task.takes_steps:
            return (
                task.result(member, state),
                position._replace(done=position.done + 1),
                left - stride,
            )
        state, left = lax.while_loop(
            lambda carry: ~task.finished(carry[0]) & (carry[1] > 0),
            lambda carry: (task.advance(member, carry[0], stride), carry[1] - stride),
            (_resume(position, state), left),
        )
        finished = task.finished(state)
        after = Position(position.done + finished, ~finished, _like(position.state, state))
        return task.result(member, state), after, left

    def store(carry: tuple[Any, Position, Array]) -> tuple[Any, Position, Array]:
        results, before, left = carry
        result, after, left = work_on(before, left)
        return jax.tree.map(lambda a, one: a.at[before.done].set(one), results, result), after, left

    shapes = work_on.eval_shape(position, steps)[0]
    empty = jax.tree.map(lambda leaf: jnp.zeros((len(rows), *leaf.shape), leaf.dtype), shapes)
    results, position, _ = lax.while_loop(
        lambda carry: (carry[1].done < count) & (carry[2] > 0), store, (empty, position, steps)
    )
    return results, position


def lanes(
    task: Task,
    members: PyTree,
    given: PyTree[Array],
    rows: Int[Array, " slot"],
    count: Int[Array, ""],
    position: Position,
    steps: Int[Array, ""],
    width: int,
) -> tuple[PyTree[Array], Position, Int[Array, ""]]:
    """`width` members at once; every few steps, those that have finished give way to others.

    As the queue runs dry the width narrows, so that the slowest members do not hold a whole
    machine. Also returns the lane-steps spent, of which occupancy is the useful share.
    """
    slots = len(rows)
    states = eqx.filter_vmap(lambda m, g: first_state(task, m, g))(take_rows(members, rows), given)

    def results(states: Any) -> Any:
        return eqx.filter_vmap(task.result)(take_rows(members, rows), states)

    if not task.takes_steps:
        return results(states), position._replace(done=count), jnp.array(0)

    def waiting(states: Any) -> Array:
        return ~jax.vmap(task.finished)(states) & (jnp.arange(slots) < count)

    def one_round(width: int, carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        states, spent, left = carry
        (chosen,) = jnp.nonzero(waiting(states), size=width, fill_value=slots)
        source = jnp.where(chosen < slots, chosen, chosen[0])  # idle lanes copy a busy one
        advanced = eqx.filter_vmap(lambda m, s: task.advance(m, s, STEPS_PER_ROUND))(
            take_rows(members, rows[source]), take_rows(states, source)
        )
        states = jax.tree.map(
            lambda old, new: old.at[chosen].set(new, mode="drop"), states, advanced
        )
        return states, spent + width * STEPS_PER_ROUND, left - STEPS_PER_ROUND

    def more_than(few: int, carry: tuple[Any, Array, Array]) -> Array:
        return (waiting(carry[0]).sum() > few) & (carry[2] > 0)

    widths = sorted({-(-width // _NARROWING**k) for k in range(_MOST_WIDTHS)}, reverse=True)
    carry = (_resume(position, states), jnp.array(0), steps)
    for wide, narrower in zip(widths, [*widths[1:], 0], strict=True):
        # With up to twice as many members as lanes, taking turns idles less than staying wide.
        keep_going = functools.partial(more_than, min(2 * narrower, wide - 1))
        carry = lax.while_loop(keep_going, functools.partial(one_round, wide), carry)
    states, spent, _ = carry
    under_way = waiting(states).any()
    after = Position(jnp.where(under_way, 0, count), under_way, _like(position.state, states))
    return results(states), after, spent


def _resume(position: Position, fresh: PyTree[Array]) -> PyTree[Array]:
    """The state under way, or else `fresh`."""

    def choose(saved: Array, new: Array) -> Array:
        chosen = jnp.where(position.under_way, saved, new)
        # A weakly typed leaf, such as a literal 0, must stay so to take the type of its updates.
        return new.at[...].set(chosen) if jax.typeof(new).weak_type else chosen

    return jax.tree.map(choose, position.state, fresh)


def _like(placeholder: PyTree[Array], state: PyTree[Array]) -> PyTree[Array]:
    """`state` in the placeholder's types, so that carrying on compiles nothing."""

    def convert(old: Array, new: Array) -> Array:
        if old.dtype.kind != new.dtype.kind:
            raise TypeError(f"A task's state changed from {old.dtype} to {new.dtype}")
        return lax.convert_element_type(new, old.dtype)

    return jax.tree.map(convert, placeholder, state)
