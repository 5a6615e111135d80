"""Building a study's community from its settings."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import hoi_jax as hoi

from ..errors import ConfigError, located, unknown
from . import registry
from .signatures import Parameters, arguments, parameters, signature, takes_file

_BY_NAME = inspect.Parameter.KEYWORD_ONLY
_OF_RANDOM_MODELS = {
    name: inspect.Parameter(name, _BY_NAME, annotation=int) for name in ("size", "seed")
}


@dataclass(frozen=True)
class Context:
    """Where a config's files are sought first, and the user's own names."""

    beside: Path = Path()
    loaded: registry.Loaded = field(default_factory=dict)


def recipe_parameters(recipe: Any, settings: Mapping[str, Any]) -> Parameters:
    """The settings that `recipe` takes. One with `**options` takes all that it is offered."""
    if _is_ready_made(recipe):
        return {}
    taken = dict(parameters(recipe))
    if any(p.kind is p.VAR_KEYWORD for p in signature(recipe).parameters.values()):
        taken = {name: inspect.Parameter(name, _BY_NAME) for name in settings} | taken
    if generator := _generator(recipe, settings):
        taken.pop(generator, None)
        taken |= _OF_RANDOM_MODELS
    return taken


def build(
    name: str, recipe: Any, taken: Parameters, settings: Mapping[str, Any], context: Context
) -> Any:
    """Call `recipe` with those of `settings` that it has `taken`."""
    if _is_ready_made(recipe):
        return recipe
    given = dict(settings)
    for key in taken.keys() & given.keys():
        if is_recipe_table(given[key]):
            with located(key):
                given[key] = build_table(given[key], settings, context)
    if "rng" in taken and "rng" not in given and taken["rng"].default is taken["rng"].empty:
        raise ConfigError(f"to draw members, {name} must be a function with rng as first argument")
    options = arguments(name, taken, given)
    for key, value in options.items():
        if takes_file(taken[key].annotation):
            options[key] = value = _found(value, context.beside)
        if isinstance(value, list):
            with located(key):
                options[key] = _from_list(value, name in context.loaded, settings, context)
    if _generator(recipe, settings):
        return hoi.random_models(recipe, **options)
    return recipe(**options)


def is_recipe_table(value: Any) -> bool:
    """Whether `value` is a table such as `{ name = "Sparse", ... }`."""
    return isinstance(value, dict) and isinstance(value.get("name"), str)


def build_table(table: Mapping[str, Any], outer: Mapping[str, Any], context: Context) -> Any:
    """What a table with a `name` stands for. Of the study's settings it takes size and seed."""
    own = {key: value for key, value in table.items() if key != "name"}
    recipe = registry.component(table["name"], context.loaded)
    taken = recipe_parameters(recipe, own)
    for key in sorted(own.keys() - taken.keys()):
        raise unknown(f"setting of {table['name']}", key, taken)
    shared = {"size": outer["size"], "seed": outer["seed"]}
    return build(table["name"], recipe, taken, shared | own, context)


def build_object(table: Mapping[str, Any], classes: Mapping[str, type]) -> Any:
    """What a table such as `{ name = "Pulses", ... }` stands for, among a verb's settings."""
    own = dict(table)
    if (name := own.pop("name")) not in classes:
        raise unknown("name", name, classes)
    taken = parameters(classes[name])
    for key in sorted(own.keys() - taken.keys()):
        raise unknown(f"setting of {name}", key, taken)
    return classes[name](**arguments(name, taken, own))


def require_community(name: str, built: Any) -> Any:
    """`built`, if a verb might take it."""
    if not isinstance(built, hoi.Ensemble | list | np.ndarray) and not hasattr(built, "growth"):
        raise ConfigError(f"{name} must give a model or an ensemble; got {type(built).__name__}")
    return built


def _is_ready_made(recipe: Any) -> bool:
    return isinstance(recipe, hoi.Model | hoi.Ensemble) or not callable(recipe)


def _generator(recipe: Any, settings: Mapping[str, Any]) -> str | None:
    """A draw function's generator: a first argument called rng, or one that nothing fills."""
    if inspect.isclass(recipe) or str(getattr(recipe, "__module__", "")).startswith("hoi_jax."):
        return None
    first = next(iter(signature(recipe).parameters.values()), None)
    if first is None or first.kind not in (first.POSITIONAL_ONLY, first.POSITIONAL_OR_KEYWORD):
        return None
    if first.name == "rng" or first.annotation is np.random.Generator:
        return first.name
    filled = first.name in {*settings, *_OF_RANDOM_MODELS} or first.default is not first.empty
    return None if filled else first.name


def _from_list(
    values: list[Any], as_array: bool, outer: Mapping[str, Any], context: Context
) -> Any:
    """A list with its tables built. TOML has no arrays, so a user's code gets numbers as one."""
    if any(map(is_recipe_table, values)):
        return [build_table(v, outer, context) if is_recipe_table(v) else v for v in values]
    if as_array and all(not isinstance(v, str | Path | dict) for v in values):
        try:
            return np.asarray(values)
        except ValueError:  # rows of unequal length
            return values
    return values


def _found(value: Any, beside: Path) -> Any:
    if isinstance(value, list):
        return [_found(item, beside) for item in value]
    # A colon names a sheet or a variable in the file.
    names = (value, value.rpartition(":")[0]) if isinstance(value, str) else ()
    return beside / value if any((beside / name).is_file() for name in names) else value
