"""Predictions that need no model of the dynamics, and that a model ought to beat."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from .problem import Problem

_RIDGES = np.logspace(-4, 3, 15)  # from least squares to the mean, for predictors of 0 or 1

Measurements = Float[np.ndarray, " measurement"]
Chosen = Bool[np.ndarray, " measurement"]
Baseline = Callable[[Problem, Measurements, Chosen, Chosen], np.ndarray]


def baselines(
    problem: Problem, training: Bool[np.ndarray, "fold units"]
) -> dict[str, Measurements]:
    """By name, each baseline's prediction of every held-out measurement, transformed."""
    methods: dict[str, Baseline] = {"species' means": _mean}
    if problem.is_series:
        methods["mean at each time"] = _mean_at_each_time
    else:
        methods["ridge on presence"] = _ridge_on_presence
    unit, _, species = problem.where
    values = problem.detectable(problem.measured)
    guesses = {name: np.full(len(values), np.nan) for name in methods}
    for used in training:
        known = used[unit] & problem.scored
        for i in np.unique(species[~used[unit]]):
            own, wanted = known & (species == i), ~used[unit] & (species == i)
            for name, method in methods.items():
                if own.any():
                    guesses[name][wanted] = method(problem, values, own, wanted)
                else:  # on these scales every species' typical abundance is 1
                    guesses[name][wanted] = problem.transform(np.ones(1))
    floor = problem.detectable(np.zeros(len(values)))
    return {name: np.maximum(guess, floor) for name, guess in guesses.items()}


def _mean(problem: Problem, values: Measurements, known: Chosen, wanted: Chosen) -> np.ndarray:
    return values[known].mean()


def _mean_at_each_time(
    problem: Problem, values: Measurements, known: Chosen, wanted: Chosen
) -> np.ndarray:
    """The mean of the series that span each time, interpolated; or of all, if none does."""
    assert problem.units.times is not None
    unit, times = problem.where[0], problem.units.times[problem.where[:2]]
    at, slack = times[wanted], 1e-9 * times.max()
    curves, spans = [], []
    for one in np.unique(unit[known]):
        mine = known & (unit == one)
        grid, index = np.unique(times[mine], return_inverse=True)
        curves.append(np.interp(at, grid, np.bincount(index, values[mine]) / np.bincount(index)))
        spans.append((grid[0] - slack <= at) & (at <= grid[-1] + slack))
    return np.average(curves, axis=0, weights=spans | ~np.any(spans, axis=0))


def _ridge_on_presence(
    problem: Problem, values: Measurements, known: Chosen, wanted: Chosen
) -> np.ndarray:
    """Ridge regression on who was added, with the ridge that leave-one-out validation prefers."""
    presence = problem.units.present[problem.where[0]].astype(float)
    presence -= presence[known].mean(axis=0)
    mean = values[known].mean()
    left, singular, right = np.linalg.svd(presence[known], full_matrices=False)
    projected = left.T @ (values[known] - mean)
    kept = singular**2 / (singular**2 + _RIDGES[:, None])
    residuals = values[known] - mean - (kept * projected) @ left.T
    leverage = 1 / known.sum() + kept @ (left**2).T
    ridge = _RIDGES[((residuals / np.maximum(1 - leverage, 1e-12)) ** 2).sum(axis=1).argmin()]
    return mean + presence[wanted] @ right.T @ (singular * projected / (singular**2 + ridge))
