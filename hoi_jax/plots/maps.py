"""Marks over a grid of two axes: heatmaps of numbers or of phases, and contours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap
from matplotlib.patheffects import withStroke

from .._core.status import Status
from .marks import Series

# Paul Tol's "light" scheme and a grey: distinct with colour blindness, and black lines show on it.
PHASE_COLORS = (
    "#77AADD", "#EE8866", "#EEDD88", "#44BB99", "#FFAABB",
    "#99DDFF", "#BBCC33", "#AAAA00", "#DDDDDD", "#999999",
)  # fmt: skip


class Grid(NamedTuple):
    """Ascending positions on each axis, and `values` with a row for each y."""

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray


def as_grid(ax: Axes, x: xr.DataArray, y: xr.DataArray, shade: xr.DataArray) -> Grid:
    """The arrays as a grid. x and y must each follow one axis, and `shade` no others."""
    x, y = (a.squeeze() if a.ndim > 1 else a for a in (x, y))
    if x.ndim != 1 or y.ndim != 1 or x.dims == y.dims:
        raise ValueError(
            f"x and y must each follow one axis of the grid, and not the same one; x follows "
            f"{list(x.dims)} and y {list(y.dims)}"
        )
    sizes = {**y.sizes, **x.sizes}
    shade = shade.squeeze([dim for dim, n in shade.sizes.items() if n == 1 and dim not in sizes])
    if extra := [dim for dim in shade.dims if dim not in sizes]:
        raise ValueError(
            f"shade also varies along {extra[0]!r}. Pick a value with select, make it a facet, or "
            f"take .mean({extra[0]!r})."
        )
    x, y, shade = xr.align(x, y, shade, join="inner")
    values = shade.variable.set_dims({**y.sizes, **x.sizes}).values
    (columns, across), (rows, up) = _positions(ax.xaxis, x.values), _positions(ax.yaxis, y.values)
    return Grid(across, up, values[np.ix_(rows, columns)])


def phase_names(shade: xr.DataArray, categories: Sequence[object]) -> dict[object, str] | None:
    """The name of each value that is a phase, in the order of their colours; None for numbers."""
    if shade.dtype == bool:
        return {True: "true", False: "false"}
    if str(shade.name).endswith("status") and np.isin(shade, list(Status)).all():
        return {int(status): status.name.lower().replace("_", " ") for status in Status}
    if shade.dtype.kind not in "UO":
        return None
    found = [*categories, *sorted({v for v in shade.values.ravel().tolist() if isinstance(v, str)})]
    names: dict[object, str] = {value: value for value in found if isinstance(value, str) and value}
    if len(names) > len(PHASE_COLORS):
        raise ValueError(f"there are colours for {len(PHASE_COLORS)} phases; got {list(names)}")
    return names


def shaded(
    ax: Axes, grid: Grid, colormap: str | None, limits: tuple[float, float] | None
) -> QuadMesh:
    """Cells coloured by their numbers."""
    values = np.ma.masked_invalid(grid.values.astype(float))
    known = limits is not None and np.isfinite(limits).all()
    return _cells(ax, grid, values, cmap=colormap or "viridis", clim=limits if known else None)


def phases(ax: Axes, grid: Grid, names: dict[object, str]) -> dict[str, str]:
    """Cells coloured by their phases. Returns the colour of each phase that should be keyed."""
    codes = np.ma.masked_all(grid.values.shape)
    colors = {}
    for k, (value, name) in enumerate(names.items()):
        codes[grid.values == value] = k = k % len(PHASE_COLORS)
        # Of all the statuses, only those that occur are worth a key.
        if isinstance(value, str | bool) or (grid.values == value).any():
            colors[name] = PHASE_COLORS[k]
    _cells(ax, grid, codes, cmap=ListedColormap(PHASE_COLORS), clim=(-0.5, len(PHASE_COLORS) - 0.5))
    return colors


def contours(
    ax: Axes,
    grid: Grid,
    levels: Sequence[float] | None,
    look: Series,
    numbered: bool,
    outlined: bool,
) -> bool:
    """Lines at `levels`, or between true and false. Returns whether any was drawn.

    `outlined` lines and numbers have a white edge, and so show on dark cells.
    """
    if grid.values.dtype.kind not in "biuf":
        raise ValueError("a contour needs numbers, or a comparison such as phi > 0.5")
    if yes_or_no := grid.values.dtype == bool:
        levels = [0.5]
    values = np.ma.masked_invalid(grid.values.astype(float))
    if min(values.shape) < 2 or not values.count() or values.min() == values.max():
        return False
    drawn = ax.contour(
        grid.x,
        grid.y,
        values,
        levels=None if levels is None else sorted(set(levels)),
        colors=[look.color],
        linestyles=look.style,
        linewidths=1.3 * look.size,
    )
    for path in drawn.get_paths():
        across, up = np.transpose(path.vertices)
        path.vertices = np.c_[_respaced(ax.xaxis, grid.x, across), _respaced(ax.yaxis, grid.y, up)]
    numbers = ax.clabel(drawn, fontsize=7, fmt="%g") if numbered and not yes_or_no else []
    if outlined:
        drawn.set_path_effects([withStroke(linewidth=1.3 * look.size + 1.2, foreground="white")])
        for number in numbers:
            number.set_path_effects([withStroke(linewidth=2, foreground="white")])
    return any(np.size(path.vertices) for path in drawn.get_paths())


def is_geometric(values: np.ndarray) -> bool:
    """Whether `values` span a decade or more, and are spaced more evenly as logarithms."""
    if values.dtype.kind not in "iuf" or len(values := np.unique(values)) < 3 or values[0] <= 0:
        return False
    linear, log = (gaps.max() / gaps.min() for gaps in np.diff([values, np.log(values)]))
    return bool(values[-1] >= 10 * values[0] and log < linear)


def _respaced(axis: Axis, centres: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points found by linear interpolation between `centres`, had it been on the axis's scale."""
    scale = axis.get_transform()
    shown = np.interp(points, centres, scale.transform(centres).ravel())
    return scale.inverted().transform(shown).ravel()


def _cells(ax: Axes, grid: Grid, values: np.ndarray, **look: object) -> QuadMesh:
    across, up = _edges(ax.xaxis, grid.x), _edges(ax.yaxis, grid.y)
    mesh = ax.pcolormesh(across, up, values, rasterized=True, zorder=0, **look)  # type: ignore[arg-type]
    # Lines drawn over the cells are cut off at their edge.
    ax.set(xlim=(across[0], across[-1]), ylim=(up[0], up[-1]))
    return mesh


def _positions(axis: Axis, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts an axis's values, and their positions in that order."""
    if values.dtype.kind not in "biuf":
        axis.update_units(values)
        values = np.asarray(axis.convert_units(values))
    if axis.get_scale() == "log" and (values <= 0).any():
        raise ValueError(f"a logarithmic axis cannot show {values.min():g}; make it linear")
    order = np.argsort(values, kind="stable")
    return order, values[order].astype(float)


def _edges(axis: Axis, centres: np.ndarray) -> np.ndarray:
    """Cells' edges, halfway between their centres as the axis shows them."""
    scale = axis.get_transform()
    u = scale.transform(centres).ravel()
    u = np.pad(u, 1, "reflect", reflect_type="odd") if len(u) > 1 else u + np.arange(-1, 2)
    return scale.inverted().transform((u[:-1] + u[1:]) / 2).ravel()
