"""The two ways to take a chunk's members through a task. They give the same outcomes.

Both have shapes fixed by the chunk's capacity. Only the first `count` of `rows` are worked on,
so a smaller chunk, or a second pass over a few members, compiles nothing and wastes nothing.
"""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from .task import Task

STEPS_PER_ROUND = 4
_UNLIMITED = 2**30
_NARROWING, _MOST_WIDTHS = 4, 4


def _take(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index] if eqx.is_array(leaf) else leaf, tree)


def serial(task: Task, members: Any, given: Any, rows: Int[Array, " slot"], count: Array) -> Any:
    """One member after another, so that each stays in cache and none waits for a slower one."""

    # The inner jit lets the shapes below and the loop share one trace.
    @jax.jit
    def solve(slot: Array) -> Any:
        member = _take(members, rows[slot])
        state = lax.while_loop(
            lambda state: ~task.finished(state),
            lambda state: task.advance(member, state, _UNLIMITED),
            task.start(member, _take(given, slot)),
        )
        return task.result(member, state)

    def store(slot: Array, results: Any) -> Any:
        return jax.tree.map(lambda all_, one: all_.at[slot].set(one), results, solve(slot))

    shapes = solve.eval_shape(count)
    empty = jax.tree.map(lambda leaf: jnp.zeros((len(rows), *leaf.shape), leaf.dtype), shapes)
    return lax.fori_loop(jnp.zeros_like(count), count, store, empty)


def lanes(
    task: Task, members: Any, given: Any, rows: Int[Array, " slot"], count: Array, width: int
) -> tuple[Any, Int[Array, ""]]:
    """`width` members at once; every few steps, those that have finished give way to others.

    As the queue runs dry the width narrows, so that the slowest members do not hold a whole
    machine. Also returns the lane-steps spent, of which occupancy is the useful share.
    """
    slots = len(rows)
    states = eqx.filter_vmap(task.start)(_take(members, rows), given)

    def waiting(states: Any) -> Array:
        return ~jax.vmap(task.finished)(states) & (jnp.arange(slots) < count)

    def one_round(width: int, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        states, spent = carry
        (chosen,) = jnp.nonzero(waiting(states), size=width, fill_value=slots)
        source = jnp.where(chosen < slots, chosen, chosen[0])  # idle lanes copy a busy one
        advanced = eqx.filter_vmap(lambda m, s: task.advance(m, s, STEPS_PER_ROUND))(
            _take(members, rows[source]), _take(states, source)
        )
        states = jax.tree.map(
            lambda old, new: old.at[chosen].set(new, mode="drop"), states, advanced
        )
        return states, spent + width * STEPS_PER_ROUND

    def more_than(few: int, carry: tuple[Any, Array]) -> Array:
        return waiting(carry[0]).sum() > few

    widths = sorted({-(-width // _NARROWING**k) for k in range(_MOST_WIDTHS)}, reverse=True)
    carry = (states, jnp.array(0))
    for wide, narrower in zip(widths, [*widths[1:], 0], strict=True):
        # With up to twice as many members as lanes, taking turns idles less than staying wide.
        keep_going = functools.partial(more_than, min(2 * narrower, wide - 1))
        carry = lax.while_loop(keep_going, functools.partial(one_round, wide), carry)
    return eqx.filter_vmap(task.result)(_take(members, rows), carry[0]), carry[1]
