"""Fitted coefficients run through `simulate`, so that what is reported is what a user will get.

The runs are on the fit's own scales, so that no threshold depends on the data's units.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..engine import Engine
from ..models.pulses import Pulses
from ..verbs.simulate import Simulation, simulate
from .problem import Problem
from .terms import as_lotka_volterra
from .timelines import Dilutions

_POINTS_ON_A_CURVE = 200
_TIME_TO_REST, _NEGLIGIBLE = 1e5, 1e-14


class Forecast(NamedTuple):
    """Each experimental unit's run.

    Attributes:
        x: The scaled abundances at the unit's own times; NaN where the run broke down.
        status: How it ended.
        times: A fine grid in the data's units, since each unit's first sample; or None.
        curves: The abundances on that grid, in the data's units; NaN after the last sample.
    """

    x: Float[np.ndarray, "units times species"]
    status: Int[np.ndarray, " units"]
    times: Float[np.ndarray, " grid"] | None = None
    curves: Float[np.ndarray, "units grid species"] | None = None


def run(
    theta: Float[np.ndarray, "*batch species monomials"],
    order: int,
    x0: Float[np.ndarray, "*batch species"],
    times: Float[np.ndarray, " time"] | None,
    dilutions: Dilutions | None,
    engine: Engine | None,
) -> Simulation:
    """Scaled models through scaled `times`, or to rest."""
    model = as_lotka_volterra(theta, order)
    if times is None:
        return simulate(model, x0, _TIME_TO_REST, extinct_below=_NEGLIGIBLE, engine=engine)
    pulses = Pulses(*dilutions) if dilutions and len(dilutions.times) else None
    return simulate(model, x0, times=times, t0=0, pulses=pulses, engine=engine)


def forecast(
    problem: Problem,
    theta: Float[np.ndarray, "units species monomials"],
    x0: Float[np.ndarray, "units species"],
    engine: Engine,
) -> Forecast:
    """Run every unit from its `x0`, with its own coefficients."""
    units, order = problem.units, problem.terms.order
    if units.times is None:
        out = run(theta, order, x0, None, None, engine)
        return Forecast(out.x[:, None], out.status)
    schedules: dict[bytes, list[int]] = {}
    for unit, line in enumerate(units.timelines):
        schedules.setdefault(b"".join(map(np.ndarray.tobytes, line.dilutions)), []).append(unit)
    grid = np.union1d(units.times, np.linspace(0, units.times.max(), _POINTS_ON_A_CURVE))
    curves, status = np.empty((len(x0), len(grid), x0.shape[1])), np.empty(len(x0), np.int8)
    for alike in schedules.values():
        dilutions = units.timelines[alike[0]].dilutions
        out = run(theta[alike], order, x0[alike], grid, dilutions, engine)
        curves[alike], status[alike] = out.trajectory, out.status
    x = np.take_along_axis(curves, np.searchsorted(grid, units.times)[..., None], axis=1)
    curves[grid > units.times[:, -1:]] = np.nan
    return Forecast(x, status, grid / units.rate, curves * units.scale)
