"""Grouped k-fold cross-validation: orders are compared on communities left out of their fit."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import stats

from .._core.checks import require_choice
from .._core.status import Status
from .._core.streams import member_rng
from ..engine import Engine
from .baselines import baselines
from .experimental_units import ExperimentalUnits
from .forecasts import Forecast, forecast
from .least_squares import Estimate
from .problem import Problem

FEWEST_COMMUNITIES = 4
_LEAST_GAIN = 1e-4  # exact data leave only the solver's error, which must not decide

Gain = tuple[float, float, float]


@dataclass(frozen=True)
class Split:
    """Experimental units grouped into communities, and dealt into folds.

    Attributes:
        names: The communities' names.
        community: Each unit's community.
        fold: Each unit's fold, or -1 if it is never held out.
        by_species: Whether no set of species is on both sides of a fold.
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
    sets, community, names = _sets_of_species(units, species)
    by_species = len(sets) >= FEWEST_COMMUNITIES
    if not by_species:
        sets, community, names = units.present, np.arange(len(community)), units.labels
    if len(sets) < FEWEST_COMMUNITIES:
        return None
    # Dealt in order of richness, so that no fold takes all the small communities.
    dealt = np.lexsort([member_rng(seed, 0).random(len(sets)), sets.sum(axis=1)])
    fold = np.argsort(dealt) % folds
    return Split(names, community, fold[community], by_species)


def given_split(
    units: ExperimentalUnits, species: tuple[str, ...], folds: Iterable[Collection[str]]
) -> Split:
    """The user's own folds, each a list of treatments, with their replicates, or of communities."""
    known: dict[str, set[int]] = {label: {unit} for unit, label in enumerate(units.labels)}
    for treatment, unit in zip(units.row_treatment.tolist(), units.row_unit, strict=True):
        known.setdefault(treatment, set()).add(unit)
    sets, community, names = _sets_of_species(units, species)
    groups: dict[str, set[int]] = {}
    for treatment, own in known.items():  # a file's replicates are named "mix / 1", "mix / 2"
        parts = treatment.split(" / ")
        for end in range(1, len(parts)):
            groups.setdefault(" / ".join(parts[:end]), set()).update(own)
    for unit, k in enumerate(community.tolist()):
        if names[k] not in known:
            groups.setdefault(names[k], set()).add(unit)
    known = groups | known
    fold = np.full(len(units.labels), -1)
    for k, treatments in enumerate(folds):
        if isinstance(treatments, str) or not isinstance(treatments, Collection):
            raise TypeError(
                "folds must be a number, or a list of folds that each list the treatments to "
                f"hold out, such as [[{units.labels[-1]!r}]]; got the fold {treatments!r}"
            )
        for treatment in map(str, treatments):
            chosen = list(known[require_choice("A treatment in folds", treatment, known)])
            if not np.isin(fold[chosen], [-1, k]).all():
                raise ValueError(
                    f"{treatment!r} is in two folds, or is an endpoint of the same species as a "
                    "treatment in another. Hold each out once."
                )
            fold[chosen] = k
        if (fold == k).all() or not (fold == k).any():
            raise ValueError(f"Fold {k} must hold out some treatments, and leave some to fit")
    if fold.max() < 0:
        raise ValueError("folds is empty; use folds=0 to hold nothing out")
    if len(np.unique([community, fold], axis=1).T) == len(sets):
        return Split(names, community, fold, by_species=True)
    return Split(units.labels, np.arange(len(fold)), fold, by_species=False)


def _sets_of_species(
    units: ExperimentalUnits, species: tuple[str, ...]
) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    sets, community = np.unique(units.present, axis=0, return_inverse=True)
    return sets, community.ravel(), tuple("+".join(np.array(species)[row]) for row in sets)


@dataclass(frozen=True)
class Scores:
    """Root-mean-square errors on held-out communities, from order 2 up.

    Attributes:
        names: The communities' names.
        errors: A run that broke down is given the worst error of any that did not.
        broken: Which did so.
        restless: Which endpoint runs never came to rest, and were scored where they stopped.
        unconverged: Which were predicted by a fit that stopped short of a minimum.
        baselines: The errors of each baseline.
    """

    names: tuple[str, ...]
    errors: Float[np.ndarray, "orders communities"]
    broken: Bool[np.ndarray, "orders communities"]
    restless: Bool[np.ndarray, "orders communities"]
    unconverged: Bool[np.ndarray, "orders communities"]
    baselines: Mapping[str, Float[np.ndarray, " communities"]]

    @property
    def best_baseline(self) -> tuple[str, float]:
        """The name and the mean error of the baseline that predicts best."""
        means = {name: float(errors.mean()) for name, errors in self.baselines.items()}
        return min(means.items(), key=lambda item: item[1])

    def among(self, kept: Bool[np.ndarray, " communities"]) -> "Scores":
        """The scores of some communities."""
        return Scores(
            tuple(np.array(self.names)[kept].tolist()),
            self.errors[:, kept],
            self.broken[:, kept],
            self.restless[:, kept],
            self.unconverged[:, kept],
            {name: errors[kept] for name, errors in self.baselines.items()},
        )

    def gain(self, order: int, over: int) -> Gain:
        """The mean fall in error from order `over` to `order`, and its paired 95% interval."""
        gains = self.errors[over - 2] - self.errors[order - 2]
        half = stats.t.ppf(0.975, len(gains) - 1) * stats.sem(gains) if len(gains) > 1 else np.inf
        return float(gains.mean()), float(gains.mean() - half), float(gains.mean() + half)

    def preference(self) -> tuple[int, dict[tuple[int, int], Gain]]:
        """The order preferred, which must clearly beat the best below it; and the gains tested."""
        best, gains = 2, {}
        for order in range(3, len(self.errors) + 2):
            gains[order, best] = self.gain(order, best)
            if gains[order, best][1] > _LEAST_GAIN:
                best = order
        return best, gains


def held_out_forecast(problem: Problem, parts: Split, folds: Estimate, engine: Engine) -> Forecast:
    """Each unit, predicted with the parameters of the fold that left it out; NaN if none did."""
    params = np.asarray(folds.params)
    starts = np.array([problem.starts(one) for one in params])
    x0 = starts[parts.fold, np.arange(len(parts.fold))]
    out = forecast(problem, problem.theta(params)[parts.fold], x0, engine)
    for values in (out.x, out.curves):
        if values is not None:
            values[(parts.fold < 0) | (folds.status[parts.fold] == Status.FAILED)] = np.nan
    return out


def score(
    problem: Problem, parts: Split, runs: Iterable[Forecast], statuses: Iterable[np.ndarray]
) -> Scores | None:
    """Score each order's `held_out_forecast`, given how its folds' fits ended.

    None if no held-out measurement can test a prediction.
    """
    scored = problem.scored & (parts.fold >= 0)[problem.where[0]]
    if not scored.any():
        return None
    tested, community = np.unique(parts.community[problem.where[0]][scored], return_inverse=True)
    measured = problem.detectable(problem.measured)

    def by_community(predicted: np.ndarray) -> np.ndarray:
        squares = (predicted - measured)[scored] ** 2
        return np.sqrt(np.bincount(community, squares) / np.bincount(community))

    def anywhere(units: np.ndarray) -> np.ndarray:
        return np.bincount(parts.community, units)[tested] > 0

    errors, restless, unconverged = [], [], []
    for run, status in zip(runs, statuses, strict=True):
        unconverged.append(anywhere(status[parts.fold] != Status.CONVERGED))
        errors.append(by_community(problem.detectable(run.x[problem.where])))
        moving = np.isin(run.status, [Status.FLUCTUATING, Status.UNDECIDED]) & (run.times is None)
        restless.append(anywhere(moving))

    guesses = baselines(problem, parts.training)
    simple, table = {name: by_community(one) for name, one in guesses.items()}, np.array(errors)
    broken = ~np.isfinite(table)
    worst = table[~broken].max(initial=np.max(list(simple.values())))
    names = tuple(parts.names[k] for k in tested)
    return Scores(
        names,
        np.where(broken, worst, table),
        broken,
        np.array(restless),
        np.array(unconverged),
        simple,
    )
