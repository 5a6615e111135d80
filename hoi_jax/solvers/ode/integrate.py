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
from .stepping import new_memory, try_step

# Statuses that never reach a result. A paused run waits for `review`.
RUNNING, PAUSED = -1, -2
NEVER = 2**30  # as a number of steps

_TURNS_OF_A_CYCLE = 3.0


class Rules(eqx.Module):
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


class Run(NamedTuple):
    """An integration in progress."""

    logs: Float[Array, " n"]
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
    memory: Any


def begin(model: Model, rules: Rules, x0: Array, pause_below: Any, pause_after: Any) -> Run:
    """A run at t = 0."""
    logs = to_logs(model.prepare_start(x0))
    growth = log_field(model, logs)
    rates = typical_rates(model, growth)
    t, none = jnp.zeros((), logs.dtype), jnp.zeros((), jnp.int32)
    dt = 0.1 / (jnp.abs(growth) + rates).max() if rules.step_size is None else t + rules.step_size
    records = recorded = None
    if rules.times is not None:
        width = 1 if rules.by_entropy else len(logs)
        records, recorded = jnp.full((len(rules.times), width), jnp.nan, logs.dtype), none
    run = Run(
        logs=logs,
        growth=growth,
        rates=rates,
        turns=jnp.zeros_like(logs),
        t=t,
        dt=dt,
        ceiling=jnp.log(rules.diverged_above) + jnp.maximum(logs.max(), 0),
        pause_below=t + pause_below,
        pause_after=none + pause_after,
        steps=none,
        status=jnp.where(jnp.isfinite(growth).all(), none + RUNNING, Status.FAILED.value),
        records=records,
        recorded=recorded,
        memory=new_memory(rules.solver, model, logs, t, dt),
    )
    return run if rules.times is None else _record(model, rules, run, rules.times[0] <= 0)


def advance(model: Model, rules: Rules, run: Run, steps: Any) -> Run:
    """Take up to `steps` more steps, or fewer if the run ends or pauses."""
    first = run.steps
    return lax.while_loop(
        lambda run: (run.status == RUNNING) & (run.steps - first < steps),
        lambda run: _step(model, rules, run),
        run,
    )


def at_rest(rules: Rules, run: Run) -> Bool[Array, ""]:
    """Whether every species has stopped growing, or is extinct and still declining.

    The test is on per-capita growth, so a rare invader keeps a run going.
    """
    return ~_is_moving(run, rules.rest_tolerance, jnp.log(rules.extinct_below)).any()


def _is_moving(run: Run, tolerance: Array, log_of_negligible: Array) -> Bool[Array, " n"]:
    vanishing = (run.growth < 0) & (run.logs < log_of_negligible)
    return ~((jnp.abs(run.growth) < tolerance * run.rates) | vanishing)


def _any_of_each(*masks: Bool[Array, " n"]) -> list[Bool[Array, ""]]:
    """`mask.any()` for each. As bits of one integer, they take a single vectorised pass."""
    bits = sum(mask.astype(jnp.int32) << k for k, mask in enumerate(masks))
    found = lax.reduce_or(bits, (0,))
    return [found >> k & 1 > 0 for k in range(len(masks))]


def _step(model: Model, rules: Rules, run: Run) -> Run:
    target = rules.t_max if rules.times is None else rules.times[run.recorded]
    arrives = run.dt >= target - run.t
    dt = jnp.where(arrives, target - run.t, run.dt)
    trial = try_step(rules.solver, rules.rtol, model, run.t, dt, run.logs, run.growth, run.memory)
    arrived = trial.accepted & arrives
    t = jnp.where(arrives, target, run.t + dt)
    turned = run.growth * trial.growth < -((rules.rest_tolerance * run.rates) ** 2)
    moved = (trial.logs, trial.growth, run.turns * (run.t / t) + turned, t, trial.memory)
    logs, growth, turns, t, memory = select(
        trial.accepted, moved, (run.logs, run.growth, run.turns, run.t, run.memory)
    )
    dying = (logs < run.logs) & (logs < jnp.log(rules.extinct_below))
    run = run._replace(
        logs=logs,
        growth=growth,
        turns=turns,
        t=t,
        # A step cut short to land on a time says little about the size of the next.
        dt=jnp.where(arrived, jnp.maximum(run.dt, trial.next_dt), trial.next_dt),
        steps=run.steps + 1,
        memory=memory,
    )
    if rules.times is not None:
        run = _record(model, rules, run, arrived)
    return run._replace(status=_judge(rules, run, dying, trial.accepted, arrived))


def _record(model: Model, rules: Rules, run: Run, due: Array) -> Run:
    assert run.records is not None and run.recorded is not None
    x = to_abundances(model, run.logs)
    row = jnp.where(due, entropy(x)[None] if rules.by_entropy else x, jnp.nan)
    records = lax.dynamic_update_index_in_dim(run.records, row, run.recorded, 0)
    return run._replace(records=records, recorded=run.recorded + due)


def _judge(rules: Rules, run: Run, dying: Array, accepted: Array, arrived: Array) -> Array:
    """The status after a step: that of the first condition that holds."""
    out_of_time = (run.t >= rules.t_max) | (run.steps >= rules.max_steps)
    lost, diverged, cycling, moving, unsettled, can_change = _any_of_each(
        dying,
        run.logs > run.ceiling,
        run.turns > _TURNS_OF_A_CYCLE,
        _is_moving(run, rules.rest_tolerance, jnp.log(rules.extinct_below)),
        _is_moving(run, run.pause_below, jnp.log(run.pause_below) + run.logs.max()),
        run.dt * (jnp.abs(run.growth) + run.rates) > jnp.finfo(run.dt.dtype).eps,
    )
    resting = ~moving
    if rules.by_entropy:
        assert run.records is not None and run.recorded is not None
        resting = arrived & is_persistent(run.records[:, 0], run.recorded)
        out_of_time |= resting & cycling
        resting &= ~cycling
    elif rules.times is not None:
        resting &= run.t >= rules.t_max
    settling = ~unsettled | resting & (run.pause_below > 0)
    outcomes = [
        (diverged, Status.DIVERGED),
        (lost & rules.stop_at_extinction, Status.EXTINCTION),
        (settling & ~out_of_time, PAUSED),
        (resting, Status.CONVERGED),
        (~accepted & ~can_change, Status.FAILED),
        (out_of_time & cycling, Status.FLUCTUATING),
        (out_of_time, Status.UNDECIDED),
        (run.steps >= run.pause_after, PAUSED),
    ]
    status = jnp.full((), RUNNING, jnp.int32)
    for condition, outcome in reversed(outcomes):
        status = jnp.where(condition, int(outcome), status)
    return status
