"""The names that a study's results will have, so that a slip in one is found before any work."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ..errors import located, unknown
from ..expressions.evaluator import attributes, require_names
from ..expressions.functions import METHODS
from .schema import LAYER_ARRAYS, Config, Layer

if TYPE_CHECKING:
    from .points import Point


def produces(names: Callable[[Mapping[str, Any]], Iterable[str]]) -> Callable[[Any], Any]:
    """Declare the variables and axes that a kind can return, given its settings."""

    def declare(kind: Any) -> Any:
        kind.produces = names
        return kind

    return declare


def fields_of(function: Callable[..., Any]) -> set[str]:
    """The fields of what `function` is annotated to return; "value" if it has none."""
    result = inspect.signature(function).return_annotation
    return set(getattr(result, "__dataclass_fields__", getattr(result, "_fields", ["value"])))


def axes_of(function: Callable[..., Any]) -> set[str]:
    """The axes that those fields declare."""
    result = inspect.signature(function).return_annotation
    fields = dataclasses.fields(result) if dataclasses.is_dataclass(result) else ()
    return {axis for field in fields for axis in field.metadata.get("dims", ())}


def require_known_results(config: Config, points: Mapping[str, list["Point"]]) -> None:
    """Refuse a panel or check that names what its study cannot hold."""
    known = {
        study: _names(each) for study, each in points.items() if hasattr(each[0].kind, "produces")
    }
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


def _names(points: list["Point"]) -> set[str]:
    names: set[str] = set()
    for point in points:
        with located(f"studies.{point.study}"):
            names.update(point.settings, point.kind.produces(point.settings))  # type: ignore[attr-defined]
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
