"""Looking at a paused run: can it skip to its end, and if not, is it stiff?"""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.pytrees import select
from ..._core.status import Status
from ...models.contract import Model
from ..roots.newton import residual, residual_jacobian, solve_among, step_tolerance
from .integrate import RUNNING, IntegratorState, SolverOptions, at_rest
from .log_abundances import is_present, log_jacobian, to_abundances, to_logs

# The first review comes when growth rates have fallen to this share of their typical size.
SETTLING = 0.02
# A run is near an equilibrium if going there changes no growth rate by more than this share.
_NEAR = 0.05
_NEWTON_ITERATIONS = 8
_DECAYED = 1e-4
# An explicit step is held back by stability when it times the fastest rate is about 3.
_STABILITY_BOUND = 1.5
_STEPS_BEFORE_STIFF, _STEPS_WORTH_SAVING = 300, 1000


def test_steady_state(
    model: Model, options: SolverOptions, state: IntegratorState, horizon: Array
) -> tuple[IntegratorState, Array, Array]:
    """The run, ended at the equilibrium that it will reach by `horizon` or else set going again;
    whether it is stiff; and whether it has come to rest where a disturbance would grow."""
    x, disturbance = _destination(model, options, state, horizon - state.t)
    certain = (disturbance <= _DECAYED) & (state.pause_below > 0)
    resting = at_rest(options, state) & (state.pause_below > 0)
    overdue = state.steps >= state.pause_after
    ended = state._replace(log_x=to_logs(x), status=jnp.full_like(state.status, Status.CONVERGED))
    resumed = state._replace(
        status=jnp.where(resting, Status.CONVERGED.value, jnp.full_like(state.status, RUNNING)),
        pause_below=jnp.where(overdue, state.pause_below, state.pause_below / 4),
        pause_after=jnp.where(overdue, 2 * state.pause_after, state.pause_after),
    )
    stiff = (
        (state.steps >= _STEPS_BEFORE_STIFF)
        & (options.t_max - state.t > _STEPS_WORTH_SAVING * state.dt)
        & (state.dt * _fastest_rate(log_jacobian(model, state.log_x)) > _STABILITY_BOUND)
    )
    return select(certain, ended, resumed), stiff, resting & (disturbance >= 1 / _DECAYED)


def _destination(
    model: Model, options: SolverOptions, state: IntegratorState, time: Array
) -> tuple[Array, Array]:
    """The nearby equilibrium that no species can invade, and `_amplification` there, or NaN."""
    now, present = to_abundances(model, state.log_x), is_present(state.log_x)
    jacobian = residual_jacobian(model, now)
    # A species' largest effect on any growth rate measures its abundance free of units.
    effects = jnp.where(present[:, None] & jnp.isfinite(jacobian), jnp.abs(jacobian), 0)
    weights = (effects / state.rates[:, None]).max(axis=0)

    def survivors(x: Array, growth: Array) -> Array:
        return present & (weights * x + growth / state.rates > 0)

    def iterate(state: Any) -> Any:
        x, growth, jacobian, _, count = state
        alive = survivors(x, growth)
        removal = jnp.where(alive, 0, jacobian) @ x
        moved = jnp.where(alive, x + solve_among(alive, jacobian, removal - growth), 0)
        done = (weights * jnp.abs(moved - x)).max() < step_tolerance(x)
        return moved, residual(model, moved), residual_jacobian(model, moved), done, count + 1

    def distance(x: Array) -> Array:
        return (weights * jnp.abs(x - now)).max()

    x, growth, jacobian, found, _ = lax.while_loop(
        lambda state: ~state[3] & (state[4] < _NEWTON_ITERATIONS) & (distance(state[0]) < 1),
        iterate,
        (now, residual(model, now), jacobian, jnp.array(False), jnp.array(0)),
    )
    alive = x > 0
    dies_out = (growth < 0) & (state.log_x + growth * time < jnp.log(options.extinct_below))
    grows_in = jnp.log(x) - state.log_x < jnp.fmax(1, state.growth * time)
    settled = jnp.where(alive, grows_in, ~present | ((x == 0) & dies_out)).all()
    found &= settled & (distance(x) < _NEAR)
    # Scaling by the weights keeps the eigenvalues, and makes the norm mean something.
    units = jnp.where(weights > 0, weights, 1)
    dynamics = (units * x)[:, None] * jacobian / units
    dynamics = jnp.where(alive[:, None] & alive, dynamics, -jnp.diag(state.rates * ~alive))
    return x, jnp.where(found, _amplification(dynamics, jnp.where(found, time, 0)), jnp.nan)


def _amplification(matrix: Float[Array, "n n"], time: Array) -> Float[Array, ""]:
    """The size of exp(matrix t) once it is tiny or huge, or by `time`, by repeated squaring.

    Products are several times cheaper than eigenvalues, and stay on an accelerator.
    """
    dt = 1 / jnp.abs(matrix).sum(axis=1).max()
    identity, half = jnp.eye(len(matrix), dtype=matrix.dtype), matrix * dt / 2
    # Beyond this, rounding alone could make a neutral equilibrium look stable.
    time = jnp.minimum(time, 1e-3 * dt / jnp.finfo(matrix.dtype).eps)

    def undecided(state: tuple[Array, Array]) -> Array:
        size = jnp.abs(state[0]).max()
        return (size > _DECAYED) & (size < 1 / _DECAYED) & (2 * state[1] < time)

    power, _ = lax.while_loop(
        undecided,
        lambda state: (state[0] @ state[0], 2 * state[1]),
        (jnp.linalg.solve(identity - half, identity + half), dt),
    )
    return jnp.abs(power).max()


def _fastest_rate(matrix: Float[Array, "n n"]) -> Float[Array, ""]:
    """Roughly the largest modulus of an eigenvalue, by power iteration."""

    def iterate(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        image = matrix @ state[0]
        size = jnp.linalg.norm(image)
        return image / size, jnp.sqrt(size * state[1])

    start = jnp.cos(jnp.arange(len(matrix), dtype=matrix.dtype))
    return lax.fori_loop(0, 16, iterate, (start, jnp.ones((), matrix.dtype)))[1]
