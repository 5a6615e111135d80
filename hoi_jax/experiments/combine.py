"""The Datasets of a study's grid points, combined into one."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from .config.points import Point
from .config.schema import Label
from .errors import ConfigError
from .groups import Group
from .kinds.summaries import POINT

# The places in the flattened grid that a Dataset fills.
Block = tuple[list[int], xr.Dataset]
# Plots call these the strengths of each order of interaction, which a user's need not be.
_NAMED_BY_PAPERS = {"alpha": r"$\alpha$", "beta": r"$\beta$", "gamma": r"$\gamma$"}


def combine(
    points: Sequence[Point], groups: Sequence[Group], datasets: Sequence[xr.Dataset]
) -> xr.Dataset:
    """One Dataset with the grid's axes in front. What a point lacks is NaN."""
    axes = {axis: list(dict.fromkeys(p.at[axis] for p in points)) for axis in points[0].at}
    shape = tuple(map(len, axes.values()))
    place = {id(point): k for k, point in enumerate(points)}
    blocks = [
        ([place[id(point)] for point in group.points], _storable(dataset))
        for group, dataset in zip(groups, datasets, strict=True)
    ]
    blocks.sort(key=lambda block: block[0][0])
    inner = _inner_axes(blocks)
    variables = {}
    for name in dict.fromkeys(name for _, dataset in blocks for name in dataset.data_vars):
        if name in axes or name in inner:
            raise ConfigError(f"the axis {name} has the name of a result; rename the axis")
        variables[name] = _variable(name, blocks, axes, inner)
    for name in dict.fromkeys(name for point in points for name in point.settings):
        values = [point.settings.get(name, np.nan) for point in points]
        taken = name in variables or name in axes or name in inner
        if not taken and all(isinstance(value, int | float) for value in values):
            variables[name] = _squeezed(xr.Variable(tuple(axes), np.reshape(values, shape)))
    coords = {name: list(values) for name, values in (axes | inner).items()}
    data = xr.Dataset(coords=coords, attrs={"grid": " ".join(axes)}).assign(variables)
    if any(point.is_users for point in points):
        for name in _NAMED_BY_PAPERS.keys() & data.variables.keys():
            data.variables[name].attrs["long_name"] = _NAMED_BY_PAPERS[name]
    return data


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """netCDF has no complex numbers."""
    for name, variable in list(dataset.variables.items()):
        if variable.dtype.kind == "c":
            parts = {f"{name}_real": variable.real, f"{name}_imag": variable.imag}
            dataset = dataset.drop_vars([name]).assign(parts)
    return dataset


def _labels(dataset: xr.Dataset, dim: Hashable) -> Sequence[Label]:
    variable = dataset.variables.get(dim)
    return range(dataset.sizes[dim]) if variable is None else variable.values.tolist()


def _inner_axes(blocks: Sequence[Block]) -> dict[Hashable, dict[Label, int]]:
    """The values that each of the kind's own axes takes at any point, and their positions."""
    found: dict[Hashable, dict[Label, None]] = {}
    for _, dataset in blocks:
        for dim in dataset.dims:
            if dim != POINT:
                found.setdefault(dim, {}).update(dict.fromkeys(_labels(dataset, dim)))
    ordered = {
        dim: list(values) if any(isinstance(v, str) for v in values) else sorted(values)
        for dim, values in found.items()
    }
    return {dim: {value: k for k, value in enumerate(values)} for dim, values in ordered.items()}


def _variable(
    name: Hashable,
    blocks: Sequence[Block],
    axes: dict[str, list[Label]],
    inner: dict[Hashable, dict[Label, int]],
) -> xr.Variable:
    present = [
        (rows, data, data.variables[name]) for rows, data in blocks if name in data.data_vars
    ]
    first = present[0][2]
    dims = [dim for dim in first.dims if dim != POINT]
    if clash := set(dims) & set(axes):
        raise ConfigError(f"the axis {clash.pop()} is also an axis of the results; rename it")
    own = {dim: len(inner[dim]) for dim in dims}
    shape = (sum(len(rows) for rows, _ in blocks), *own.values())
    dtype = np.result_type(*{variable.dtype for *_, variable in present})
    if len(present) == len(blocks) and all(own.items() <= v.sizes.items() for *_, v in present):
        values = np.empty(shape, dtype)
    elif dtype.kind == "U":
        values = np.full(shape, "", dtype)
    else:
        values = np.full(shape, np.nan)
    for rows, data, variable in present:
        places = [[inner[dim][label] for label in _labels(data, dim)] for dim in dims]
        order = [POINT, *dims] if POINT in variable.dims else dims
        values[np.ix_(rows, *places)] = variable.transpose(*order).values
    shape = (*map(len, axes.values()), *own.values())
    return xr.Variable((*axes, *dims), values.reshape(shape), first.attrs)


def _squeezed(setting: xr.Variable) -> xr.Variable:
    """A setting without the axes along which it does not change."""
    for dim in setting.dims:
        first = setting.isel({dim: 0})
        if setting.sizes[dim] > 1 and setting.broadcast_equals(first):
            setting = first
    return setting
