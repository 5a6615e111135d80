"""Arguments that the verbs share, checked and put in the form that the engine takes."""

import math
from dataclasses import dataclass
from typing import Any

import diffrax
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from .._core.checks import (
    as_array,
    common_batch,
    common_species,
    require_choice,
    require_count,
    require_entries,
    require_number,
)
from .._core.labels import match_labels
from ..engine import Chunk, Engine
from ..ensembles.base import Ensemble
from ..ensembles.batch import as_ensemble
from ..solvers.ode.integrate import NEVER, SolverOptions

DEFAULT_T_MAX = 1e4
# A Jacobian is dense, so beyond this many species nothing that needs one is tried unasked.
MOST_SPECIES_FOR_JACOBIANS = 3000
# So many steps cost less than compiling the implicit solver, unless the community is large.
_PATIENCE, _LEAST_PATIENCE, _PATIENT_BYTES = 10_000, 1000, 5e9

_LONGEST_ENTROPY_RUN = 1e6
_DEFAULT_RTOL = {"float64": 1e-6, "float32": 1e-5}
_TRAJECTORY_RTOL = 1e-9  # errors die away near an equilibrium, but add up around a cycle
_SMALLEST_RTOL = {"float64": 1e-14, "float32": 1e-6}
_DIVERGED_ABOVE = {"float64": 1e15, "float32": 1e9}


@dataclass(frozen=True)
class Rows:
    """Communities and starting abundances, broadcast against each other and laid out flat."""

    ensemble: Ensemble
    shape: tuple[int, ...]
    indices: Int[np.ndarray, " row"]
    x0: Float[np.ndarray, "row n"] | None

    def unflatten(self, values: np.ndarray) -> Any:
        """`values` with its leading axis put back into the batch's shape."""
        return values.reshape(self.shape + values.shape[1:])[()]


def as_rows(communities: Any, x0: ArrayLike | None) -> Rows:
    """Check `x0` against the communities."""
    if x0 is None:
        ensemble = as_ensemble(communities)
        return Rows(ensemble, ensemble.batch_shape, np.arange(ensemble.size), None)
    ensemble = as_ensemble(
        communities, None if np.isscalar(x0) else as_array("x0", x0, 1).shape[-1]
    )
    _, (x0,) = match_labels(ensemble.species, {}, {"x0": x0})
    start = as_array("x0", np.full(ensemble.n_species, x0) if np.isscalar(x0) else x0, 1)
    n = common_species({"x0": start.shape[-1], "the model": ensemble.n_species})
    require_entries("x0", start, start >= 0, 1, "0 or more")
    totals = start.sum(axis=-1)
    if not (totals > 0).all() and ensemble[0].on_simplex:
        require_entries("The total of x0", totals, totals > 0, 0, "above 0 for frequencies")
    shape = common_batch({"x0": start.shape[:-1], "the model": ensemble.batch_shape})
    if 0 in shape:
        raise ValueError(f"x0 is empty (shape {start.shape}); give at least one start")
    indices = np.broadcast_to(np.arange(ensemble.size).reshape(ensemble.batch_shape), shape)
    return Rows(
        ensemble, shape, indices.ravel(), np.broadcast_to(start, (*shape, n)).reshape(-1, n)
    )


def default_starts(chunk: Chunk) -> Float[np.ndarray, "member n"]:
    """The ensemble's own starts for a chunk's members, or else the model's."""
    own = chunk.ensemble.starts(chunk.indices)
    shape = (len(chunk.indices), chunk.ensemble.n_species)
    return np.broadcast_to(chunk.members.default_start() if own is None else own, shape)


def steps_before_stiff(ensemble: Ensemble, options: SolverOptions, solver: Any) -> int:
    """The steps after which a run is suspected of being stiff."""
    if solver is not None or ensemble.n_species > MOST_SPECIES_FOR_JACOBIANS:
        return NEVER
    affordable = _PATIENT_BYTES / max(ensemble.member_bytes, 1)
    recording = 0 if options.times is None else len(options.times)
    return recording + int(np.clip(affordable, _LEAST_PATIENCE, _PATIENCE))


def as_times(times: ArrayLike, t_max: float | None) -> Float[np.ndarray, " time"]:
    """Check the times at which a trajectory is wanted."""
    if np.ndim(times) != 1 or np.size(times) == 0:
        raise ValueError(f"times must be a list, such as np.linspace(0, 100, 201); got {times!r}")
    checked_times = as_array("times", times, 1)
    ascending = np.append(checked_times[0] >= 0, np.diff(checked_times) > 0)
    require_entries("times", checked_times, ascending, 1, "increasing, from 0 or later")
    if t_max is not None and checked_times[-1] > require_number("t_max", t_max):
        raise ValueError(
            f"times go up to {checked_times[-1]:g}, past t_max = {t_max:g}; leave t_max out"
        )
    return checked_times


def solver_options(
    ensemble: Ensemble,
    engine: Engine,
    *,
    t_max: float | None,
    stop_at_extinction: bool,
    extinct_below: float | None,
    rest_tolerance: float,
    stopping: str,
    solver: Any,
    rtol: float | None,
    max_steps: int,
    step_size: float | None = None,
    diverged_above: float | None = None,
    times: np.ndarray | None = None,
) -> SolverOptions:
    """Check the integration's options, and fill in their defaults."""
    if rtol is None and times is not None and solver is None and engine.precision == "float64":
        rtol = _TRAJECTORY_RTOL
    if t_max is None:
        t_max = DEFAULT_T_MAX if times is None else times[-1]
    t_max = require_number("t_max", t_max, above=0)
    by_entropy = require_choice("stopping", stopping, ["growth", "entropy"]) == "entropy"
    if by_entropy:
        if times is not None or t_max > _LONGEST_ENTROPY_RUN:
            raise ValueError(
                "The entropy rule samples every time unit itself, so it takes no `times`, and a "
                f"t_max of at most {_LONGEST_ENTROPY_RUN:g}. Use stopping='growth'."
            )
        times = np.arange(math.ceil(t_max), dtype=float)
    if times is not None and times[-1] < t_max:
        times = np.append(times, t_max)
    _check_solver(solver, step_size)

    def positive(name: str, value: float | None, default: float = math.nan) -> np.ndarray:
        return np.asarray(require_number(name, default if value is None else value, above=0))

    steps = require_count("max_steps", max_steps) + (0 if times is None else len(times))
    return SolverOptions(
        solver=diffrax.Tsit5(scan_kind="lax") if solver is None else solver,
        rtol=np.asarray(_check_rtol(rtol, engine.precision)),
        t_max=np.asarray(t_max),
        max_steps=np.asarray(min(steps, NEVER), np.int32),
        step_size=None if step_size is None else positive("step_size", step_size),
        rest_tolerance=positive("rest_tolerance", rest_tolerance),
        extinct_below=positive("extinct_below", extinct_below, ensemble.extinct_below),
        diverged_above=positive(
            "diverged_above", diverged_above, _DIVERGED_ABOVE[engine.precision]
        ),
        stop_at_extinction=np.asarray(bool(stop_at_extinction)),
        times=times,
        by_entropy=by_entropy,
    )


def _check_rtol(rtol: float | None, precision: str) -> float:
    rtol = require_number("rtol", _DEFAULT_RTOL[precision] if rtol is None else rtol, below=1)
    if rtol < _SMALLEST_RTOL[precision]:
        remedy = ", or precision='float64'" if precision == "float32" else ""
        raise ValueError(
            f"{precision} cannot reach rtol = {rtol:g}. "
            f"Use an rtol of {_SMALLEST_RTOL[precision]:g} or more{remedy}."
        )
    return rtol


def _check_solver(solver: Any, step_size: float | None) -> None:
    if solver is not None and not isinstance(solver, diffrax.AbstractSolver):
        raise TypeError(
            f"solver must be a diffrax solver, such as diffrax.Dopri8(); got {solver!r}"
        )
    adaptive = solver is None or isinstance(solver, diffrax.AbstractAdaptiveSolver)
    if adaptive and step_size is not None:
        raise ValueError("This solver chooses its own steps; set rtol instead of step_size")
    if not adaptive and step_size is None:
        raise ValueError(
            f"{type(solver).__name__} cannot choose its own steps. Give `simulate` a step_size, "
            "or use an adaptive solver."
        )
