"""Integrating one community until its outcome is known."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._core.pytrees import select
from ..._core.status import Status
from ...models.contract import Model
from .entropy import entropy, is_persistent
from .log_abundances import log_field, to_abundances, to_logs, typical_rates
from .stepping import init_solver_state, try_step

# Statuses that never reach a result. A paused run waits for `review`.
RUNNING, PAUSED = -1, -2
NEVER = 2**30  # as a number of steps

_TURNS_OF_A_CYCLE = 3.0


class SolverOptions(eqx.Module):
    """How to integrate and when to stop. Every number is an array, so none compiles anew."""

    solver: Any
    rtol: Any
    t_max: Any
    max_steps: Any
    step_size: Any  # of a solver with no error estimate; otherwise None
    rest_tolerance: Any
    extinct_below: Any
    diverged_above: Any
    stop_at_extinction: Any
    times: Any  # at which to record; a run that records does not stop at rest
    by_entropy: bool = eqx.field(static=True)


class IntegratorState(NamedTuple):
    """An integration in progress."""

    log_x: Float[Array, " n"]
    growth: Float[Array, " n"]
    rates: Float[Array, " n"]
    turns: Float[Array, " n"]  # reversals of growth, each weighted by its time over the present
    t: Float[Array, ""]
    dt: Float[Array, ""]
    ceiling: Float[Array, ""]  # the log abundance that means divergence
    pause_below: Float[Array, ""]  # pause once growth is this slow, relative to `rates`
    pause_after: Int[Array, ""]  # or after this many steps
    steps: Int[Array, ""]
    status: Int[Array, ""]
    records: Float[Array, "time value"] | None
    recorded: Int[Array, ""] | None
    solver_state: Any


def init(
    model: Model, options: SolverOptions, x0: Array, pause_below: Any, pause_after: Any
) -> IntegratorState:
    """A run at t = 0."""
    log_x = to_logs(model.prepare_start(x0))
    growth = log_field(model, log_x)
    rates = typical_rates(model, growth)
    t, none = jnp.zeros((), log_x.dtype), jnp.zeros((), jnp.int32)
    dt = (
        0.1 / (jnp.abs(growth) + rates).max()
        if options.step_size is None
        else t + options.step_size
    )
    records = recorded = None
    if options.times is not None:
        width = 1 if options.by_entropy else len(log_x)
        records, recorded = jnp.full((len(options.times), width), jnp.nan, log_x.dtype), none
    state = IntegratorState(
        log_x=log_x,
        growth=growth,
        rates=rates,
        turns=jnp.zeros_like(log_x),
        t=t,
        dt=dt,
        ceiling=jnp.log(options.diverged_above) + jnp.maximum(log_x.max(), 0),
        pause_below=t + pause_below,
        pause_after=none + pause_after,
        steps=none,
        status=jnp.where(jnp.isfinite(growth).all(), none + RUNNING, Status.FAILED.value),
        records=records,
        recorded=recorded,
        solver_state=init_solver_state(options.solver, model, log_x, t, dt),
    )
    return state if options.times is None else _record(model, options, state, options.times[0] <= 0)


def advance(
    model: Model, options: SolverOptions, state: IntegratorState, steps: Any
) -> IntegratorState:
    """Take up to `steps` more steps, or fewer if the run ends or pauses."""
    first = state.steps
    return lax.while_loop(
        lambda state: (state.status == RUNNING) & (state.steps - first < steps),
        lambda state: _step(model, options, state),
        state,
    )


def at_rest(options: SolverOptions, state: IntegratorState) -> Bool[Array, ""]:
    """Whether every species has stopped growing, or is extinct and still declining.

    The test is on per-capita growth, so a rare invader keeps a run going.
    """
    return ~_is_moving(state, options.rest_tolerance, jnp.log(options.extinct_below)).any()


def _is_moving(
    state: IntegratorState, tolerance: Array, log_of_negligible: Array
) -> Bool[Array, " n"]:
    vanishing = (state.growth < 0) & (state.log_x < log_of_negligible)
    return ~((jnp.abs(state.growth) < tolerance * state.rates) | vanishing)


def _any_of_each(*masks: Bool[Array, " n"]) -> list[Bool[Array, ""]]:
    """`mask.any()` for each. As bits of one integer, they take a single vectorised pass."""
    bits = sum(mask.astype(jnp.int32) << k for k, mask in enumerate(masks))
    found = lax.reduce_or(bits, (0,))
    return [found >> k & 1 > 0 for k in range(len(masks))]


def _step(model: Model, options: SolverOptions, state: IntegratorState) -> IntegratorState:
    target = options.t_max if options.times is None else options.times[state.recorded]
    arrives = state.dt >= target - state.t
    dt = jnp.where(arrives, target - state.t, state.dt)
    step = try_step(
        options.solver,
        options.rtol,
        model,
        state.t,
        dt,
        state.log_x,
        state.growth,
        state.solver_state,
    )
    arrived = step.accepted & arrives
    t = jnp.where(arrives, target, state.t + dt)
    turned = state.growth * step.growth < -((options.rest_tolerance * state.rates) ** 2)
    moved = (step.log_x, step.growth, state.turns * (state.t / t) + turned, t, step.solver_state)
    log_x, growth, turns, t, solver_state = select(
        step.accepted, moved, (state.log_x, state.growth, state.turns, state.t, state.solver_state)
    )
    dying = (log_x < state.log_x) & (log_x < jnp.log(options.extinct_below))
    state = state._replace(
        log_x=log_x,
        growth=growth,
        turns=turns,
        t=t,
        # A step cut short to land on a time says little about the size of the next.
        dt=jnp.where(arrived, jnp.maximum(state.dt, step.next_dt), step.next_dt),
        steps=state.steps + 1,
        solver_state=solver_state,
    )
    if options.times is not None:
        state = _record(model, options, state, arrived)
    return state._replace(status=_judge(options, state, dying, step.accepted, arrived))


def _record(
    model: Model, options: SolverOptions, state: IntegratorState, due: Array
) -> IntegratorState:
    assert state.records is not None and state.recorded is not None
    x = to_abundances(model, state.log_x)
    row = jnp.where(due, entropy(x)[None] if options.by_entropy else x, jnp.nan)
    records = lax.dynamic_update_index_in_dim(state.records, row, state.recorded, 0)
    return state._replace(records=records, recorded=state.recorded + due)


def _judge(
    options: SolverOptions, state: IntegratorState, dying: Array, accepted: Array, arrived: Array
) -> Array:
    """The status after a step: that of the first condition that holds."""
    out_of_time = (state.t >= options.t_max) | (state.steps >= options.max_steps)
    lost, diverged, cycling, moving, unsettled, can_change = _any_of_each(
        dying,
        state.log_x > state.ceiling,
        state.turns > _TURNS_OF_A_CYCLE,
        _is_moving(state, options.rest_tolerance, jnp.log(options.extinct_below)),
        _is_moving(state, state.pause_below, jnp.log(state.pause_below) + state.log_x.max()),
        state.dt * (jnp.abs(state.growth) + state.rates) > jnp.finfo(state.dt.dtype).eps,
    )
    resting = ~moving
    if options.by_entropy:
        assert state.records is not None and state.recorded is not None
        resting = arrived & is_persistent(state.records[:, 0], state.recorded)
        out_of_time |= resting & cycling
        resting &= ~cycling
    elif options.times is not None:
        resting &= state.t >= options.t_max
    settling = ~unsettled | resting & (state.pause_below > 0)
    outcomes = [
        (diverged, Status.DIVERGED),
        (lost & options.stop_at_extinction, Status.EXTINCTION),
        (settling & ~out_of_time, PAUSED),
        (resting, Status.CONVERGED),
        (~accepted & ~can_change, Status.FAILED),
        (out_of_time & cycling, Status.FLUCTUATING),
        (out_of_time, Status.UNDECIDED),
        (state.steps >= state.pause_after, PAUSED),
    ]
    status = jnp.full((), RUNNING, jnp.int32)
    for condition, outcome in reversed(outcomes):
        status = jnp.where(condition, int(outcome), status)
    return status
