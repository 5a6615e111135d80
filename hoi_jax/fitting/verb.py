"""The verb `fit`."""

from typing import Any, Literal

import numpy as np

from .._core.checks import require_choice, require_count, require_number
from .._core.pytrees import take_rows
from .._core.status import Status
from ..engine import Engine
from ..engine.settings import as_engine
from ..tensors import monomials
from . import cross_validation
from .experimental_units import arrange, listed
from .forecasts import forecast
from .least_squares import Estimate
from .multistart import Multistart
from .observations import Observations
from .problem import Problem
from .regression import equations, unidentified
from .report import Fit, held_out_notes, identification_notes, term_table
from .terms import Fixed, Terms, as_lotka_volterra

# The optimiser factors a matrix with a row and a column for each parameter.
MOST_PARAMETERS = {"dynamics": 5_000, "regression": 200_000}
_FEWEST_RESAMPLES = 20


def fit(
    data: Observations,
    order: int = 2,
    *,
    fixed: Fixed | None = None,
    repeated_indices: bool = True,
    ridge: float | Literal["auto"] = "auto",
    errors: Literal["auto", "log", "linear"] = "auto",
    x0: Literal["fitted", "observed"] = "fitted",
    method: Literal["dynamics", "regression"] = "dynamics",
    restarts: int = 3,
    folds: int = 5,
    bootstrap: int = 0,
    seed: int = 0,
    engine: Engine | None = None,
) -> Fit:
    r"""Fit $\dot x = x (r + Ax + Bxx + \dots)$ to time series or endpoints.

    Every order from 2 to `order` is fitted, and scored on communities left out of its fit.

    Args:
        data: From `read_observations`, or an `Observations`.
        order: The most species in one interaction: 2 for r and A, 3 for B too, and so on.
        fixed: Coefficients to hold, in the data's units. A key is the species affected and
            then those that act, by name or index: `{"a": 0.5, ("a", "b"): 0}` holds a's growth
            rate and b's effect on a. `("a", "b", "c")` is B[a, b, c] + B[a, c, b].
        repeated_indices: Whether a higher-order term may name a species twice.
        ridge: The weight on the squared interactions, in units in which abundances and growth
            rates are near 1. "auto" chooses one for each order from the data (for a regression,
            0). Growth rates and A's diagonal are not shrunk.
        errors: Least squares on logs, or on abundances over each species' typical one.
            "auto" is "log" for time series and "linear" for endpoints.
        x0: Whether a series' start is fitted, or is its first sample, as for a known inoculum.
        method: "dynamics" matches the model's trajectories or end states to the data.
            "regression" is linear least squares on growth rates: quick, but biased.
        restarts: How many starting values each fit is tried from.
        folds: Into how many groups communities are split for holding out; 0 for none.
        bootstrap: How many refits give the 95% intervals; 0 for none, or at least 20.
        seed: For the restarts, folds and resamples.
        engine: Where and how to compute.

    Example:
        >>> data = hoi.Observations(["a", "b"], [[2, 0], [0, 4], [1, 2]])
        >>> hoi.fit(data, method="regression").model.A.round(3)
        array([[-0.5 , -0.25],
               [-0.5 , -0.25]])
    """
    engine, order = as_engine(engine), require_count("order", order, 2)
    restarts, seed = require_count("restarts", restarts), require_count("seed", seed, 0)
    folds = _none_or_enough("folds", folds, 2)
    bootstrap = _none_or_enough("bootstrap", bootstrap, _FEWEST_RESAMPLES)
    if require_choice("method", method, MOST_PARAMETERS) == "regression" and bootstrap:
        raise ValueError("Bootstrap intervals need method='dynamics'; a regression is biased")
    if engine.precision != "float64":
        raise ValueError("Fitting needs float64; leave the engine's precision at its default")
    if isinstance(ridge, str):
        require_choice("ridge, unless a number,", ridge, ["auto"])
    weight = None if ridge == "auto" else require_number("ridge", ridge, at_least=0)
    problem = _pose(data, order, fixed, repeated_indices, errors, x0, MOST_PARAMETERS[method])

    parts = cross_validation.split(problem.units, data.species, folds, seed) if folds else None
    subsets = np.vstack([np.ones(len(problem.x0), bool), *(parts.training if parts else [])])
    multistart, notes = Multistart(problem, weight, seed, engine), list(problem.notes)
    fits: dict[int, np.ndarray] = {}
    best, extras = None, {}
    if method == "regression":
        notes.append(
            "This is a regression, which is biased by noise, and by samples between which "
            "abundances change much. method='dynamics' is not."
        )
    for k in range(2, order + 1):
        if method == "regression":
            fits[k] = multistart.by_regression(k, subsets)
            continue
        estimates, tried = multistart.by_dynamics(k, subsets, restarts, fits.get(k - 1))
        fits[k], best = estimates.params, take_rows(estimates, 0)
        extras["restart_status"] = tried.status
        notes += _convergence_notes(k, estimates, tried, final=k == order)

    if parts is not None:
        scores = cross_validation.score(problem, parts, {k: p[1:] for k, p in fits.items()}, engine)
        extras |= _comparison(parts, scores)
        notes += held_out_notes(parts, scores)
    elif folds:
        notes.append(
            f"With fewer than {cross_validation.FEWEST_COMMUNITIES} communities or series none "
            "is held out, so nothing shows how well the model predicts, or which order is better."
        )

    resampled = None
    if best is not None and bootstrap:
        refits = multistart.resample(best, bootstrap)
        extras["bootstrap_status"] = refits.status
        if (worked := refits.status != Status.FAILED).any():
            resampled = problem.coefficients(refits.params[worked])
            extras["bootstrap"] = as_lotka_volterra(resampled, order, data.species)
    return _report(data, problem, fits[order][0], best, resampled, notes, extras, engine)


def _none_or_enough(name: str, value: Any, fewest: int) -> int:
    if 0 < (count := require_count(name, value, 0)) < fewest:
        raise ValueError(f"{name} must be 0, for none, or at least {fewest}; got {count}")
    return count


def _pose(
    data: Observations,
    order: int,
    fixed: Fixed | None,
    repeated_indices: bool,
    errors: str,
    x0: str,
    most_parameters: int,
) -> Problem:
    if not isinstance(data, Observations):
        raise TypeError(
            "data must come from hoi.read_observations(path) or hoi.Observations(species, "
            f"abundances, ...); got {type(data).__name__}"
        )
    require_choice("errors", errors, ["auto", "log", "linear"])
    require_choice("x0", x0, ["fitted", "observed"])
    n = len(data.species)

    def require_few(count: int) -> None:
        if count > most_parameters:
            raise ValueError(
                f"Order {order} for {n} species has {count:,} parameters, and the limit is "
                f"{most_parameters:,}. Use a lower order or fewer species, x0='observed', or "
                "method='regression', which takes more."
            )

    require_few(size := n * monomials.count(n + 1, order - 1))
    terms = Terms(data.species, order)
    held = terms.held(fixed)
    if not repeated_indices:
        held[terms.repeated & np.isnan(held)] = 0
    logs = errors == "log" or (errors == "auto" and data.times is not None)
    problem = Problem(arrange(data), terms, held, logs=logs, fit_starts=x0 == "fitted")
    require_few(size + len(problem.loose[0]))
    return problem


def _convergence_notes(
    order: int, estimates: Estimate, tried: Estimate, *, final: bool
) -> list[str]:
    if estimates.status[0] == Status.FAILED:
        raise ValueError(
            f"No fit of order {order} could start: from every starting value the model blew up "
            "or found no rest. Check the signs and units in `fixed` (negative harms), or use "
            "more restarts."
        )
    notes = []
    short = estimates.status != Status.CONVERGED
    where = ["on all the data"] * bool(final and short[0])
    where += [f"in {short[1:].sum()} of {len(short) - 1} folds"] * bool(short[1:].any())
    if where:
        notes.append(
            f"Order {order} stopped short of a smooth minimum {' and '.join(where)}, as happens "
            "where a community's outcome would jump to another state. Compare other seeds, or "
            "use more restarts."
        )
    # Scores are twice a negative log likelihood, so a difference of 2 is slight.
    if final and len(tried.score) > 1 and np.sort(tried.score)[1] > tried.score.min() + 2:
        notes.append("Only one restart reached the best fit; more restarts may find a better one.")
    return notes


def _comparison(parts: cross_validation.Split, scores: cross_validation.Scores) -> dict[str, Any]:
    preferred, gains = scores.verdict()
    return {
        "held_out_error": dict(enumerate(scores.errors.mean(axis=1).tolist(), start=2)),
        "baseline_error": float(scores.baseline.mean()),
        "gains": gains,
        "preferred_order": preferred,
        "communities": parts.names,
        "community_error": scores.errors,
    }


def _report(
    data: Observations,
    problem: Problem,
    params: np.ndarray,
    best: Estimate | None,
    resampled: np.ndarray | None,
    notes: list[str],
    extras: dict[str, Any],
    engine: Engine,
) -> Fit:
    units, values, x0 = problem.units, problem.coefficients(params), problem.starts(params)
    loose = unidentified(equations(units, problem.terms), problem.free)
    weak = np.zeros_like(loose) if best is None else problem.theta(best.uncertainty) > 1
    table = term_table(problem, values, resampled, loose, weak)
    run = forecast(problem, params, x0, engine)
    residuals = problem.transform(run.x[problem.where]) - problem.target
    bad = (
        np.isnan(run.x).any(axis=(1, 2))
        if data.times is not None
        else run.status != Status.CONVERGED
    )
    if bad.any():
        notes.append(
            f"Simulated, the fitted model diverges, fails or finds no rest in {bad.sum()} of its "
            f"own treatments ({listed(np.array(units.labels)[bad])})."
        )
    observed = units.means()
    return Fit(
        species=data.species,
        model=as_lotka_volterra(values, problem.terms.order, data.species),
        order=problem.terms.order,
        data=data,
        status=Status.CONVERGED if best is None else Status(best.status),
        errors="log" if problem.logs else "linear",
        rmse=float(np.sqrt(np.mean(residuals**2))),
        terms=table,
        identified=not (loose | weak).any(),
        notes=(*identification_notes(table), *notes),
        treatments=units.labels,
        x0=x0 * units.scale,
        observed=observed * units.scale,
        predicted=run.x * units.scale,
        t0=None if units.times is None else units.origins,
        sampled=None if units.times is None else units.times / units.rate,
        times=run.times,
        trajectory=run.curves,
        **extras,
    )
