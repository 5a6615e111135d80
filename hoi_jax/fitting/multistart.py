"""Multistart optimisation on all the data and on each fold, and refits to resampled data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import Bool, Float

from .._core.pytrees import take_rows
from .._core.status import Status
from .._core.streams import Stream, member_rng
from ..engine import Engine, Job, run_task
from ..ensembles.batch import Batch
from .bootstrap import Resample
from .least_squares import TUNING_ROUNDS, Estimate, PenalisedLeastSquares, Start
from .predictors import IMMIGRATION
from .problem import Problem
from .regression import Equations, equations, regress

# Until they are tuned: errors of about 30%, and ridges that only keep the first round tame.
_FIRST_VARIANCE, _FIRST_RIDGE, _FIRST_VAGUE_RIDGE = 0.1, 0.05, 1e-3
_SCATTER = 0.2  # of each coefficient's size, between restarts


@dataclass(frozen=True)
class Multistart:
    """A problem with the settings for solving it. A `ridge` of None is chosen from the data."""

    problem: Problem
    ridge: float | None
    seed: int
    engine: Engine

    def by_regression(self, order: int, subsets: Bool[np.ndarray, "subset units"]) -> Estimate:
        """The linear least-squares fit to each subset of the experimental units."""
        problem = self.problem
        system = equations(problem.units, problem.terms, replicates=True)
        ridge = np.where(problem.terms.own, 0, self.ridge or 0.0)
        shared = (problem.free_up_to(order), problem.logistic, ridge, problem.bounds)
        params = np.array([problem.as_params(regress(system, used, *shared)) for used in subsets])
        status, unknown = np.full(len(params), Status.CONVERGED), np.full(len(params), np.nan)
        return Estimate(params, status, unknown, np.zeros_like(params), unknown, 0 * status)

    def by_dynamics(
        self,
        order: int,
        subsets: Bool[np.ndarray, "subset units"],
        restarts: int,
        below: Float[np.ndarray, "subset parameter"] | None,
    ) -> tuple[Estimate, Estimate]:
        """The best fit to each subset of the units, and every restart on the first subset.

        A subset's starts come from its own units alone, and from its fit of the order `below`.
        """
        system = equations(self.problem.units, self.problem.terms)
        lowers = [None] * len(subsets) if below is None else below
        starts = [
            self._start(order, used, params)
            for used, lower in zip(subsets, lowers, strict=True)
            for params in self._first_params(system, order, used, restarts, lower)
        ]
        estimates = self._run(starts, f"fit order {order}")
        best = estimates.score.reshape(-1, restarts).argmin(axis=1)
        best += restarts * np.arange(len(subsets))
        return take_rows(estimates, best), take_rows(estimates, slice(restarts))

    def with_held_out_starts(
        self, folds: Estimate, training: Bool[np.ndarray, "fold units"]
    ) -> Estimate:
        """The folds' fits, with the unknown starts of their held-out series fitted too.

        The coefficients stay as they are, and the measurements that are used are not scored.
        """
        problem = self.problem
        if not problem.anchors.any():
            return folds
        starts = [
            replace(
                self._refit(take_rows(folds, k), ~used),
                free=problem.as_params(np.zeros_like(problem.free), problem.loose(~used)),
                counted=problem.anchors & ~used[problem.where[0]],
                used=~used & problem.unknown.any(axis=1),
            )
            for k, used in enumerate(training)
        ]
        return folds._replace(params=self._run(starts, "held-out starts").params)

    def refit(self, best: Estimate, resamples: Iterable[Resample]) -> Estimate:
        """Fit each resample, from the fit to the data themselves."""
        problem = self.problem
        start = self._refit(best, np.ones(len(problem.x0), bool))
        starts = [
            replace(
                start,
                target=problem.target + noise,
                centre=problem.as_params(problem.logistic + centre),
            )
            for noise, centre in resamples
        ]
        return self._run(starts, "bootstrap")

    def _first_params(
        self,
        system: Equations,
        order: int,
        used: Bool[np.ndarray, " units"],
        restarts: int,
        lower: Float[np.ndarray, " parameter"] | None,
    ) -> list[np.ndarray]:
        """A regression; the order below, or no interactions; then scattered regressions."""
        problem, free = self.problem, self.problem.free_up_to(order)
        around = problem.logistic if lower is None else problem.theta(lower)

        def regressed(ridge: float) -> np.ndarray:
            weights = np.where(problem.terms.own, 1e-4, ridge)
            return regress(system, used, free, around, weights, problem.bounds)

        thetas = [regressed(0.01), around] if lower is None else [around, regressed(0.1)]
        for index in range(2, restarts):
            rng = member_rng(self.seed, index, Stream.FIT_RESTART)
            theta = regressed(10 ** rng.uniform(-3, 1))
            scatter = _SCATTER * rng.normal(size=free.shape) * (np.abs(theta) + 1 / len(free))
            thetas.append(np.clip(theta + free * scatter, *problem.bounds))
        params = [problem.as_params(theta) for theta in thetas[:restarts]]
        return params if lower is None else [lower, *params[1:]]

    def _start(self, order: int, used: np.ndarray, params: np.ndarray) -> Start:
        problem, tuned = self.problem, self.ridge is None
        interactions, others = (
            (_FIRST_RIDGE, _FIRST_VAGUE_RIDGE) if tuned else (self.ridge or 0.0, 0.0)
        )
        logistic = problem.as_params(problem.logistic)
        return Start(
            params=params,
            fallback=logistic,
            free=problem.as_params(problem.free_up_to(order), problem.loose(used)),
            centre=logistic,
            ridge=np.where(problem.groups > 0, interactions, others),
            tuned=np.array(tuned),
            variance=np.array(_FIRST_VARIANCE),
            target=problem.target,
            counted=problem.counted(used),
            used=used,
            first_round=np.array(0),
            n_species=len(problem.free),
        )

    def _refit(self, estimate: Estimate, used: np.ndarray) -> Start:
        """A start at `estimate`, which keeps its ridge and its noise."""
        return replace(
            self._start(self.problem.terms.order, used, np.asarray(estimate.params)),
            fallback=estimate.params,
            ridge=estimate.ridge,
            tuned=np.array(False),
            variance=np.asarray(estimate.variance),
            first_round=np.array(TUNING_ROUNDS),
        )

    def _run(self, starts: Sequence[Start], label: str) -> Estimate:
        problem = self.problem
        members = jax.tree.map(lambda *leaves: np.stack(leaves), *starts)
        task = PenalisedLeastSquares(
            problem.predictor,
            problem.censored,
            problem.groups,
            problem.as_params(problem.bounds[0], -np.inf),
            problem.as_params(problem.bounds[1], np.inf),
            settled_round=0 if problem.is_series else len(IMMIGRATION) - 1,
        )
        settings = {
            "order": problem.terms.order,
            "measurements": problem.where,
            "censored": problem.censored,
            "floor": problem.floor,
            "log_errors": problem.logs,
            "x0": problem.x0,
            "timelines": [list(line) for line in problem.units.timelines],
            "bounds": problem.bounds,
        }
        batch, job = Batch(members, (len(starts),)), Job("fit", 2, settings)
        return run_task(task, batch, job=job, engine=self.engine, label=label)
