"""The Datasets of a study's grid points, joined into one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .config.points import Point
from .errors import ConfigError


def combine(points: Sequence[Point], datasets: Sequence[xr.Dataset]) -> xr.Dataset:
    """One Dataset with the grid's axes in front. What a point lacks is NaN."""
    axes = {axis: list(dict.fromkeys(p.at[axis] for p in points)) for axis in points[0].at}
    shape = tuple(map(len, axes.values()))
    datasets = [_storable(dataset) for dataset in datasets]
    inner = _inner_axes(datasets)
    stacked = xr.Dataset(coords=axes | inner, attrs={"grid": " ".join(axes)})
    for name in dict.fromkeys(name for dataset in datasets for name in dataset.data_vars):
        if name in stacked.coords:
            raise ConfigError(f"the axis {name} has the name of a result; rename the axis")
        stacked[name] = _variable(name, datasets, stacked, axes)
    for name in dict.fromkeys(name for point in points for name in point.settings):
        values = [point.settings.get(name, np.nan) for point in points]
        if name not in stacked.variables and all(isinstance(v, int | float) for v in values):
            stacked[name] = _squeezed(xr.Variable(tuple(axes), np.reshape(values, shape)))
    return stacked


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """netCDF has no complex numbers."""
    for name, array in list(dataset.data_vars.items()):
        if array.dtype.kind == "c":
            parts = {f"{name}_real": array.real, f"{name}_imag": array.imag}
            dataset = dataset.drop_vars([name]).assign(parts)
    return dataset


def _inner_axes(datasets: Sequence[xr.Dataset]) -> dict[Any, Any]:
    """The values that each of the kind's own axes takes at any point."""
    found: dict[Any, dict[Any, None]] = {}
    for dataset in datasets:
        for dim in dataset.dims:
            found.setdefault(dim, {}).update(dict.fromkeys(dataset[dim].values.tolist()))
    return {
        dim: list(values) if any(isinstance(v, str) for v in values) else sorted(values)
        for dim, values in found.items()
    }


def _variable(
    name: Any, datasets: Sequence[xr.Dataset], stacked: xr.Dataset, axes: dict[str, list[Any]]
) -> xr.Variable:
    present = {k: d.variables[name] for k, d in enumerate(datasets) if name in d.data_vars}
    first = next(iter(present.values()))
    if clash := set(first.dims) & set(axes):
        raise ConfigError(f"the axis {clash.pop()} is also an axis of the results; rename it")
    own = tuple(stacked.sizes[dim] for dim in first.dims)
    dtype = np.result_type(*{variable.dtype for variable in present.values()})
    if len(present) == len(datasets) and all(v.shape == own for v in present.values()):
        values = np.empty((len(datasets), *own), dtype)
    else:
        values = np.full((len(datasets), *own), np.nan)
    for k, variable in present.items():
        places = [stacked.indexes[d].get_indexer(datasets[k][d].values) for d in first.dims]
        values[(k, *np.ix_(*places))] = variable.transpose(*first.dims).values
    shape = (*map(len, axes.values()), *own)
    return xr.Variable((*axes, *first.dims), values.reshape(shape), first.attrs)


def _squeezed(setting: xr.Variable) -> xr.Variable:
    """A setting without the axes along which it does not change."""
    for dim in setting.dims:
        first = setting.isel({dim: 0})
        if setting.sizes[dim] > 1 and setting.broadcast_equals(first):
            setting = first
    return setting
