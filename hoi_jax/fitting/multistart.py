"""Multistart optimisation on all the data and on each fold, and the wild bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Bool, Float

from .._core.pytrees import take_rows
from .._core.streams import Stream, member_rng
from ..engine import Engine, Job, run_task
from ..ensembles.batch import Batch
from .least_squares import Estimate, PenalisedLeastSquares, Start
from .predictors import IMMIGRATION
from .problem import Problem
from .regression import equations, regress


@dataclass(frozen=True)
class Multistart:
    """A problem with the settings for solving it. A `ridge` of None is chosen from the data."""

    problem: Problem
    ridge: float | None
    seed: int
    engine: Engine

    def by_regression(
        self, order: int, subsets: Bool[np.ndarray, "subset units"]
    ) -> Float[np.ndarray, "subset parameter"]:
        """The linear least-squares fit to each subset of the units."""
        problem = self.problem
        system = equations(problem.units, problem.terms, replicates=True)
        ridge = np.where(problem.terms.own, 0, self.ridge or 0.0)
        free = problem.free_up_to(order)
        return np.array(
            [
                problem.as_params(regress(system, on, free, problem.logistic, ridge))
                for on in subsets
            ]
        )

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
        lowers = [None] * len(subsets) if below is None else below
        starts = [
            self._member(order, used, start)
            for used, lower in zip(subsets, lowers, strict=True)
            for start in self._starts(order, used, restarts, lower)
        ]
        estimates = self._run(starts, f"fit order {order}")
        best = estimates.score.reshape(-1, restarts).argmin(axis=1)
        best += restarts * np.arange(len(subsets))
        return take_rows(estimates, best), take_rows(estimates, slice(restarts))

    def resample(self, best: Estimate, size: int) -> Estimate:
        """Refit to data moved by the residuals, with random signs: the wild bootstrap.

        Resampling rows instead would drop units that a designed experiment needs.
        """
        problem = self.problem
        sizes = np.abs(best.residuals) / np.sqrt(np.maximum(1 - best.leverage, 1e-3))
        # A measurement that the fit is free to match leaves no residual to learn its noise from.
        sizes = np.where(best.leverage > 0.95, np.sqrt(best.variance), sizes)
        if problem.units.times is None:  # a mean is no surer than its replicates make it
            errors = problem.units.standard_errors()[problem.where]
            sizes = np.fmax(sizes, problem.transform(problem.measured + errors) - problem.target)
        # The ridge's centre moves too; otherwise a term that the data miss would look certain.
        spread = np.sqrt(best.variance / np.where(best.ridge > 0, best.ridge, np.inf))
        spread *= problem.groups > 0

        def resampled(index: int) -> Start:
            rng = member_rng(self.seed, index, Stream.FIT_BOOTSTRAP)
            return Start(
                start=best.params,
                fallback=best.params,
                free=problem.as_params(problem.free, True),
                centre=problem.as_params(problem.logistic) + spread * rng.normal(size=len(spread)),
                ridge=best.ridge,
                tuned=np.array(False),
                target=problem.target + sizes * rng.choice([-1, 1], len(sizes)),
                used=np.ones(len(problem.x0), bool),
                first_round=np.array(self._settled_round),
                n_species=len(problem.free),
            )

        return self._run([resampled(index) for index in range(size)], "bootstrap")

    def _starts(
        self, order: int, used: np.ndarray, restarts: int, lower: np.ndarray | None
    ) -> list[np.ndarray]:
        """A regression; the order below, or no interactions; then scattered regressions."""
        problem = self.problem
        system, free = equations(problem.units, problem.terms), problem.free_up_to(order)
        around = problem.logistic if lower is None else problem.theta(lower)

        def regressed(ridge: float) -> np.ndarray:
            weights = np.where(problem.terms.own, 1e-4, ridge)
            return problem.as_params(regress(system, used, free, around, weights))

        starts = [regressed(0.01), problem.as_params(around)]
        if lower is not None:
            starts = [lower, regressed(0.1)]
        for index in range(2, restarts):
            rng = member_rng(self.seed, index, Stream.FIT_RESTART)
            start = regressed(10 ** rng.uniform(-3, 1))
            scatter = rng.normal(size=len(start)) * problem.as_params(free)
            starts.append(start + 0.2 * scatter * (np.abs(start) + 1 / len(free)))
        return starts[:restarts]

    def _member(self, order: int, used: np.ndarray, start: np.ndarray) -> Start:
        problem = self.problem
        # A ridge that is to be tuned only needs to keep the first round tame.
        interactions, others = (0.05, 1e-3) if self.ridge is None else (self.ridge, 0.0)
        plain = problem.as_params(problem.logistic)
        free = problem.as_params(problem.free_up_to(order), True)
        free[problem.free.size :] = used[problem.loose[0]]
        return Start(
            start=start,
            fallback=plain,
            free=free,
            centre=plain,
            ridge=np.where(problem.groups > 0, interactions, others),
            tuned=np.array(self.ridge is None),
            target=problem.target,
            used=used,
            first_round=np.array(0),
            n_species=len(problem.free),
        )

    @property
    def _settled_round(self) -> int:
        """From this round on the predictions stay the same function of the parameters."""
        return len(IMMIGRATION) - 1 if self.problem.units.times is None else 0

    def _run(self, starts: Sequence[Start], label: str) -> Estimate:
        members = jax.tree.map(lambda *leaves: np.stack(leaves), *starts)
        task = PenalisedLeastSquares(
            self.problem.predictor(), self.problem.groups, self._settled_round
        )
        problem = self.problem
        settings = {
            "order": problem.terms.order,
            "measurements": problem.where,
            "offset": problem.offset,
            "log_errors": problem.logs,
            "x0": problem.x0,
            "times": problem.units.times,
            "fitted_starts": problem.loose,
            "groups": problem.groups,
        }
        job = Job("fit", 1, settings)
        return run_task(
            task, Batch(members, (len(starts),)), job=job, engine=self.engine, label=label
        )
