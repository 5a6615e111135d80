"""Today's jobs, as the work that release 0.1.0 would have handed to its engine.

`fit` is left out, since its fits are now made in another way and hold other arrays.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import diffrax
import numpy as np

from ...ensembles.base import Ensemble
from ..fingerprint import Identity
from .communities import describe, extinct_below, is_neutral, member_bytes
from .digest import Named, NotInFormat1, function, instance, partial

_NEVER = 2**30


class Work(NamedTuple):
    """What was applied to each chunk, and the names of its results in the order of the files."""

    function: Named
    results: list[str]
    had_other_default: bool = False


class _Settings:
    """A job's settings, which notes those that have been read."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._all, self.unread = settings, dict(settings)

    def __call__(self, name: str, default: Any = None) -> Any:
        self.unread.pop(name, None)
        return default if self._all.get(name) is None else self._all[name]


def describe_job(identity: Identity) -> tuple[tuple[object, ...], Work]:
    """All that went into the digest, and what the chunks hold."""
    job, precision, ensemble, indices, given = identity
    if job.name not in _JOBS:
        raise NotInFormat1
    searching = job.name.startswith("critical_strength")
    settings = _Settings(job.settings)
    work = _JOBS[job.name](settings, ensemble, precision)
    if not all(is_neutral(name, value) for name, value in settings.unread.items()):
        raise NotInFormat1
    members = instance("_Scalable", describe(ensemble)) if searching else describe(ensemble)
    if job.name == "critical_strength/integration":
        if given[1] is not None:  # the search took no starts then
            raise NotInFormat1
        given = Named("Bracket", *given[0])
    return (precision, work.function, members, indices, given), work


def _rules(setting: _Settings, ensemble: Ensemble, precision: str) -> tuple[Named, int, bool]:
    """The solver's options, the steps before a test for stiffness, and whether a run records."""
    times, solver, single = setting("times"), setting("solver"), precision == "float32"
    tight = times is not None and solver is None
    rtol = setting("rtol", 1e-5 if single else 1e-9 if tight else 1e-6)
    t_max = float(setting("t_max", 1e4 if times is None else times[-1]))
    if by_entropy := setting("stopping") == "entropy":
        times = np.arange(math.ceil(t_max), dtype=float)
    if times is not None and times[-1] < t_max:
        times = np.append(times, t_max)
    records, step_size = 0 if times is None else len(times), setting("step_size")
    rules = instance(
        "Rules",
        diffrax.Tsit5(scan_kind="lax") if solver is None else solver,
        _number(rtol),
        _number(t_max),
        np.asarray(min(setting("max_steps", 100_000) + records, _NEVER), np.int32),
        None if step_size is None else _number(step_size),
        _number(setting("rest_tolerance", 1e-4)),
        _number(setting("extinct_below", extinct_below(ensemble))),
        _number(setting("diverged_above", 1e9 if single else 1e15)),
        np.asarray(bool(setting("stop_at_extinction"))),
        times,
        by_entropy,
    )
    steps = records + int(np.clip(5e9 / max(member_bytes(ensemble), 1), 1000, 10_000))
    tested = solver is None and ensemble.n_species <= 3000
    return rules, steps if tested else _NEVER, times is not None


def _number(value: Any) -> np.ndarray:
    if not isinstance(value, int | float | np.number) and np.shape(value) != ():
        raise NotInFormat1
    return np.asarray(value, float)


def _simulate(setting: _Settings, ensemble: Ensemble, precision: str) -> Work:
    rules, steps, records = _rules(setting, ensemble, precision)
    skips = steps < _NEVER and not records and not setting("stop_at_extinction")
    pauses = np.asarray(0.02 if skips else 0.0), np.asarray(1000 if skips else steps, np.int32)
    kept = len(setting("times", ()))
    task, horizon = instance("_Integrate", rules, *pauses), _number(setting("t_max", np.inf))
    results = "x survivors feasible status unstable growth t steps" + " trajectory" * bool(kept)
    return Work(partial("_simulate_chunk", task, horizon, kept), _keys(results))


def _grid(setting: _Settings) -> Named:
    low, high = map(float, setting("bracket", (1e-8, 1e8)))
    top = math.ceil(math.log(high / low) / math.log1p(setting("resolution")))
    step = _number(math.log(high / low) / top)
    return instance("Ladder", _number(low), step, np.asarray(top, np.int32), setting("path"))


def _continuation(setting: _Settings, ensemble: Ensemble, precision: str) -> Work:
    task = instance("_Guess", _rules(setting, ensemble, precision)[0], _grid(setting))
    return Work(partial("_guess_chunk", task), ["0"])


def _integration(setting: _Settings, ensemble: Ensemble, precision: str) -> Work:
    rules, steps, _ = _rules(setting, ensemble, precision)
    windows = Named("Windows", *setting("windows"))
    task = instance("_Narrow", rules, _grid(setting), windows, np.asarray(steps, np.int32))
    return Work(partial("_narrow_chunk", task), ["0", "1", "2", "3"])


def _birth_death(setting: _Settings, ensemble: Ensemble, precision: str) -> Work:
    stops = np.append(setting("times", []), setting("t_max", 1e4))
    task = instance("_Live", stops, np.asarray(setting("stop_at_extinction")))
    arguments = setting("n_individuals"), setting("seed"), setting("random_start")
    results = "counts x survivors feasible status first_extinction lost_at t events"
    results += " trajectory" * (len(stops) > 1)
    return Work(partial("_run_chunk", task, *arguments), _keys(results), setting("t_max") is None)


def _open_community(setting: _Settings, ensemble: Ensemble, precision: str) -> Work:
    at_most, complete = np.cumsum(setting("seedlings")), np.asarray(setting("complete"))
    arrivals = Named("Arrivals", _number(setting("speciation")), at_most, complete)
    size, spacing = setting("n_individuals"), setting("spacing")
    gap = 0 if spacing is None else max(1, round(float(spacing) * size))
    counts = size, setting("snapshots"), gap, setting("max_events"), setting("species_listed")
    results = _keys("richness abundance age founder_lost_at events status")
    return Work(partial("_run_chunk", arrivals, *counts), results)


def _spectrum(setting: _Settings, ensemble: Ensemble, precision: str) -> Work:
    results = "eigenvalues rightmost stable status"
    if (source := getattr(ensemble, "source", None)) is None:
        return Work(function("_of_matrices"), _keys(results))
    return Work(partial("_of_series", describe(source)), _keys(f"{results} critical_sigma"))


def _without_settings(name: str, results: str) -> Callable[..., Work]:
    return lambda *_: Work(function(name), _keys(results))


def _keys(names: str) -> list[str]:
    """JAX flattens a dict in the order of its keys."""
    return sorted(names.split())


_JOBS: dict[str, Callable[[_Settings, Ensemble, str], Work]] = {
    "simulate": _simulate,
    "critical_strength/continuation": _continuation,
    "critical_strength/integration": _integration,
    "birth_death": _birth_death,
    "open_community": _open_community,
    "spectrum": _spectrum,
    "starts": _without_settings("default_starts", "0"),
    "effective_matrix": _without_settings("_differentiate_chunk", "0"),
    "equilibrium": _without_settings("_solve_chunk", "x feasible stable eigenvalues status"),
    "subsets": _without_settings(
        "_solve_chunk", "x feasible stable invadable end_state growth rightmost status from_run"
    ),
}
