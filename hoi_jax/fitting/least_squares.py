"""One penalised least-squares fit, as a task: restarts, folds and resamples are its members.

The method is Levenberg-Marquardt with a backtracking line search (Nocedal & Wright, Numerical
Optimization, 2nd ed., chapter 10). Bounds are kept by projection, with an active set (Bertsekas,
SIAM J. Control Optim. 20, 221, 1982).

A fit goes in rounds of a few iterations. After each, the noise and each order's ridge are updated
to raise the marginal likelihood (MacKay, Neural Comput. 4, 415, 1992).
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float, Int

from .._core.pytrees import select
from .._core.status import Status
from ..engine import Task
from ..solvers.roots.stability import Numbers
from .likelihood import misfit, noise_variance
from .normal_equations import cholesky, normal_equations
from .predictors import Linearised, Predictor

# Prior standard deviations, on scales where abundances and growth rates are near 1. The narrowest
# keeps an order that was shrunk away in an early round able to come back.
WIDEST_PRIOR, _NARROWEST_PRIOR = 10.0, 0.05
TUNING_ROUNDS, _TUNING_STEPS, _MOST_RISE = 8, 3, 3
# The ridge is tuned at points short of the minimum, since the minimum moves with it anyway.
_ITERATIONS_A_ROUND, _MOST_ITERATIONS = 6, 80
_SHORTEST_SHARE, _MOST_DAMPING = 1e-3, 1e4
_LEAST_VARIANCE = 1e-10  # what the solver's own error amounts to
# Gains in the loss, in units of the noise's variance, where 1 is a move of one standard error.
# An iteration has stalled if it moves each coefficient by about a hundredth of one; or by a
# twentieth, in a fit that converges slowly, as one with large residuals does.
_PATIENT_ITERATIONS, _STALLED_GAINS = np.array([12, 24]), np.array([2e-4, 3e-3])
_RETUNED_GAIN = 0.05
_UNDONE_GAIN = 0.04  # a fifth of a standard error for each coefficient, and at least 1 in all


class Start(eqx.Module):
    """What differs between fits to one data set.

    Attributes:
        params: The first parameters.
        fallback: Parameters to retreat towards if the model fails there.
        free: Which parameters may move.
        centre: What the ridge draws them towards.
        ridge: Each one's weight in the penalty.
        tuned: Whether to choose the ridge instead, by the marginal likelihood.
        variance: A first estimate of the noise's.
        target: The transformed measurements, or their limits if they are censored.
        counted: The measurements that count.
        used: The experimental units that hold them.
        first_round: 0, or `TUNING_ROUNDS` to keep the ridge and the variance as they are.
    """

    params: Float[Numbers, " parameter"]
    fallback: Float[Numbers, " parameter"]
    free: Bool[Numbers, " parameter"]
    centre: Float[Numbers, " parameter"]
    ridge: Float[Numbers, " parameter"]
    tuned: Bool[Numbers, ""]
    variance: Float[Numbers, ""]
    target: Float[Numbers, " measurement"]
    counted: Bool[Numbers, " measurement"]
    used: Bool[Numbers, " unit"]
    first_round: Int[Numbers, ""]
    n_species: int = eqx.field(static=True)


class Estimate(NamedTuple):
    """How fits ended.

    Attributes:
        params: The best parameters found.
        status: CONVERGED, UNDECIDED if a clearly better fit seems to lie nearby, or FAILED.
        score: Twice the negative log marginal likelihood, up to a constant of the data.
        ridge: The penalty's final weights.
        variance: The estimated variance of the noise.
        iterations: How many were taken.
    """

    params: Float[Numbers, "*member parameter"]
    status: Int[Numbers, "*member"]
    score: Float[Numbers, "*member"]
    ridge: Float[Numbers, "*member parameter"]
    variance: Float[Numbers, "*member"]
    iterations: Int[Numbers, "*member"]


class _Quadratic(NamedTuple):
    """Half the data's loss near a point, in the coefficients that are not held at a bound."""

    gram: Float[Array, "coefficient coefficient"]
    gradient: Float[Array, " coefficient"]
    moving: Bool[Array, " coefficient"]


class _Step(NamedTuple):
    """A step, and the fall in the loss that it promises."""

    move: Float[Array, " parameter"]
    promised: Float[Array, ""]


class _Trial(NamedTuple):
    """A point at some `share` of a step, and the fall in the loss there."""

    params: Float[Array, " parameter"]
    residuals: Float[Array, " measurement"]
    gain: Float[Array, ""]
    share: Float[Array, ""]


class _State(NamedTuple):
    params: Float[Array, " parameter"]
    ridge: Float[Array, " parameter"]
    variance: Float[Array, ""]
    damping: Float[Array, ""]
    residuals: Float[Array, " measurement"]
    quadratic: _Quadratic
    round: Int[Array, ""]
    in_round: Int[Array, ""]
    iterations: Int[Array, ""]
    done: Bool[Array, ""]


class PenalisedLeastSquares(Task):
    """Minimises the misfit plus the ridge's penalty.

    Attributes:
        predictor: The model of the measurements.
        censored: Which measurements are under the detection limit.
        groups: Each parameter's order, or 0 if it has no more than a vague prior.
        lower: Each parameter's least value.
        upper: Its greatest.
        settled_round: From this round on the predictor stays the same function.
    """

    predictor: Predictor
    censored: Bool[Numbers, " measurement"]
    groups: Int[Numbers, " parameter"]
    lower: Float[Numbers, " parameter"]
    upper: Float[Numbers, " parameter"]
    settled_round: int = eqx.field(static=True)

    def start(self, member: Start, given: None) -> _State:
        size = self.predictor.size
        return _State(
            params=jnp.asarray(member.params),
            ridge=jnp.asarray(member.ridge),
            variance=jnp.asarray(member.variance),
            damping=jnp.asarray(member.variance / 4),
            residuals=jnp.full_like(member.target, jnp.nan),
            quadratic=_Quadratic(jnp.zeros((size, size)), jnp.zeros(size), jnp.zeros(size, bool)),
            round=jnp.asarray(member.first_round),
            in_round=jnp.array(0, int),
            iterations=jnp.array(0, int),
            done=jnp.array(False),
        )

    def finished(self, state: _State) -> Bool[Array, ""]:
        return state.done | (state.iterations >= _MOST_ITERATIONS)

    def advance(self, member: Start, state: _State, steps: int | Array) -> _State:
        linearised = self.predictor.linearise(
            state.params, member.used, state.round, state.variance
        )
        residuals = jnp.where(member.counted, linearised.values - member.target, 0)
        state = state._replace(residuals=residuals, iterations=state.iterations + 1)
        retreat = jnp.where(member.free, (state.params + 3 * member.fallback) / 4, state.params)
        hopeless = jnp.abs(retreat - state.params).max() < 1e-6
        return lax.cond(
            jnp.isfinite(residuals).all(),
            lambda: self._iterate(member, state, linearised),
            lambda: state._replace(params=retreat, done=hopeless),
        )

    def result(self, member: Start, state: _State) -> Estimate:
        size, (gram, gradient, moving) = self.predictor.size, state.quadratic
        ridge, away = state.ridge[:size], (state.params - member.centre)[:size]
        free = member.free[:size]
        # A coefficient at a bound has no row in `gram`, and so adds nothing here.
        root = cholesky(gram, ridge, free)
        log_determinant = jnp.where(free, 2 * jnp.log(jnp.diag(root)) - jnp.log(ridge), 0).sum()
        count, loss = member.counted.sum(), self._loss(member, state, state.params, state.residuals)
        score = count * jnp.log(loss + count * _LEAST_VARIANCE)
        score += jnp.where(member.tuned, log_determinant, 0)

        gradient = gradient + ridge * away * moving
        step = cho_solve((cholesky(gram, ridge + state.variance, moving), True), gradient)
        undone = gradient @ step / jnp.maximum(state.variance, 1e-8)
        near = undone < jnp.maximum(1, _UNDONE_GAIN * moving.sum())
        status = jnp.where(near, Status.CONVERGED, Status.UNDECIDED)
        return Estimate(
            params=state.params,
            status=jnp.where(jnp.isfinite(score), status, Status.FAILED),
            score=jnp.where(jnp.isfinite(score), score, jnp.inf),
            ridge=state.ridge,
            variance=state.variance,
            iterations=state.iterations,
        )

    def working_bytes(self, n_species: int) -> int:
        size, samples = self.predictor.size, len(self.predictor.unit)
        return 8 * size * (size + max(samples * n_species, len(self.censored)) // 2)

    def _loss(self, member: Start, state: _State, params: Array, residuals: Array) -> Array:
        data = misfit(residuals, self.censored & member.counted, state.variance).loss
        return data.sum() + (member.free * state.ridge * (params - member.centre) ** 2).sum()

    def _iterate(self, member: Start, state: _State, linearised: Linearised) -> _State:
        quadratic, step = self._step(member, state, linearised)
        tolerance = jnp.interp(state.iterations, _PATIENT_ITERATIONS, _STALLED_GAINS)
        tolerance *= jnp.maximum(quadratic.moving.sum(), 1) * state.variance
        params, residuals, gain, share = self._search(member, state, step, tolerance)

        # Damping falls while the quadratic model holds, and rises as far as the step was cut.
        good = (share == 1) & (gain > step.promised / 2)
        held_back = good & (state.damping * step.move @ step.move > step.promised / 10)
        damping = state.damping * jnp.where(good, 1 / 5, 1.5 / share)
        damping = jnp.clip(damping, state.variance / WIDEST_PRIOR**2, _MOST_DAMPING)
        spent = (step.promised < 10 * tolerance) | (state.damping >= _MOST_DAMPING)
        stalled = (gain < tolerance) & spent & ~held_back
        settled = state.round >= self.settled_round
        retuned = (state.round > 0) & (state.in_round == 0) & settled
        retuned &= gain < jnp.maximum(_RETUNED_GAIN * state.variance, tolerance)
        last_round = retuned | (state.round >= TUNING_ROUNDS)
        round_ends = ~last_round & (stalled | (state.in_round + 1 >= _ITERATIONS_A_ROUND))

        # The quadratic is moved with the step, so that it describes the new point.
        moved = (params - state.params)[: self.predictor.size]
        state = state._replace(
            params=params,
            residuals=residuals,
            quadratic=quadratic._replace(gradient=quadratic.gradient + quadratic.gram @ moved),
            damping=damping,
            round=jnp.where(last_round, TUNING_ROUNDS, state.round + round_ends),
            in_round=jnp.where(round_ends, 0, state.in_round + 1),
            done=last_round & stalled,
        )
        updates = jnp.where(round_ends, _TUNING_STEPS, 0)
        return lax.fori_loop(0, updates, lambda _, state: self._tune(member, state), state)

    def _step(
        self, member: Start, state: _State, linearised: Linearised
    ) -> tuple[_Quadratic, _Step]:
        """The damped Gauss-Newton step, and the quadratic that it comes from."""
        size, counted = self.predictor.size, member.counted
        fit = misfit(state.residuals, self.censored & counted, state.variance)
        pull = member.free * state.ridge * (state.params - member.centre)
        diagonal = state.ridge + state.damping
        linearised = linearised._replace(slope=jnp.where(counted, linearised.slope, 0))
        system = normal_equations(
            self.predictor, linearised, fit.curvature, member.free[size:], diagonal[size:]
        )
        gradient, own = system.reduce(fit.gradient, pull[size:])

        # A coefficient that would cross a bound if it moved alone goes to the bound.
        theta, total, free = state.params[:size], gradient + pull[:size], member.free[:size]
        alone = theta - total / (jnp.diag(system.gram) + diagonal[:size])
        inside = jnp.clip(alone, self.lower[:size], self.upper[:size])
        moving = ~((alone < self.lower[:size]) | (alone > self.upper[:size])) & free
        quadratic = _Quadratic(system.gram * moving * moving[:, None], gradient * moving, moving)
        root = cholesky(quadratic.gram, diagonal[:size], moving)
        step = jnp.where(moving, -cho_solve((root, True), total * moving), free * (inside - theta))

        return quadratic, _Step(system.with_starts(step, own), own @ own - total @ step)

    def _search(self, member: Start, state: _State, step: _Step, tolerance: Array) -> _Trial:
        """The best of a few points along the step, each at the top of the last one's parabola."""
        before = self._loss(member, state, state.params, state.residuals)

        def try_next(loop: tuple[_Trial, Array]) -> tuple[_Trial, Array]:
            best, share = loop
            params = jnp.clip(state.params + share * step.move, self.lower, self.upper)
            params = jnp.where(member.free, params, state.params)
            predicted = self.predictor.predict(params, member.used, state.round, state.variance)
            residuals = jnp.where(member.counted, predicted - member.target, 0)
            gain = before - self._loss(member, state, params, residuals)
            promised = share * step.promised
            enough = (gain > promised / 2) | (best.gain > jnp.fmax(gain, 0))
            enough |= (promised < tolerance) | (share < _SHORTEST_SHARE)
            best = select(gain > best.gain, _Trial(params, residuals, gain, share), best)
            shorter = share * jnp.fmax(promised / (2 * promised - gain), 1 / 4)
            best = best._replace(share=jnp.where(best.gain > 0, best.share, share))
            return best, jnp.where(enough | ~(shorter < share), 0, shorter)

        first = _Trial(state.params, state.residuals, jnp.zeros(()), jnp.ones(()))
        return lax.while_loop(lambda loop: loop[1] > 0, try_next, (first, jnp.ones(())))[0]

    def _tune(self, member: Start, state: _State) -> _State:
        """MacKay's update of the noise and of each order's prior, on the linearised fit."""
        size, (gram, gradient, moving) = self.predictor.size, state.quadratic
        ridge, away = state.ridge[:size], (state.params - member.centre)[:size] * moving
        inverse = cho_solve((cholesky(gram, ridge, moving), True), jnp.eye(size))
        away -= inverse @ (gradient + ridge * away)
        determined = (inverse * gram).sum(axis=1)

        def by_group(values: Array) -> Array:
            return jnp.zeros(self.predictor.order + 1).at[self.groups[:size]].add(values) + 1e-9

        prior_sd = jnp.sqrt(by_group(away**2) / by_group(determined))
        prior_sd = jnp.clip(prior_sd, _NARROWEST_PRIOR, WIDEST_PRIOR).at[0].set(WIDEST_PRIOR)
        spare = (member.counted & ~self.censored).sum() - determined.sum()
        spare -= member.free[size:].sum()
        censored = self.censored & member.counted
        variance = noise_variance(state.residuals, censored, state.variance, spare)
        variance = jnp.maximum(variance, _LEAST_VARIANCE)
        # Far from the linearisation's point, shrinking a coefficient looks cheaper than it is.
        tuned = jnp.minimum(variance / prior_sd[self.groups] ** 2, _MOST_RISE * state.ridge)
        ridge = jnp.where(member.tuned, tuned, member.ridge)
        return state._replace(ridge=ridge, variance=variance)
