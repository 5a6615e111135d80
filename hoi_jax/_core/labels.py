"""pandas and xarray arguments, matched by their labels as files are by their names."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

Labels = list[str]


def match_labels(
    species: Sequence[str] | None,
    matrices: Mapping[str, Any],
    vectors: Mapping[str, Any],
    orders: Mapping[str, int] | None = None,
) -> tuple[Sequence[str] | None, list[Any]]:
    """The species' names, and the arguments in that order, the matrices first.

    The names are `species`, or else the first labels found. A vector may be a table with a
    column for each species, and `orders` gives the species axes of any matrix that has more than
    two. Arguments without labels are returned as they are.

    An axis labelled 0, 1, 2, ... only counts, and follows the other axes of its argument, unless
    those numbers are the labels, as they are once any axis has them in another order.
    """
    values = {**matrices, **{name: _species_last(value) for name, value in vectors.items()}}
    ranks = {name: (orders or {}).get(name, 2) if name in matrices else 1 for name in values}
    axes = {name: _axes(value, ranks[name]) for name, value in values.items()}
    every = [labels for own in axes.values() for labels in own if labels]
    named = next((labels for labels in every if labels != _counting(len(labels))), None)
    order = named if species is None else list(map(str, species))
    if named is None and not (order and _is_shuffle(order)):
        return species, list(values.values())
    assert order is not None
    if species is None and _is_shuffle(order):
        # Numbers are positions, unless plain arrays can only follow a labelled matrix.
        order = every[0] if any(axes[name] for name in matrices) else _counting(len(order))
        species = None if order == _counting(len(order)) else order
    elif species is None:
        species = order
    return species, [_in_order(name, value, axes[name], order) for name, value in values.items()]


def _is_instance(value: Any, package: str, *classes: str) -> bool:
    # Told by its class, since another thread may be half way through importing the package.
    bases = {(cls.__module__.partition(".")[0], cls.__name__) for cls in type(value).__mro__}
    return any((package, name) in bases for name in classes)


def _species_last(value: Any) -> Any:
    if _is_instance(value, "xarray", "DataArray") and "species" in value.dims:
        return value.transpose(..., "species")
    return value


def _axes(value: Any, rank: int) -> list[Labels | None]:
    """The labels of the last `rank` axes, each None if it has none; empty for a plain array."""
    if _is_instance(value, "pandas", "Series", "DataFrame"):
        axes = list(value.axes)
    elif _is_instance(value, "xarray", "DataArray"):
        axes = [value.indexes.get(dim) for dim in value.dims]
    else:
        return []
    if len(axes) < rank or len(set(value.shape[-rank:])) > 1:
        return []  # left to the check of its shape
    return [None if axis is None else list(map(str, axis)) for axis in axes[-rank:]]


def _counting(n: int) -> Labels:
    return list(map(str, range(n)))


def _is_shuffle(labels: Labels) -> bool:
    """Whether the labels are 0 to n - 1, in any order."""
    return sorted(labels) == sorted(_counting(len(labels)))


def _in_order(name: str, value: Any, axes: list[Labels | None], order: Labels) -> Any:
    numbered = _is_shuffle(order)
    axes = [own if own and (numbered or own != _counting(len(own))) else None for own in axes]
    if (first := next(filter(None, axes), None)) is None:
        return value
    array = value.to_numpy()
    for axis, labels in enumerate(axes, start=-len(axes)):
        array = np.take(array, _places(name, labels or first, order), axis)
    return array


def _places(name: str, labels: Labels, species: Labels) -> list[int]:
    if sorted(labels) != sorted(species):
        raise ValueError(
            f"{name} is labelled {', '.join(labels)}, but the species are {', '.join(species)}. "
            "Fix the labels, or pass .to_numpy() to go by position."
        )
    place = {label: k for k, label in enumerate(labels)}
    return [place[label] for label in species]
