"""A fitted model against its data."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._core.checks import require_choice
from .labels import axis_label, plain
from .results import _canvas, _field


def fit(
    result: Any, ax: Axes | None = None, *, treatment: str | None = None, log: bool | None = None
) -> Axes:
    """Predicted against measured abundances, or one series through time. Replicates are averaged.

    Args:
        result: From `hoi.fit`.
        ax: Where to draw; by default a new figure.
        treatment: The series to draw, with the data as points and the model as lines. That is
            also the default if there is only one.
        log: Use logarithmic axes; by default, if the fit did and the data have no zeros.

    Example:
        >>> data = hoi.Observations(["a", "b"], [[2, 0], [0, 4], [1, 2]])
        >>> hoi.plots.fit(hoi.fit(data, method="regression")).get_xlabel()
        'Measured abundance'
    """
    predicted = _field(result, "predicted", "fit")
    if log is None:
        log = result.errors == "log" and not (result.observed == 0).any()
    scale = "log" if log else "linear"
    if treatment is None and (result.times is None or len(result.treatments) > 1):
        return _against_each_other(result, predicted, ax, scale)
    if result.times is None:
        raise ValueError("Endpoints have no course through time to draw; leave out `treatment`")
    chosen = result.treatments[0] if treatment is None else str(treatment)
    index = result.treatments.index(require_choice("treatment", chosen, result.treatments))
    return _through_time(result, index, ax, scale)


def _against_each_other(result: Any, predicted: np.ndarray, ax: Axes | None, scale: str) -> Axes:
    # A series' first sample is matched by construction, or nearly, and would flatter the fit.
    later = slice(0 if result.times is None else 1, None)
    x, y = (
        _by_species(result, values[:, later].reshape(-1, len(result.species)))
        for values in (result.observed, predicted)
    )
    canvas = _canvas(ax, xscale=scale, yscale=scale)
    shown = x.values[x.values > 0 if scale == "log" else np.isfinite(x.values)]
    diagonal = xr.DataArray([shown.min(), shown.max()])
    canvas.draw("line", {"x": diagonal, "y": diagonal}, color="0.6", style="dashed")
    canvas.draw("points", {"x": x, "y": y}, hue="species")
    lost = int((x.notnull() & y.isnull()).sum())
    title = f"Order {result.order}" + f" ({lost} failed predictions not shown)" * (lost > 0)
    return canvas.finish("Measured abundance", "Fitted abundance", title, legend="outside")


def _through_time(result: Any, index: int, ax: Axes | None, scale: str) -> Axes:
    name = result.treatments[index]
    canvas = _canvas(ax, yscale=scale)
    present = np.where(result.x0[index] > 0, 1, np.nan)
    for mark, times, values in [
        ("line", result.times, result.trajectory[index]),
        ("points", result.sampled[index], result.observed[index]),
    ]:
        x = xr.DataArray(times + result.t0[index], dims="point")
        canvas.draw(mark, {"x": x, "y": _by_species(result, values * present)}, hue="species")
    title = plain(name) if len(result.treatments) > 1 else ""
    return canvas.finish(axis_label("time"), axis_label("trajectory"), title, legend="outside")


def _by_species(result: Any, values: np.ndarray) -> xr.DataArray:
    return xr.DataArray(values, dims=("point", "species"), coords={"species": list(result.species)})
