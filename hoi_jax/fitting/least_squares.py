"""One penalised least-squares fit, as a task: restarts, folds and resamples are its members.

A fit goes in rounds. Each takes the residuals' Jacobian once, uses it to choose the ridge and as a
Gauss-Newton preconditioner, and then runs preconditioned L-BFGS.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax import lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Bool, Float, Int

from .._core.status import Status
from ..engine import Task
from .predictors import Predictor

# Prior standard deviations, in units in which abundances and growth rates are near 1.
WIDEST_PRIOR, _NARROWEST_PRIOR = 10.0, 0.05
_TUNING_ROUNDS, _TUNING_STEPS = 8, 3
_MOST_ROUNDS, _MOST_EVALUATIONS = 20, 40
_LEAST_VARIANCE = 1e-10  # what the solver's own error amounts to
# Gains in the loss, in units of the noise's variance: 1 is a move of one standard error.
_GAIN_TO_GO_ON, _GAIN_OF_A_STEP, _GAIN_LEFT_UNDONE = 0.05, 1e-5, 1.0


class Start(eqx.Module):
    """What differs between fits to one data set.

    Attributes:
        start: The first parameters.
        fallback: Parameters to retreat towards if the model fails at `start`.
        free: Which parameters may move.
        centre: What the ridge draws them towards.
        ridge: Each one's weight in the penalty.
        tuned: Whether to choose the ridge instead, by the marginal likelihood.
        target: The transformed measurements.
        used: The units that count.
        first_round: Later for a start that is already close.
    """

    start: Any
    fallback: Any
    free: Any
    centre: Any
    ridge: Any
    tuned: Any
    target: Any
    used: Any
    first_round: Any
    n_species: int = eqx.field(static=True)


class Estimate(NamedTuple):
    """How starts ended.

    Attributes:
        params: The best parameters found.
        status: CONVERGED, UNDECIDED if a clearly better fit seems to lie nearby, or FAILED.
        score: Lower is better, among starts on the same data.
        ridge: The penalty's final weights.
        variance: The estimated variance of the noise.
        residuals: Predicted less measured.
        leverage: The share of each measurement in its own fitted value.
        uncertainty: Each parameter's standard error if there were no ridge.
    """

    params: Any
    status: Any
    score: Any
    ridge: Any
    variance: Any
    residuals: Any
    leverage: Any
    uncertainty: Any


class _State(NamedTuple):
    params: Float[Array, " parameter"]
    residuals: Float[Array, " measurement"]
    jacobian: Float[Array, "measurement parameter"]
    ridge: Float[Array, " parameter"]
    prior_sd: Float[Array, " group"]
    variance: Float[Array, ""]
    round: Int[Array, ""]
    done: Bool[Array, ""]


class PenalisedLeastSquares(Task):
    """`groups` is each parameter's order, or 0 if it has no more than a vague prior."""

    predictor: Predictor
    groups: Any
    settled_round: int = eqx.field(static=True)

    def start(self, member: Start, given: None) -> _State:
        return _State(
            params=member.start,
            residuals=jnp.full_like(member.target, jnp.nan),
            jacobian=jnp.zeros((len(member.target), len(member.start))),
            ridge=member.ridge,
            prior_sd=jnp.ones(self.predictor.order + 1).at[0].set(WIDEST_PRIOR),
            variance=jnp.ones(()),
            round=member.first_round,
            done=jnp.array(False),
        )

    def finished(self, state: _State) -> Bool[Array, ""]:
        return state.done | (state.round >= _MOST_ROUNDS)

    def advance(self, member: Start, state: _State, steps: Any) -> _State:
        counted = member.used[self.predictor.where[0]]
        jacobian = self.predictor.jacobian(state.params, member.used, state.round, member.free)
        jacobian = jnp.where(counted[:, None] & member.free & jnp.isfinite(jacobian), jacobian, 0)
        state = state._replace(jacobian=jacobian)
        gram = jacobian.T @ jacobian
        known = jnp.isfinite(state.residuals).all()
        tuning = known & (state.round < member.first_round + _TUNING_ROUNDS)
        state = lax.fori_loop(
            0,
            jnp.where(tuning, _TUNING_STEPS, 0),
            lambda _, state: self._tune(member, state, gram),
            state,
        )
        # The damping keeps steps modest along directions that the data hardly see.
        damping = jnp.where(known, state.variance, 0.1) / 4
        root = _cholesky(gram, state.ridge + damping, member.free)

        def moved(z: Array) -> Array:
            return state.params + member.free * solve_triangular(root, z, trans="T", lower=True)

        def loss(z: Array) -> tuple[Array, Array]:
            predicted = self.predictor.predict(moved(z), member.used, state.round)
            residuals = jnp.where(counted, predicted - member.target, 0)
            return _loss(member, state.ridge, moved(z), residuals) / 2, residuals

        tolerance = _GAIN_OF_A_STEP * state.variance
        z, residuals, gain = _minimise(loss, len(state.params), len(counted), tolerance)
        works = jnp.isfinite(residuals).all()
        params = jnp.where(works, moved(z), (state.params + 3 * member.fallback) / 4)
        settled = known & works & (state.round >= self.settled_round)
        return state._replace(
            params=jnp.where(member.free, params, member.start),
            residuals=residuals,
            round=state.round + 1,
            done=settled & (2 * gain < _GAIN_TO_GO_ON * state.variance),
        )

    def _tune(self, member: Start, state: _State, gram: Array) -> _State:
        """MacKay's update of the noise and of each order's spread, on the linearised fit."""
        inverse = _inverse(gram, state.ridge, member.free)
        away = state.params - member.centre
        away -= inverse @ (state.jacobian.T @ state.residuals + state.ridge * away * member.free)
        determined = (inverse * gram).sum(axis=1)

        def by_group(values: Array) -> Array:
            return jnp.zeros_like(state.prior_sd).at[self.groups].add(values * member.free)

        prior_sd = jnp.sqrt((by_group(away**2) + 1e-9) / (by_group(determined) + 1e-9))
        prior_sd = jnp.clip(prior_sd, _NARROWEST_PRIOR, WIDEST_PRIOR).at[0].set(WIDEST_PRIOR)
        spare = jnp.maximum(member.used[self.predictor.where[0]].sum() - determined.sum(), 1)
        variance = jnp.maximum(state.residuals @ state.residuals / spare, _LEAST_VARIANCE)
        ridge = jnp.where(member.tuned, variance / prior_sd[self.groups] ** 2, member.ridge)
        return state._replace(ridge=ridge, prior_sd=prior_sd, variance=variance)

    def result(self, member: Start, state: _State) -> Estimate:
        jacobian, free = state.jacobian, member.free
        gram = jacobian.T @ jacobian
        loss = _loss(member, state.ridge, state.params, state.residuals)
        root = _cholesky(gram, state.ridge, free)
        log_determinant = jnp.where(
            free, 2 * jnp.log(jnp.diag(root)) - jnp.log(state.ridge), 0
        ).sum()
        count = member.used[self.predictor.where[0]].sum()
        score = count * jnp.log(loss + count * _LEAST_VARIANCE) + jnp.where(
            member.tuned, log_determinant, 0
        )

        gradient = (
            jacobian.T @ state.residuals + state.ridge * (state.params - member.centre) * free
        )
        damped = _cholesky(gram, state.ridge + state.variance, free)
        undone = gradient @ cho_solve((damped, True), gradient) / jnp.maximum(state.variance, 1e-8)
        status = jnp.where(undone < _GAIN_LEFT_UNDONE, Status.CONVERGED, Status.UNDECIDED)
        # Even exact data must not pass for pinning down a direction that they do not see.
        noise = jnp.maximum(state.variance, 1e-6)
        unaided = _inverse(gram, noise / (10 * WIDEST_PRIOR) ** 2, free)
        return Estimate(
            params=state.params,
            status=jnp.where(jnp.isfinite(score), status, Status.FAILED),
            score=jnp.where(jnp.isfinite(score), score, jnp.inf),
            ridge=state.ridge,
            variance=state.variance,
            residuals=state.residuals,
            leverage=(solve_triangular(root, jacobian.T, lower=True) ** 2).sum(axis=0),
            uncertainty=jnp.sqrt(noise * jnp.diag(unaided)) * free,
        )

    def working_bytes(self, n_species: int) -> int:
        size = len(self.groups)
        return 8 * size * (size + len(self.predictor.offset))


def _loss(member: Start, ridge: Array, params: Array, residuals: Array) -> Array:
    return residuals @ residuals + (member.free * ridge * (params - member.centre) ** 2).sum()


def _cholesky(gram: Array, ridge: Array, free: Array) -> Array:
    rounding = 1e-13 * jnp.diag(gram) + 1e-14
    return jnp.linalg.cholesky(gram + jnp.diag(jnp.where(free, ridge + rounding, 1)))


def _inverse(gram: Array, ridge: Array, free: Array) -> Array:
    return cho_solve((_cholesky(gram, ridge, free), True), jnp.eye(len(gram)))


class _Search(NamedTuple):
    z: Array
    value: Array
    gradient: Array
    residuals: Array
    direction: Array
    share: Array
    memory: Any
    first_value: Array
    tries: Array


def _minimise(loss: Callable, size: int, measurements: int, tolerance: Array) -> tuple[Array, ...]:
    """L-BFGS from the origin: the best point, its residuals, and how far the loss fell.

    `optax.lbfgs` has the same directions, but its line search would compile the solver's
    gradient three times over. Here each pass tries one point, and keeps it or steps back.
    """
    lbfgs = optax.scale_by_lbfgs(memory_size=20, scale_init_precond=False)

    def try_next(old: _Search) -> _Search:
        z = old.z + old.share * old.direction
        (value, residuals), gradient = jax.value_and_grad(loss, has_aux=True)(z)
        enough = value <= old.value + 1e-4 * old.share * (old.gradient @ old.direction)
        keep = enough & jnp.isfinite(value) & jnp.isfinite(gradient).all()
        # A step along which the loss curves downwards would spoil the memory.
        convex = (gradient - old.gradient) @ (z - old.z) > 0
        memory = jax.tree.map(lambda a, b: jnp.where(convex, a, b), old.memory, lbfgs.init(z))
        uphill, memory = lbfgs.update(gradient, memory, z)
        first_value = jnp.where(old.tries == 0, value, old.first_value)
        share = jnp.minimum(1.0, 4 * old.share)
        new = _Search(z, value, gradient, residuals, -uphill, share, memory, first_value, old.tries)
        shorter = old._replace(share=old.share / 4)
        chosen = jax.tree.map(lambda a, b: jnp.where(keep, a, b), new, shorter)
        return chosen._replace(tries=old.tries + 1)

    def unfinished(now: _Search) -> Array:
        promising = -now.share * (now.gradient @ now.direction) > tolerance
        return (now.tries == 0) | (promising & (now.tries < _MOST_EVALUATIONS))

    zeros, unknown, inf = jnp.zeros(size), jnp.full(measurements, jnp.nan), jnp.array(jnp.inf)
    memory = lbfgs.init(zeros)
    first = _Search(zeros, inf, zeros, unknown, zeros, jnp.ones(()), memory, inf, jnp.array(0))
    last = lax.while_loop(unfinished, try_next, first)
    return last.z, last.residuals, last.first_value - last.value
