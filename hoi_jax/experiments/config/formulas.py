"""Settings that are formulas of other settings."""

import graphlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import ConfigError, located
from ..expressions.evaluator import evaluate, free_names, require_names
from .registry import Loaded


def formulas(value: Any) -> Iterator[str]:
    """The text of every formula in `value`, however deep in its lists and tables."""
    if isinstance(value, str) and value.startswith("="):
        yield value[1:]
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from formulas(item)


def resolve(written: Mapping[str, Any], outer: Mapping[str, Any], loaded: Loaded) -> dict[str, Any]:
    """The settings with their formulas evaluated, each after those that it uses."""
    uses = {}
    for name, value in written.items():
        if texts := list(formulas(value)):
            with located(name):
                for text in texts:
                    require_names(text, [*written, *outer, *loaded])
            uses[name] = set().union(*map(free_names, texts)) & set(written)
            uses[name] -= {name} & set(outer)  # members = "= members // 10" means the config's
    settings = {**outer, **{name: value for name, value in written.items() if name not in uses}}
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order()) if uses else []
    except graphlib.CycleError as error:
        raise ConfigError(f"formulas go in a circle: {' -> '.join(error.args[1])}") from None
    for name in filter(uses.__contains__, order):
        with located(name):
            settings[name] = _substitute(written[name], {**loaded, **settings})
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
