"""Fitted coefficients run through `simulate`, so that what is reported is what a user will get."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..engine import Engine
from ..verbs.simulate import simulate
from .problem import Problem
from .terms import as_lotka_volterra

_POINTS_ON_A_CURVE = 200
_TIME_TO_REST = 1e5


class Forecast(NamedTuple):
    """Each unit's run.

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


def forecast(
    problem: Problem,
    params: Float[np.ndarray, "*units parameter"],
    x0: Float[np.ndarray, "units species"],
    engine: Engine,
) -> Forecast:
    """Run every unit from `x0`, with one parameter vector for all or one for each."""
    units = problem.units
    model = as_lotka_volterra(problem.coefficients(params), problem.terms.order)
    start = x0 * units.scale
    if units.times is None:
        negligible = 1e-14 * units.scale.min()
        t_max = _TIME_TO_REST / units.rate
        out = simulate(model, start, t_max, extinct_below=negligible, engine=engine)
        return Forecast(out.x[:, None] / units.scale, out.status)
    sampled = units.times / units.rate
    grid = np.union1d(sampled, np.linspace(0, sampled.max(), _POINTS_ON_A_CURVE))
    out = simulate(model, start, times=grid, engine=engine)
    assert out.trajectory is not None
    x = np.take_along_axis(out.trajectory, np.searchsorted(grid, sampled)[..., None], axis=1)
    curves = np.where((grid <= sampled[:, -1:])[..., None], out.trajectory, np.nan)
    return Forecast(x / units.scale, out.status, grid, curves)
