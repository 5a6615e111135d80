"""A study's grid points: their settings worked out, routed by signature and checked."""

import graphlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ConfigError, located, unknown
from ..expressions.evaluator import evaluate, free_names, require_names
from .registry import KINDS, RECIPES, look_up
from .schema import Config, Study
from .signatures import arguments, parameters, takes_file

_MOST_POINTS = 100_000
_SUPPLIED = ("communities", "engine")  # by the runner, not by settings


@dataclass(frozen=True)
class Point:
    """One call of a kind."""

    study: str
    at: dict[str, Any]
    settings: dict[str, Any]
    kind: Callable[..., Any]
    arguments: dict[str, Any]

    @property
    def uses_engine(self) -> bool:
        return "engine" in parameters(self.kind)

    def __str__(self) -> str:
        return _describe(self.study, self.at)

    def compute(self, engine: Any) -> Any:
        """The kind's Dataset for this point."""
        with located(f"studies.{self}"):
            return self.kind(**self.arguments, **({"engine": engine} if self.uses_engine else {}))


def _describe(study: str, at: Mapping[str, Any]) -> str:
    values = ", ".join(f"{axis} = {value}" for axis, value in at.items())
    return f"{study} ({values})" if at else study


def grid_points(config: Config, name: str, beside: Path) -> list[Point]:
    """The points of one study, the last axis varying fastest. Files are sought in `beside`."""
    study = config.studies[name]
    axes, points = study.axes(), []
    if (count := math.prod(map(len, axes.values()))) > _MOST_POINTS:
        raise ConfigError(
            f"studies.{name}.grid: {count:,} points; at most {_MOST_POINTS:,} can run"
        )
    # A name that nothing takes must be a case's label, or feed a formula.
    spare = {axis for axis, values in study.grid.items() if _has_cases(values)}
    spare = spare.union(*map(free_names, _formulas([study.settings, study.grid])))
    for labels in itertools.product(*axes.values()):
        at = dict(zip(axes, labels, strict=True))
        written = study.settings
        for axis, label in at.items():
            written |= axes[axis][label]
        with located(f"studies.{_describe(name, at)}"):
            settings = _resolve(written, {"members": config.members, "seed": config.seed})
            kind, given = _route(study, settings, set(written) - spare, beside)
        points.append(Point(name, at, {key: settings[key] for key in written}, kind, given))
    return points


def accepted(study: Study, settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The parameters of a study's kind and of its recipe."""
    kind = look_up("kind", study.kind, KINDS)
    own = parameters(kind)
    if hasattr(kind, "forwards_to"):
        own = parameters(kind.forwards_to(settings)) | own
    recipe = settings.get("community", study.community)
    needed = parameters(kind).get("communities")
    if needed is None and recipe is not None:
        raise ConfigError(f"kind {study.kind!r} takes no community; remove that key")
    if needed is not None and needed.default is needed.empty and recipe is None:
        raise ConfigError(f"kind {study.kind!r} needs a community: one of {', '.join(RECIPES)}")
    return (
        {name: parameter for name, parameter in own.items() if name not in _SUPPLIED},
        {} if recipe is None else parameters(look_up("community", recipe, RECIPES)),
    )


def _route(
    study: Study, settings: dict[str, Any], written: set[str], beside: Path
) -> tuple[Any, dict[str, Any]]:
    of_kind, of_recipe = accepted(study, settings)
    known = {*of_kind, *of_recipe, "members", "seed", "community"}
    for name in sorted(written - known):
        raise unknown("setting", name, known | {"grid"})
    settings = {"size": settings["members"]} | settings
    given = arguments(f"kind {study.kind!r}", of_kind, settings)
    if recipe := settings.get("community", study.community):
        build = look_up("community", recipe, RECIPES)
        options = arguments(recipe, of_recipe, settings)
        for name in filter(lambda name: takes_file(of_recipe[name].annotation), options):
            options[name] = _found(options[name], beside)
        given["communities"] = build(**options)
    return look_up("kind", study.kind, KINDS), given


def _found(value: Any, beside: Path) -> Any:
    if isinstance(value, list):
        return [_found(item, beside) for item in value]
    return beside / value if isinstance(value, str) and (beside / value).is_file() else value


def _has_cases(axis: Any) -> bool:
    return isinstance(axis, list) and any(isinstance(value, dict) for value in axis)


def _formulas(value: Any) -> Iterator[str]:
    if isinstance(value, str) and value.startswith("="):
        yield value[1:]
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _formulas(item)


def _resolve(written: Mapping[str, Any], outer: Mapping[str, Any]) -> dict[str, Any]:
    """The settings with their formulas evaluated, each after those that it uses."""
    uses = {}
    for name, value in written.items():
        with located(name):
            for formula in _formulas(value):
                require_names(formula, [*written, *outer])
        uses[name] = set().union(*map(free_names, _formulas(value))) & set(written)
        uses[name] -= {name} & set(outer)  # members = "= members // 10" means the config's
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        raise ConfigError(f"formulas go in a circle: {' -> '.join(error.args[1])}") from None
    settings = dict(outer)
    for name in order:
        with located(name):
            settings[name] = _substitute(written[name], settings)
    return settings


def _substitute(value: Any, names: Mapping[str, Any]) -> Any:
    if isinstance(value, str) and value.startswith("="):
        value = evaluate(value[1:], names)
        return value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, list):
        return [_substitute(item, names) for item in value]
    if isinstance(value, dict):
        return {key: _substitute(item, names) for key, item in value.items()}
    return value
