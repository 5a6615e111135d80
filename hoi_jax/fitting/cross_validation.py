"""Grouped k-fold cross-validation: orders are compared on communities left out of their fit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import stats

from .._core.status import Status
from .._core.streams import member_rng
from ..engine import Engine
from .experimental_units import ExperimentalUnits
from .forecasts import forecast
from .problem import Problem

FEWEST_COMMUNITIES = 4


@dataclass(frozen=True)
class Split:
    """Experimental units grouped into communities, and communities dealt into folds.

    Attributes:
        names: The communities' names.
        community: Each unit's community.
        fold: Each unit's fold.
        by_species: Whether a community is a set of species, rather than one treatment.
    """

    names: tuple[str, ...]
    community: Int[np.ndarray, " units"]
    fold: Int[np.ndarray, " units"]
    by_species: bool

    @property
    def training(self) -> Bool[np.ndarray, "folds units"]:
        """The units that each fold's model is fitted to."""
        return self.fold != np.arange(self.fold.max() + 1)[:, None]


def split(
    units: ExperimentalUnits, species: tuple[str, ...], folds: int, seed: int
) -> Split | None:
    """Units with the same species stay together. None if there are too few to hold any out."""
    sets, community = np.unique(units.present, axis=0, return_inverse=True)
    names = tuple("+".join(np.array(species)[members]) for members in sets)
    by_species = len(sets) >= FEWEST_COMMUNITIES
    if not by_species:
        sets, community, names = units.present, np.arange(len(community)), units.labels
    if len(sets) < FEWEST_COMMUNITIES:
        return None
    # Dealt in order of richness, so that no fold takes all the small communities.
    dealt = np.lexsort([member_rng(seed, 0).random(len(sets)), sets.sum(axis=1)])
    fold = np.argsort(dealt) % folds
    return Split(names, community.ravel(), fold[community.ravel()], by_species)


@dataclass(frozen=True)
class Scores:
    """Root-mean-square errors on held-out communities, from order 2 up.

    Attributes:
        errors: A run that broke down is given the worst error of any that did not.
        broken: Which did so.
        restless: Which endpoint runs never came to rest, and were scored where they stopped.
        baseline: The error of predicting each species by its mean in the other folds.
    """

    errors: Float[np.ndarray, "orders communities"]
    broken: Bool[np.ndarray, "orders communities"]
    restless: Bool[np.ndarray, "orders communities"]
    baseline: Float[np.ndarray, " communities"]

    def gain(self, order: int, over: int) -> tuple[float, float, float]:
        """The mean fall in error from order `over` to `order`, and its paired 95% interval."""
        gains = self.errors[over - 2] - self.errors[order - 2]
        half = stats.t.ppf(0.975, len(gains) - 1) * stats.sem(gains)
        return gains.mean(), gains.mean() - half, gains.mean() + half

    def verdict(self) -> tuple[int, dict[tuple[int, int], tuple[float, float, float]]]:
        """The order preferred, which must clearly beat the best below it; and the gains tested."""
        best, gains = 2, {}
        for order in range(3, len(self.errors) + 2):
            gains[order, best] = self.gain(order, best)
            # Exact data leave only the solver's error, which must not decide.
            if gains[order, best][1] > 1e-4:
                best = order
        return best, gains


def score(problem: Problem, parts: Split, fits: Mapping[int, np.ndarray], engine: Engine) -> Scores:
    """Predict each unit with the parameters, in `fits[order]`, of the fold that left it out."""
    unit, time, species = problem.where
    # A series is run from its first sample, so that is no prediction.
    scored = (time > 0) | (problem.units.times is None)
    community, size = parts.community[unit][scored], len(parts.names)

    def by_community(predicted: np.ndarray) -> np.ndarray:
        squares = (predicted - problem.target)[scored] ** 2
        return np.sqrt(np.bincount(community, squares, size) / np.bincount(community, None, size))

    errors, restless = [], []
    for params in fits.values():
        run = forecast(problem, params[parts.fold], problem.x0, engine)
        errors.append(by_community(problem.transform(run.x[problem.where])))
        moving = np.isin(run.status, [Status.FLUCTUATING, Status.UNDECIDED]) & (run.times is None)
        restless.append(np.bincount(parts.community, moving, size) > 0)

    guess = np.zeros_like(problem.target)
    for used in parts.training:
        known = used[unit] & scored
        for i in np.unique(species[~used[unit]]):
            pool = known & (species == i) if (species[known] == i).any() else known
            guess[~used[unit] & (species == i)] = problem.target[pool].mean()
    baseline, table = by_community(guess), np.array(errors)
    broken = ~np.isfinite(table)
    worst = table[~broken].max(initial=baseline.max())
    return Scores(np.where(broken, worst, table), broken, np.array(restless), baseline)
