"""The steady-state test: has a run that is slowing down come to rest, and where?

Slow growth is not enough, since a run also slows at a saddle, at the ghost of a vanished
equilibrium, and while one species gradually excludes another. So Newton's method finds the nearby
equilibrium that no species can invade, and `basin` decides whether the run is going there.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._core.pytrees import select
from ..._core.status import Status
from ...models.contract import Model
from ..roots.newton import newton, restrict, term_sizes
from ..roots.residuals import residual, residual_jacobian
from .basin import Point, is_negative_definite, is_unstable, judge_basin
from .integrate import SETTLING, IntegratorState, is_out_of_time, unsettled_status
from .log_abundances import is_present, log_jacobian, to_abundances, to_logs
from .options import SolverOptions

Vector = Float[Array, " n"]
Matrix = Float[Array, "n n"]

# A Jacobian is dense, so beyond this many species nothing that needs one is tried unasked.
MOST_SPECIES_FOR_JACOBIANS = 3000
# A run that may skip ahead is first tested when growth has fallen to this share of typical rates.
FIRST_TEST = 0.02
_TIGHTENING = 4  # of that share, after each test that fails
_NEWTON_ITERATIONS = 8
# A dying species is evaluated at this share of its abundance, since 0 may not be defined.
_NEARLY_GONE = 1e-30
_SINGULAR = 100  # its effects have no limit there if they have grown by this factor
# The losers are set to 0 only if by t_max they will be this far below the threshold, in logs.
_FAR_BELOW = 7.0


class RestKind(NamedTuple):
    """What is special about the equilibrium at which a run has ended."""

    unstable: Bool[Array, ""]
    neutral: Bool[Array, ""]
    rests_below_threshold: Bool[Array, ""]  # some species does, though it is above 0


def steady_state_test(
    model: Model, options: SolverOptions, state: IntegratorState
) -> tuple[IntegratorState, RestKind]:
    """End the run at its equilibrium if it is sure to be there by `t_max`, or else let it go on."""
    limits, present = state.limits, is_present(state.log_x)
    x = to_abundances(model, state.log_x)
    log_x = state.log_x - (jnp.log(jnp.exp(state.log_x).sum()) if model.on_simplex else 0)
    now = Point(x, residual_jacobian(model, x, limits.rates.sum()))
    rest, invasion, found = _nearest_equilibrium(model, state, now)
    alive = rest.x > 0
    dying = present & ~alive
    # An effect such as sqrt(x) has no derivative at 0, so the present one stands in.
    at_rest, at_present = (jnp.abs(point.jacobian).max(axis=0) for point in (rest, now))
    singular = dying & (at_rest > _SINGULAR * at_present)
    rest = rest._replace(jacobian=jnp.where(singular, now.jacobian, rest.jacobian))
    verdict = judge_basin(
        now,
        log_x,
        rest,
        invasion,
        present,
        _largest_effects(model, rest.jacobian, present, limits.rates / jnp.exp(limits.log_typical)),
        lambda x: residual_jacobian(model, x, limits.rates.sum()),
    )

    left = jnp.where(options.open_ended, jnp.inf, limits.t_max - state.t)
    left = jnp.where(state.t < options.rest_from, 0, left)
    log_rest = to_logs(rest.x)
    distance = jnp.where(alive, jnp.abs(log_x - log_rest), 0).max()
    relative = jnp.where(alive, verdict.excursion / rest.x, 0).max()
    there = distance < options.rest_tolerance
    # A rare survivor climbs at a steady rate in logs, and then the gap closes exponentially.
    relaxing = verdict.relaxation_time * (distance + jnp.log1p(relative / options.rest_tolerance))
    gone = ~dying | (log_x <= limits.log_extinct) & (state.growth <= 0)
    decline = jnp.where(invasion < 0, invasion * (left - jnp.where(there, 0, relaxing)) / 2, 0)
    goes = gone | (log_x + decline < limits.log_extinct - _FAR_BELOW) & (invasion < 0)

    # A run that must notice its first loss skips ahead only if it can have none on the way.
    keeps_all = (~present | (log_rest > limits.log_extinct + 1)).all() & (relative < 0.5)
    may_skip = jnp.where(
        options.stop_at_extinction | options.absorbing, keeps_all, options.settling != 0
    )
    may_skip &= (options.settling >= 0) & (left > 0)
    stays = (verdict.neutral & (relative < options.rest_tolerance)) | verdict.on_stable_manifold
    if (eps := jnp.finfo(x.dtype).eps) > np.finfo(np.float64).eps:
        # Single precision cannot tell these from a slow passage, so the run must really stay.
        still = jnp.where(alive, jnp.abs(invasion), 0) <= 4 * eps * term_sizes(*rest)
        stays &= is_out_of_time(options, state) & still.all()
    arrives = verdict.attracted & (relaxing < left) | (verdict.attracted | stays) & there
    skips = found & may_skip & arrives & goes.all()
    rests = found & (verdict.attracted | stays) & there & gone.all()
    rests &= state.t >= options.rest_from

    ended = skips | rests
    settling = state.status == SETTLING
    state = state._replace(
        log_x=jnp.where(skips, log_rest, state.log_x),
        # With longer steps an implicit solver would damp a small disturbance that really grows.
        limits=limits._replace(dt_max=jnp.where(found, verdict.escape_time, jnp.inf)),
        status=jnp.where(ended, Status.CONVERGED.value, unsettled_status(options, state)),
        test_below=jnp.where(settling, state.test_below / _TIGHTENING, state.test_below),
        test_after=jnp.where(state.steps >= state.test_after, 2 * state.steps, state.test_after),
    )
    rare = (alive & (log_rest <= limits.log_extinct)).any()
    kinds = verdict.on_stable_manifold, verdict.neutral, rare
    return state, RestKind(*(ended & kind for kind in kinds))


def slow_growth_test(
    model: Model, options: SolverOptions, state: IntegratorState
) -> tuple[IntegratorState, Bool[Array, ""]]:
    """The test for a search, which asks only whether every species lasts until `t_max`.

    Growth that is too slow to lose a species by then will do, unless a disturbance would grow.
    Such a run goes on to `t_max`, and so leaves any saddle that it was only passing. Also says
    whether the run has ended at an unstable equilibrium.
    """
    x, present = to_abundances(model, state.log_x), is_present(state.log_x)
    ended = state._replace(status=jnp.full_like(state.status, Status.CONVERGED))
    if len(x) > MOST_SPECIES_FOR_JACOBIANS:
        return ended, jnp.array(False)

    def grows() -> Bool[Array, ""]:
        return is_unstable(log_jacobian(model, state.log_x))

    if model.on_simplex:  # the run has failed `monotone`'s test of the same kind
        unstable = grows()
    else:
        jacobian = model.jacobian(x)
        matrix = -restrict(present, -jacobian / _largest_effects(model, jacobian, present, 1 / x))
        unstable = lax.cond(is_negative_definite(matrix, 0.0), lambda: jnp.array(False), grows)
    going_on = state._replace(
        status=unsettled_status(options, state), test_below=jnp.zeros_like(state.test_below)
    )
    over = is_out_of_time(options, state)
    return select(unstable & ~over, going_on, ended), unstable & over


def _nearest_equilibrium(
    model: Model, state: IntegratorState, now: Point
) -> tuple[Point, Vector, Bool[Array, ""]]:
    """The equilibrium that no species can invade, the growth rates there, and if it was found.

    This is the semismooth Newton method for the complementarity problem x >= 0, growth <= 0,
    x * growth = 0: each step first decides which species survive.
    """
    rates, present = state.limits.rates, is_present(state.log_x)
    effects = jnp.where(present[:, None], jnp.abs(now.jacobian), 0) / rates[:, None]
    weights = jnp.where(
        effects.any(axis=0), effects.max(axis=0), jnp.exp(-state.limits.log_typical)
    )
    eps = jnp.finfo(rates.dtype).eps
    # This keeps a step finite on a line of equilibria, and is too small to slow any other.
    shift = jnp.diag(eps ** (2 / 3) * rates * weights)

    def linearise(x: Vector) -> tuple[Array, ...]:
        at = jnp.where(x == 0, _NEARLY_GONE * now.x, x)
        growth = residual(model, at, rates.sum())
        jacobian = residual_jacobian(model, at, rates.sum())
        alive = present & (weights * x + growth / rates > 0)
        without_losers = growth - jnp.where(alive, 0, jacobian) @ x
        return (
            jnp.where(alive, without_losers, x),
            restrict(alive, jacobian - shift),
            growth,
            jacobian,
        )

    root = newton(
        linearise, now.x, scale=1 / weights, max_iterations=_NEWTON_ITERATIONS, max_distance=1
    )
    growth, jacobian = root.linearisation[2:]
    alive = present & (weights * root.x + growth / rates > 0)
    found = root.converged & jnp.where(alive, root.x > 0, ~present | (growth <= 0)).all()
    return Point(jnp.where(alive & found, root.x, 0), jacobian), growth, found


def _largest_effects(
    model: Model, jacobian: Matrix, present: Bool[Array, " n"], otherwise: Vector
) -> Vector:
    """Each species' largest effect on a growth rate. Frequencies all share one unit."""
    largest = jnp.where(present[:, None] & present, jnp.abs(jacobian), 0).max(axis=0)
    if model.on_simplex:
        largest = jnp.full_like(largest, largest.max())
    return jnp.where(present, jnp.where(largest > 0, largest, otherwise), 1)
