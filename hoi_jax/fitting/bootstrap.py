"""The wild bootstrap (Wu, Ann. Statist. 14, 1261, 1986): residuals are given random factors.

Resampling rows instead would drop treatments that a designed experiment needs. The factors are
normal: with random signs, a coefficient that rests on one measurement would never move by more
than one standard error.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import stats

from .._core.streams import Stream, member_rng
from .linearisation import Linearisation

# A measurement that the fit is free to match leaves no residual to learn its noise from.
_MATCHED = 0.95
_MOST_CORRELATION, _NOTABLE_CORRELATION = 0.95, 0.3
_LARGE_TERM = 1.0  # at typical abundances it matches a typical growth rate
_LINEAR_REFITS = 399


class Resample(NamedTuple):
    """What is added to the measurements, and to the centre of the ridge."""

    noise: Float[np.ndarray, " measurement"]
    centre: Float[np.ndarray, "species monomials"]


class Refits(NamedTuple):
    """The coefficients fitted to each resample, or NaN; and the residuals' degrees of freedom."""

    thetas: Float[np.ndarray, "resample species monomials"]
    degrees_of_freedom: float

    def interval(
        self, estimate: Float[np.ndarray, "*shape"], refits: Float[np.ndarray, "resample *shape"]
    ) -> Float[np.ndarray, "2 *shape"]:
        """The 95% percentile interval of any quantity, stretched for small samples.

        On average the kth of B refits lies at the quantile k / (B + 1). Fewer than 39 do not reach
        2.5%, and the noise is itself estimated, so the stretch is from the normal quantile reached
        to Student's (after Hesterberg, Am. Stat. 69, 371, 2015). A refit that is NaN counts as
        beyond both ends.
        """
        if not self.degrees_of_freedom:
            return np.array([estimate - np.inf, estimate + np.inf])
        tail = max(0.025, 1 / (len(refits) + 1))
        stretch = stats.t.isf(0.025, self.degrees_of_freedom) / stats.norm.isf(tail)
        position = max(tail * (len(refits) + 1) - 1, 0)
        below, share = int(position), position % 1
        ends = []
        for sign in (1, -1):
            ranked = np.sort(
                np.where(np.isnan(refits), -np.inf, sign * (refits - estimate)), axis=0
            )
            reach = (1 - share) * ranked[below] + (share * ranked[below + 1] if share else 0)
            ends.append(estimate + sign * stretch * np.minimum(reach, 0))
        return np.array(ends)


class WildBootstrap:
    """Resamples of one fit.

    Attributes:
        correlation: Between successive residuals of a species in a series.
        degrees_of_freedom: Of the residuals; or if they have none, of the replicates.
    """

    def __init__(self, linear: Linearisation, seed: int) -> None:
        problem, best = linear.problem, linear.estimate
        self._linear, self._seed, self._variance = linear, seed, float(best.variance)
        self._theta, self._ridge = problem.theta(best.params), problem.theta(best.ridge)
        *_, leverage = linear.influence(self._ridge)
        spare = linear.weights @ linear.weights - leverage.sum()
        replicates = 0 if problem.is_series else (problem.units.rows >= 0).sum() - len(leverage)
        self.degrees_of_freedom = float(max(spare, 1) if spare > 0.5 else replicates)
        sizes = np.abs(linear.residuals) / np.sqrt(np.maximum(1 - leverage, 1e-3))
        sizes = np.where((leverage > _MATCHED) | problem.censored, np.sqrt(best.variance), sizes)
        self.correlation = _autocorrelation(linear)
        # The variance of a mean of AR(1) errors grows by this factor.
        sizes *= np.sqrt((1 + self.correlation) / (1 - self.correlation))
        if not problem.is_series:  # a mean is no surer than its replicates make it
            errors = problem.units.standard_errors()[problem.where]
            moved = problem.detectable(problem.measured + errors)
            sizes = np.fmax(sizes, moved - problem.detectable(problem.measured))
        self._sizes = sizes

    @property
    def notes(self) -> list[str]:
        """A warning if the noise is unknown, or far from independent."""
        if not self.degrees_of_freedom:
            return [
                "The model can match every measurement, so the noise is unknown and no interval "
                "is finite. Measure more communities or replicates."
            ]
        if self.correlation < _NOTABLE_CORRELATION:
            return []
        return [
            f"Successive residuals are correlated ({self.correlation:.2f}), so the model misses "
            "something, or the dynamics are noisy themselves. Intervals are widened for that, "
            "but only roughly."
        ]

    def resamples(self, size: int) -> list[Resample]:
        """The first `size` resamples."""
        return self._resamples(size, self._ridge)

    def linear_refits(self) -> Refits:
        """The coefficients after one Gauss-Newton step towards each of many resamples."""
        return self._step(self._ridge)

    def term_intervals(self, refits: Refits) -> Float[np.ndarray, "2 species monomials"]:
        """The intervals from `refits`, widened to include those of a fit with a weak ridge.

        Intervals under the chosen ridge are right on average, but miss the few large terms,
        which are the ones that get interpreted.
        """
        weak = self._step(np.minimum(self._ridge, self._variance / _LARGE_TERM**2))
        shrunk = refits.interval(self._theta, refits.thetas)
        unshrunk = weak.interval(np.median(weak.thetas, axis=0), weak.thetas)
        return np.array([np.minimum(shrunk[0], unshrunk[0]), np.maximum(shrunk[1], unshrunk[1])])

    def _resamples(self, size: int, ridge: np.ndarray) -> list[Resample]:
        # The ridge's centre moves too; otherwise a term that the data miss would look certain.
        problem = self._linear.problem
        prior_sd = np.sqrt(self._variance / np.where(ridge > 0, ridge, np.inf))
        prior_sd *= problem.free & ~problem.terms.own
        rngs = (member_rng(self._seed, index, Stream.FIT_BOOTSTRAP) for index in range(size))
        return [
            Resample(
                self._sizes * rng.normal(size=len(self._sizes)),
                prior_sd * rng.normal(size=prior_sd.shape),
            )
            for rng in rngs
        ]

    def _step(self, ridge: Float[np.ndarray, "species monomials"]) -> Refits:
        problem, theta = self._linear.problem, self._theta
        by_data, by_pull, _ = self._linear.influence(ridge)
        noise, centres = map(np.array, zip(*self._resamples(_LINEAR_REFITS, ridge), strict=True))
        pull = ridge * centres + (self._ridge - ridge) * (theta - problem.logistic)
        thetas = np.repeat(theta[None], _LINEAR_REFITS, axis=0)
        thetas[:, problem.free] += noise @ by_data.T + pull[:, problem.free] @ by_pull
        return Refits(np.clip(thetas, *problem.bounds), self.degrees_of_freedom)


def _autocorrelation(linear: Linearisation) -> float:
    problem = linear.problem
    exact = np.flatnonzero((linear.weights > 0) & ~problem.censored)
    unit, time, species = (index[exact] for index in problem.where)
    order = np.lexsort([time, species, unit])
    residuals = linear.residuals[exact][order]
    follows = (np.diff(unit[order]) == 0) & (np.diff(species[order]) == 0)
    # Exact data leave only the solver's error, which is smooth.
    total = max(residuals @ residuals, len(exact) * linear.variance / 2)
    return float(np.clip(residuals[1:] * follows @ residuals[:-1] / total, 0, _MOST_CORRELATION))
