"""The linear model that touches a fit to all the data: standard errors, leverages and tests.

The starts are projected out, so that what is said of the coefficients allows for them.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy import stats

from ..solvers.roots.stability import Numbers
from .least_squares import TUNING_ROUNDS, WIDEST_PRIOR, Estimate
from .likelihood import Misfit, misfit
from .predictors import Predictor
from .problem import Problem

# Even exact data must not pass for pinning down a direction that they do not see.
_LEAST_VARIANCE = 1e-6


class ScoreTest(NamedTuple):
    """What a fit's residuals say of the terms that it left at 0.

    Attributes:
        p: Of the F test that they are all 0; NaN if there are too few data to test it.
        largest: For each, the greatest size that it could have by itself, with 95% confidence.
    """

    p: float
    largest: Float[np.ndarray, " term"]


class Linearisation:
    """Arrays have a row for each measurement, and a column for each coefficient.

    Attributes:
        residuals: Predicted less measured; for a censored one, the working residual.
        weights: The root of each measurement's weight: 1 if exact, and 0 if not counted.
        jacobian: The derivatives of the weighted predictions, with the starts following.
    """

    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        self.problem, self.estimate = problem, estimate
        everything = np.ones(len(problem.x0), bool)
        counted, loose = problem.counted(everything), problem.loose(everything)
        with jax.enable_x64(True):
            arrays = (estimate.params, problem.target, problem.censored, estimate.variance)
            found = _linearise(problem.predictor, everything, *map(np.asarray, arrays))
            fit, rows, starts = jax.tree.map(np.nan_to_num, jax.device_get(found))
        self.weights = np.sqrt(fit.curvature) * counted
        self.residuals = fit.gradient * counted / np.maximum(self.weights, 1e-100)
        self.variance = max(float(estimate.variance), _LEAST_VARIANCE)
        self._vague = self.variance / (10 * WIDEST_PRIOR) ** 2

        rows *= self.weights[:, None]
        self.jacobian, self._start_leverage = rows.copy(), np.zeros(len(rows))
        for unit in np.flatnonzero(loose.any(axis=1)):
            mine = problem.where[0] == unit
            own = starts[mine][:, loose[unit]] * self.weights[mine, None]
            fitted = np.linalg.solve(own.T @ own + self._vague * np.eye(own.shape[1]), own.T)
            self.jacobian[mine] -= own @ (fitted @ rows[mine])
            self._start_leverage[mine] = (own * fitted.T).sum(axis=1)
        self._gram = rows.T @ self.jacobian

    def standard_errors(self) -> Float[np.ndarray, "species monomials"]:
        """Each coefficient's standard error if there were no ridge."""
        free, errors = self.problem.free, np.zeros(self.problem.free.shape)
        errors[free] = np.sqrt(self.variance * np.diag(self._inverse(free.ravel(), 0.0)))
        return errors

    def influence(
        self, ridge: Float[np.ndarray, "species monomials"]
    ) -> tuple[np.ndarray, np.ndarray, Float[np.ndarray, " measurement"]]:
        """How the free coefficients follow the data and the penalty's gradient; and leverages."""
        free = self.problem.free.ravel()
        inverse = self._inverse(free, ridge[self.problem.free])
        by_data = inverse @ self.jacobian[:, free].T
        leverage = self._start_leverage + (self.jacobian[:, free] * by_data.T).sum(axis=1)
        return by_data * self.weights, inverse, leverage

    def score_test(
        self,
        fitted: Bool[np.ndarray, "species monomials"],
        omitted: Bool[np.ndarray, "species monomials"],
    ) -> ScoreTest:
        """Rao's score test for adding the `omitted` terms to the `fitted` ones, in its F form."""
        old, new = fitted.ravel(), omitted.ravel()
        gradient, inverse = self.jacobian.T @ self.residuals, self._inverse(old, 0.0)
        cross = self._gram[np.ix_(new, old)]
        information = self._gram[np.ix_(new, new)] - cross @ inverse @ cross.T
        score = gradient[new] - cross @ inverse @ gradient[old]
        squares = self.residuals @ self.residuals - gradient[old] @ inverse @ gradient[old]
        spare = self.weights @ self.weights - self._start_leverage.sum()
        spare -= (inverse * self._gram[np.ix_(old, old)]).sum()
        if spare < 1:
            return ScoreTest(np.nan, np.full(new.sum(), np.inf))

        alone = np.maximum(np.diag(information), 0) + self._vague
        variance = max(squares / spare, _LEAST_VARIANCE)
        largest = np.abs(score) / alone + stats.t.ppf(0.95, spare) * np.sqrt(variance / alone)

        sizes, directions = np.linalg.eigh(information)
        sizes = np.maximum(sizes, 0)
        explained = ((directions.T @ score) ** 2 / (sizes + self._vague)).sum()
        rank = (sizes / (sizes + self._vague)).sum()
        if rank < 0.5 or spare - rank < 1:
            return ScoreTest(np.nan, largest)
        noise = max((squares - explained) / (spare - rank), _LEAST_VARIANCE)
        return ScoreTest(float(stats.f.sf(explained / rank / noise, rank, spare - rank)), largest)

    def _inverse(self, chosen: np.ndarray, ridge: np.ndarray | float) -> np.ndarray:
        gram = self._gram[np.ix_(chosen, chosen)]
        rounding = 1e-13 * np.abs(np.diag(gram))
        least = np.where(ridge > 0, ridge, self._vague)
        return np.linalg.inv(gram + np.diag(least + rounding))


@eqx.filter_jit
def _linearise(
    predictor: Predictor,
    used: Numbers,
    params: Numbers,
    target: Numbers,
    censored: Numbers,
    variance: Numbers,
) -> tuple[Misfit, Array, Array]:
    params, variance, last = map(jnp.asarray, (params, variance, TUNING_ROUNDS))
    values, slope, sensitivities = predictor.linearise(params, used, last, variance)
    rows, starts = (slope[:, None] * leaf[predictor.where] for leaf in sensitivities)
    return misfit(values - target, censored, variance), rows, starts
