"""A study's grid points: their settings worked out, routed by signature and checked."""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import hoi_jax as hoi

from ..errors import ConfigError, located, unknown
from ..expressions.evaluator import free_names
from . import registry
from .communities import (
    Context,
    build,
    build_object,
    build_table,
    is_recipe_table,
    recipe_parameters,
    require_community,
)
from .formulas import formulas, resolve
from .registry import Function, Loaded
from .schema import Config, Label, Study
from .signatures import Parameters, arguments, parameters, public_classes

_MOST_POINTS = 100_000
_SUPPLIED = ("communities", "model", "engine", "loaded")  # to a kind or a verb, not by settings
_SHARED = {"members", "seed", "size"}  # by a community and its verb


@dataclass(frozen=True)
class Point:
    """One combination of a grid's values, with the arguments that its kind is called with."""

    study: str
    at: dict[str, Label]
    settings: dict[str, Any]
    kind: Function
    arguments: dict[str, Any]
    is_users: bool  # whether its community or its function is the user's own


def describe(study: str, at: Mapping[str, Label]) -> str:
    """A study and a place in its grid, for messages."""
    values = ", ".join(f"{axis} = {value}" for axis, value in at.items())
    return f"{study} ({values})" if at else study


def grid_points(config: Config, name: str, context: Context) -> list[Point]:
    """The points of one study, the last axis varying fastest."""
    study = config.studies[name]
    axes, points = study.axes(), []
    if (count := math.prod(map(len, axes.values()))) > _MOST_POINTS:
        raise ConfigError(
            f"studies.{name}.grid: {count:,} points; at most {_MOST_POINTS:,} can run"
        )
    # A name that nothing takes must be a case's label, or feed a formula.
    spare = {axis for axis, values in study.grid.items() if _has_cases(values)}
    spare = spare.union(*map(free_names, formulas([study.settings, study.grid, study.community])))
    outer = {"members": config.members, "seed": config.seed}
    for labels in itertools.product(*axes.values()):
        at = dict(zip(axes, labels, strict=True))
        written = {"community": study.community} | study.settings
        for axis, label in at.items():
            written |= axes[axis][label]
        with located(f"studies.{describe(name, at)}"):
            settings = resolve(written, outer, context.loaded)
            kind, given = _route(study, settings, set(written) - spare, context)
        source: Any = settings["community"] or settings.get("function")
        is_users = (source["name"] if is_recipe_table(source) else source) in context.loaded
        points.append(Point(name, at, {k: settings[k] for k in written}, kind, given, is_users))
    return points


def accepted(
    study: Study, settings: Mapping[str, Any], loaded: Loaded
) -> tuple[Function, Parameters, Parameters]:
    """A study's kind, with its parameters and those of its community."""
    name = study.kind
    if name == "sweep":
        name = registry.KIND_OF_VERB.get(str(settings.get("verb")), name)
    kind = registry.kind(name)
    target = kind.forwards_to(settings, loaded) if hasattr(kind, "forwards_to") else kind
    own = _settings_of(kind, target)
    recipe = settings.get("community", study.community)
    if "communities" not in parameters(kind):
        if recipe is not None:
            raise ConfigError(f"kind {name!r} takes no community; remove that key")
        return kind, own, {}
    if is_recipe_table(recipe):
        return kind, own, {}
    if not isinstance(recipe, str):
        names = ", ".join(registry.community_names(loaded))
        raise ConfigError(f"kind {name!r} needs a community, or a table with its name: {names}")
    found = registry.community(recipe, loaded)
    named = parameters(found) if callable(found) else {}
    others = {key for key in settings if key in named or key not in {*own, "community", "members"}}
    return kind, own, recipe_parameters(found, dict.fromkeys(others - {"verb"}))


@functools.lru_cache(maxsize=256)
def _settings_of(kind: Function, target: Function) -> Parameters:
    both = {**parameters(target), **parameters(kind)}
    # A theory function's `model` is a setting like any other.
    supplied = set(_SUPPLIED) - ({"model"} if "communities" not in parameters(kind) else set())
    return {name: parameter for name, parameter in both.items() if name not in supplied}


def _route(
    study: Study, settings: dict[str, Any], written: set[str], context: Context
) -> tuple[Function, dict[str, Any]]:
    kind, of_kind, of_recipe = accepted(study, settings, context.loaded)
    own = context.loaded.get(str(settings["community"]))
    known = {*of_kind, *of_recipe, "members", "seed", "community"}
    for name in sorted(written - known - ({"verb"} if study.kind == "sweep" else set())):
        error = unknown("setting", name, known | {"grid"})
        if own is not None and isinstance(own, hoi.Model | hoi.Ensemble):
            raise ConfigError(
                f"{error} The community is already built, so its parameters cannot be set. To "
                "vary them, give the function or the class that builds it."
            )
        raise error
    if callable(own) and not isinstance(own, type):
        for name in sorted(settings.keys() & of_kind.keys() & of_recipe.keys() - _SHARED):
            raise ConfigError(
                f"{name} is an argument of {settings['community']}, and also of the study's verb "
                "or kind, so one value would go to both. Rename your function's argument."
            )
    settings = {"size": settings["members"]} | settings
    given = arguments(f"kind {kind.__name__!r}", of_kind, settings)
    for key, value in given.items():
        if is_recipe_table(value) and (classes := public_classes(of_kind[key].annotation)):
            with located(key):
                given[key] = build_object(value, classes)
    if "loaded" in parameters(kind):
        given["loaded"] = context.loaded
    if is_recipe_table(recipe := settings["community"]):
        with located("community"):
            built = build_table(recipe, settings, context)
            given["communities"] = require_community(recipe["name"], built)
    elif recipe is not None:
        found = registry.community(recipe, context.loaded)
        built = build(recipe, found, of_recipe, settings, context)
        given["communities"] = require_community(recipe, built)
    return kind, given


def _has_cases(axis: Any) -> bool:
    return isinstance(axis, list) and any(isinstance(value, dict) for value in axis)
