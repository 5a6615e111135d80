"""The names that a study's results will have, so that a slip in one is found before any work."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ..errors import located, unknown
from ..expressions.evaluator import attributes, require_names
from ..expressions.functions import METHODS
from .registry import Function, Loaded, result_type
from .schema import LAYER_ARRAYS, Config, Layer

if TYPE_CHECKING:
    from ..groups import Group


def produces(
    names: Callable[[Mapping[str, Any], Loaded], Iterable[str] | None],
) -> Callable[[Any], Any]:
    """Declare the variables and axes that a kind can return, given its settings.

    `names` returns None if they cannot be known beforehand.
    """

    def declare(kind: Any) -> Any:
        kind.produces = names
        return kind

    return declare


def fields_of(function: Function) -> set[str]:
    """The fields of what `function` is annotated to return; "value" if it has none."""
    result = result_type(function)
    return set(getattr(result, "__dataclass_fields__", getattr(result, "_fields", ["value"])))


@functools.lru_cache(maxsize=256)
def dims_of(function: Function) -> dict[str, tuple[str, ...]]:
    """The axes of each of those fields that declares them."""
    result = result_type(function)
    fields = dataclasses.fields(result) if dataclasses.is_dataclass(result) else ()
    return {field.name: field.metadata["dims"] for field in fields if "dims" in field.metadata}


def axes_of(function: Function) -> set[str]:
    """The axes that those fields declare."""
    return {axis for dims in dims_of(function).values() for axis in dims}


def require_known_results(
    config: Config, groups: Mapping[str, list["Group"]], loaded: Loaded
) -> None:
    """Refuse a panel or check that names what its study cannot hold."""
    found = {study: _names(each, loaded) for study, each in groups.items()}
    known = {study: names for study, names in found.items() if names is not None}
    for k, panel in enumerate(config.panels, 1):
        for j, layer in enumerate(panel.layers, 1):
            if layer.study in known:
                with located(f"panels[{k}].layers[{j}]"):
                    _check_layer(layer, known, config.studies)
        if all(layer.study in known for layer in panel.layers):
            names = set().union(*(known[layer.study] for layer in panel.layers))
            with located(f"panels[{k}]"):
                _require(
                    "facet", [panel.facet] if isinstance(panel.facet, str) else panel.facet, names
                )
    for k, check in enumerate(config.checks, 1):
        with located(f"checks[{k}]"):
            for text in (check.measured, check.error or "0", check.passes):
                _check_attributes(text, known)


def _names(groups: list["Group"], loaded: Loaded) -> set[str] | None:
    """What a study can hold, or None if that is not known beforehand."""
    names = {name for group in groups for point in group.points for name in point.settings}
    for point in (group.points[0] for group in groups):
        with located(f"studies.{point.study}"):
            declared = getattr(point.kind, "produces", lambda *_: None)(point.settings, loaded)
        if declared is None:
            return None
        names.update(declared)
    parts = ("_real", "_imag")
    return names | {name + part for name in names if "eigenvalues" in name for part in parts}


def _check_layer(layer: Layer, known: Mapping[str, set[str]], studies: Iterable[str]) -> None:
    own = known[layer.study]
    _require("axis", filter(None, [layer.hue, *layer.select]), own)
    for key in LAYER_ARRAYS:
        with located(key):
            text = getattr(layer, key) or "0"
            require_names(text, own.union(studies))
            _check_attributes(text, {study: known[study] for study in known.keys() - own})


def _check_attributes(text: str, known: Mapping[str, set[str]]) -> None:
    for owner, name in attributes(text):
        if owner in known and name not in METHODS:
            _require(f"variable of {owner}", [name], known[owner])


def _require(what: str, names: Iterable[str], choices: set[str]) -> None:
    for name in names:
        if name not in choices:
            raise unknown(what, name, choices)
