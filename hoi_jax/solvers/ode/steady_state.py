"""Looking at a paused run: can it skip to its end, and if not, is it stiff?"""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.pytrees import select
from ..._core.status import Status
from ...models.contract import Model
from ..roots.newton import imbalance, imbalance_jacobian, solve_among, step_tolerance
from .integrate import RUNNING, Rules, Run, at_rest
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


def review(model: Model, rules: Rules, run: Run, horizon: Array) -> tuple[Run, Array, Array]:
    """The run, ended at the equilibrium that it will reach by `horizon` or else set going again;
    whether it is stiff; and whether it has come to rest where a disturbance would grow."""
    x, disturbance = _destination(model, rules, run, horizon - run.t)
    certain = (disturbance <= _DECAYED) & (run.pause_below > 0)
    resting = at_rest(rules, run) & (run.pause_below > 0)
    overdue = run.steps >= run.pause_after
    ended = run._replace(logs=to_logs(x), status=jnp.full_like(run.status, Status.CONVERGED))
    resumed = run._replace(
        status=jnp.where(resting, Status.CONVERGED.value, jnp.full_like(run.status, RUNNING)),
        pause_below=jnp.where(overdue, run.pause_below, run.pause_below / 4),
        pause_after=jnp.where(overdue, 2 * run.pause_after, run.pause_after),
    )
    stiff = (
        (run.steps >= _STEPS_BEFORE_STIFF)
        & (rules.t_max - run.t > _STEPS_WORTH_SAVING * run.dt)
        & (run.dt * _fastest_rate(log_jacobian(model, run.logs)) > _STABILITY_BOUND)
    )
    return select(certain, ended, resumed), stiff, resting & (disturbance >= 1 / _DECAYED)


def _destination(model: Model, rules: Rules, run: Run, time: Array) -> tuple[Array, Array]:
    """The nearby equilibrium that no species can invade, and `_amplification` there, or NaN."""
    now, present = to_abundances(model, run.logs), is_present(run.logs)
    slopes = imbalance_jacobian(model, now)
    # A species' largest effect on any growth rate measures its abundance free of units.
    effects = jnp.where(present[:, None] & jnp.isfinite(slopes), jnp.abs(slopes), 0)
    weights = (effects / run.rates[:, None]).max(axis=0)

    def survivors(x: Array, growth: Array) -> Array:
        return present & (weights * x + growth / run.rates > 0)

    def iterate(state: Any) -> Any:
        x, growth, slopes, _, count = state
        alive = survivors(x, growth)
        removal = jnp.where(alive, 0, slopes) @ x
        moved = jnp.where(alive, x + solve_among(alive, slopes, removal - growth), 0)
        done = (weights * jnp.abs(moved - x)).max() < step_tolerance(x)
        return moved, imbalance(model, moved), imbalance_jacobian(model, moved), done, count + 1

    def distance(x: Array) -> Array:
        return (weights * jnp.abs(x - now)).max()

    x, growth, slopes, found, _ = lax.while_loop(
        lambda state: ~state[3] & (state[4] < _NEWTON_ITERATIONS) & (distance(state[0]) < 1),
        iterate,
        (now, imbalance(model, now), slopes, jnp.array(False), jnp.array(0)),
    )
    alive = x > 0
    dies_out = (growth < 0) & (run.logs + growth * time < jnp.log(rules.extinct_below))
    grows_in = jnp.log(x) - run.logs < jnp.fmax(1, run.growth * time)
    settled = jnp.where(alive, grows_in, ~present | ((x == 0) & dies_out)).all()
    found &= settled & (distance(x) < _NEAR)
    # Scaling by the weights keeps the eigenvalues, and makes the norm mean something.
    units = jnp.where(weights > 0, weights, 1)
    dynamics = (units * x)[:, None] * slopes / units
    dynamics = jnp.where(alive[:, None] & alive, dynamics, -jnp.diag(run.rates * ~alive))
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
