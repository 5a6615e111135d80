"""Integrating one community with noise, from each stop to the next.

Growth and environmental noise are taken in logs. Demographic noise and immigration have an exact
step of their own, between two half steps of the rest (Strang 1968, doi:10.1137/0705041). No step
is ever rejected, since that would select among the random numbers: its length is chosen
beforehand, from the state alone.
"""

from functools import partial
from typing import NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt64

from ..._core.status import Status
from ...models.contract import Model
from ..ode.integrate import RUNNING, IntegratorState, Limits, at_stop, init, longest_step
from ..ode.log_abundances import ABSENT, is_present, log_field
from ..ode.options import SolverOptions
from .demographic import demographic_step, time_of_loss
from .environmental import environmental_step
from .variates import Use, Variates, draw_variates

Vector = Float[Array, " n"]
Scalar = Float[Array, ""]

# A step is this share of the fastest time scale. The bias of a variance is about a quarter of the
# share's square.
_STEP = 0.05
_STRETCH = 1 + 1e-6  # of a step that would otherwise stop short of a time by rounding
_STEPS_DRAWN = 64  # at once
# In logs. From further above a threshold, demographic noise that takes a species down to it within
# a step all but surely takes it on to 0.
_NEAR_THRESHOLD = 7.0
_PROBE_FLOOR = 0.1  # so that the power iteration never loses a direction


class NoiseOptions(eqx.Module):
    """The strengths of `Noise`, with None for a kind that no species has, and any solver."""

    environmental: Vector | None
    demographic: Vector | None
    solver: diffrax.AbstractSolver | None


class NoisyRun(NamedTuple):
    """An integration in progress. Of `state`, the step size and growth rates are not used."""

    state: IntegratorState
    seed: UInt64[Array, ""]
    probe: Vector  # the direction in which log abundances relax or grow fastest


class _Path(NamedTuple):
    """All that a step changes."""

    log_x: Vector
    t: Scalar
    steps: Int[Array, ""]
    lost_at: Vector | None
    probe: Vector
    stopped: Bool[Array, ""]


def init_noisy(
    model: Model, options: SolverOptions, noise: NoiseOptions, x0: Vector, seed: UInt64[Array, ""]
) -> NoisyRun:
    """A run at t = 0."""
    state = init(model, options, x0, keep_losses=noise.demographic is not None)
    return NoisyRun(state, seed, _generic_vector(state.log_x))


def advance_noisy(
    model: Model, options: SolverOptions, noise: NoiseOptions, run: NoisyRun, steps: ArrayLike
) -> NoisyRun:
    """Take up to `steps` more steps, or fewer if the run ends."""
    last = jnp.minimum(run.state.steps + steps, options.max_steps)
    ahead = min(steps, _STEPS_DRAWN) if isinstance(steps, int) else _STEPS_DRAWN

    def goes_on(until: Array, run: NoisyRun) -> Bool[Array, ""]:
        return (run.state.status == RUNNING) & (run.state.steps < until)

    def draw_and_step(run: NoisyRun) -> NoisyRun:
        variates = draw_variates(run.seed, run.state.steps, ahead, len(run.probe))
        until = jnp.minimum(last, run.state.steps + ahead)
        to_next_stop = partial(_to_next_stop, model, options, noise, variates, until)
        return lax.while_loop(partial(goes_on, until), to_next_stop, run)

    return lax.while_loop(partial(goes_on, last), draw_and_step, run)


def _to_next_stop(
    model: Model,
    options: SolverOptions,
    noise: NoiseOptions,
    variates: Variates,
    last_step: Int[Array, ""],
    run: NoisyRun,
) -> NoisyRun:
    state, limits = run.state, run.state.limits
    stop = jnp.inf if options.stops is None else options.stops.times[state.recorded]
    target = jnp.minimum(limits.t_max, stop)
    path = lax.while_loop(
        lambda path: ~path.stopped & (path.t < target) & (path.steps < last_step),
        partial(_step, model, options, noise, variates, limits, target),
        _Path(state.log_x, state.t, state.steps, state.lost_at, run.probe, jnp.array(False)),
    )
    outcomes = [
        ((path.log_x > limits.log_diverged).any(), Status.DIVERGED),
        (jnp.isnan(path.log_x).any(), Status.FAILED),
        (path.stopped, Status.EXTINCTION),
        ((path.t >= limits.t_max) & ~is_present(path.log_x).any(), Status.CONVERGED),
        (path.t >= limits.t_max, Status.FLUCTUATING),
        (path.steps >= options.max_steps, Status.UNDECIDED),
    ]
    status = state.status
    for condition, outcome in reversed(outcomes):
        status = jnp.where(condition, outcome.value, status)
    state = state._replace(
        log_x=path.log_x, t=path.t, steps=path.steps, lost_at=path.lost_at, status=status
    )
    if options.stops is not None:
        state = at_stop(model, options, state, (path.t >= stop) & ~path.stopped)
    return run._replace(state=state, probe=path.probe)


def _step(
    model: Model,
    options: SolverOptions,
    noise: NoiseOptions,
    variates: Variates,
    limits: Limits,
    target: Scalar,
    path: _Path,
) -> _Path:
    variates = variates._replace(step=path.steps)
    flux, closed = model.immigration_flux(), model.without_immigration().after(path.t)
    split = flux is not None or noise.demographic is not None
    dt, probe, near = options.step_size, path.probe, None
    if options.absorbing and noise.demographic is not None:
        height = path.log_x - limits.log_extinct
        near = (height > 0) & (height < _NEAR_THRESHOLD) & (True if flux is None else flux == 0)
    if dt is None:
        rate, probe = _fastest_rate(closed, noise, limits, path, split)
        if near is not None and noise.demographic is not None:
            rate = jnp.where(near, noise.demographic * jnp.exp(-path.log_x), 0).max(initial=rate)
        dt = jnp.minimum(_STEP / rate, longest_step(options, limits))
    arrives = dt * _STRETCH >= target - path.t
    dt = jnp.where(arrives, target - path.t, dt)

    def grow(model: Model, log_x: Vector, dt: Scalar, use: Use) -> Vector:
        return environmental_step(
            model, log_x, dt, noise.environmental, variates, noise.solver, use
        )

    log_x = grown = grow(closed, path.log_x, dt / 2 if split else dt, Use.ENVIRONMENT)
    if split:
        grown = _normalised(model, grown)
        log_x = demographic_step(grown, dt, noise.demographic, flux, variates)
        log_x = grow(closed.after(dt / 2), log_x, dt / 2, Use.SECOND_ENVIRONMENT)
    log_x = _normalised(model, log_x)

    lost_at, lost = path.lost_at, (log_x < path.log_x) & (log_x < limits.log_extinct)
    if lost_at is not None:
        before, after = path.log_x - limits.log_extinct, log_x - limits.log_extinct
        gone = ~is_present(log_x)
        if options.absorbing:
            # The chance that a Brownian bridge has touched the threshold within the step.
            variance = 0.0 if noise.environmental is None else noise.environmental**2
            if near is not None and noise.demographic is not None:
                # Log x has the variance 2 T / x. This x gives the bridge of sqrt(x), with T / 2.
                log_between = limits.log_extinct + (before + jnp.maximum(after, 0)) / 4
                variance += jnp.where(near, 2 / jnp.exp(log_between) * noise.demographic, 0)
            reach = variance * dt * variates.take(Use.CROSSING)
            lost |= (before > 0) & (2 * before * after < reach)
            gone |= lost if flux is None else lost & (flux == 0)
            log_x = jnp.where(gone, ABSENT, log_x)
        share = jnp.clip(before / (before + abs(after)), 0, 1)
        at_zero: Vector | float = 0.5
        if noise.demographic is not None:
            at_zero = jnp.fmin(time_of_loss(grown, noise.demographic, variates) / dt, 1)
        share = jnp.where(after > ABSENT / 2, share, at_zero)
        lost_at = jnp.where(gone & is_present(path.log_x), path.t + share * dt, lost_at)
    stopped = (~(log_x <= limits.log_diverged) | lost & options.stop_at_extinction).any()
    return _Path(
        log_x, jnp.where(arrives, target, path.t + dt), path.steps + 1, lost_at, probe, stopped
    )


def _fastest_rate(
    model: Model, noise: NoiseOptions, limits: Limits, path: _Path, split: bool
) -> tuple[Scalar, Vector]:
    """The fastest rate in the community now, and the probe after one more power iteration."""
    growth, change = jax.jvp(lambda log_x: log_field(model, log_x), (path.log_x,), (path.probe,))
    change = jnp.where(jnp.isfinite(change), change, 0)
    size = jnp.abs(change).max()
    # A steady decline is exact in logs, however fast, unless it is split from something else.
    rates = jnp.fmax(limits.rates, jnp.abs(growth) if split else growth)
    if noise.environmental is not None:
        rates = jnp.maximum(rates, noise.environmental**2)
    if noise.demographic is not None:
        rates = jnp.maximum(rates, noise.demographic * jnp.exp(-limits.log_typical))
    probe = change / jnp.where(size > 0, size, 1) + _PROBE_FLOOR * _generic_vector(change)
    rate = jnp.where(is_present(path.log_x), rates, limits.rates.min()).max()
    return jnp.maximum(rate, size), probe


def _normalised(model: Model, log_x: Vector) -> Vector:
    return log_x - jnp.log(jnp.exp(log_x).sum()) if model.on_simplex else log_x


def _generic_vector(like: Vector) -> Vector:
    return jnp.cos(jnp.arange(len(like), dtype=like.dtype))
