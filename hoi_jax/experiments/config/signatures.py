"""Which settings a function takes, and whether a value is of the right type."""

import collections.abc
import functools
import inspect
import numbers
import os
import types
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..errors import ConfigError, unknown

_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_LISTS = (list, tuple, collections.abc.Sequence)


@functools.cache
def parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The arguments that `function` takes by name."""
    found = inspect.signature(function.__init__ if inspect.isclass(function) else function)  # type: ignore[misc]
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    return {k: p for k, p in found.parameters.items() if p.kind in named and k != "self"}


def arguments(
    owner: str, wanted: Mapping[str, inspect.Parameter], settings: Mapping[str, Any]
) -> dict[str, Any]:
    """Those of `settings` that are `wanted`, once none is missing or of the wrong type."""
    for name, parameter in wanted.items():
        if name not in settings:
            if parameter.default is parameter.empty:
                raise ConfigError(f"{owner} needs the setting {name}")
        elif not _fits(settings[name], parameter.annotation):
            raise _complaint(name, settings[name], parameter.annotation)
    return {name: settings[name] for name in wanted if name in settings}


def takes_file(annotation: Any) -> bool:
    """Whether an argument with this annotation may be a file's name."""
    own = typing.get_origin(annotation) or annotation
    return own in (os.PathLike, Path) or any(map(takes_file, typing.get_args(annotation)))


def _fits(value: Any, annotation: Any) -> bool:
    """Whether `value` suits a plain annotation. Any other is left to the function to check."""
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return any(_fits(value, part) for part in parts)
    if origin is typing.Literal:
        return value in parts
    if origin in _LISTS:
        return isinstance(value, list) and all(_fits(item, parts[0]) for item in value)
    if origin in (dict, collections.abc.Mapping):
        return isinstance(value, dict) and all(_fits(item, parts[1]) for item in value.values())
    if origin is collections.abc.Callable:
        return callable(value)
    if annotation in (int, float):
        number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        return number and (annotation is float or float(value).is_integer())
    return isinstance(value, annotation) if annotation in (bool, str, types.NoneType) else True


def _complaint(name: str, value: Any, annotation: Any) -> ConfigError:
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        annotation = typing.get_args(annotation)[0]
    origin = typing.get_origin(annotation)
    if origin is typing.Literal:
        return unknown(name, value, typing.get_args(annotation))
    wanted = _WORDS.get(annotation) or inspect.formatannotation(annotation)
    hint = ""
    if isinstance(value, list) and origin not in _LISTS:
        hint = f". To try each value, make it an axis: grid.{name}"
    elif isinstance(value, str) and annotation is not bool:
        hint = '. A formula starts with "="'
    return ConfigError(f"{name} must be {wanted}; got {value!r}{hint}")
