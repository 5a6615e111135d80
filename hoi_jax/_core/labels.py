"""pandas arguments, matched by their labels as files are by their names."""

from collections.abc import Sequence
from typing import Any


def match_labels(
    species: Sequence[str] | None, matrices: dict[str, Any], vectors: dict[str, Any]
) -> tuple[Sequence[str] | None, list[Any]]:
    """The species' names, and the arguments in that order, the matrices first.

    The names are `species`, or else the first labels found. A vector may be a table with a
    column for each species. Arguments without labels are returned as they are.
    """
    matched = []
    for name, value in (matrices | vectors).items():
        if sides := _sides(value, square=name in matrices):
            species = sides[0] if species is None else species
            places = [_places(name, labels, species) for labels in sides]
            value = value.to_numpy()[..., places[-1]]
            value = value[places[0]] if name in matrices else value
        matched.append(value)
    return species, matched


def _sides(value: Any, square: bool) -> list[list[str]]:
    """The labels of the species' axes. A side that only counts follows the other."""
    # Told by its class, since another thread may be half way through importing pandas.
    classes = {(cls.__module__.partition(".")[0], cls.__name__) for cls in type(value).__mro__}
    if not classes & {("pandas", "Series"), ("pandas", "DataFrame")}:
        return []
    if square and value.shape != (len(value),) * 2:
        return []  # left to the check of its shape
    sides = [list(map(str, axis)) for axis in (value.axes if square else value.axes[-1:])]
    return [labels for labels in sides if labels != list(map(str, range(len(labels))))]


def _places(name: str, labels: list[str], species: Sequence[str]) -> list[int]:
    wanted = list(map(str, species))
    if sorted(labels) != sorted(wanted):
        raise ValueError(
            f"{name} is labelled {', '.join(labels)}, but the species are {', '.join(wanted)}. "
            "Mend the labels, or pass .to_numpy() to go by position."
        )
    place = {label: k for k, label in enumerate(labels)}
    return [place[label] for label in wanted]
