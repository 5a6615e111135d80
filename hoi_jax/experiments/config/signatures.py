"""Which settings a function takes, and whether a value is of the type that it declares."""

import functools
import inspect
import json
import os
import types
import typing
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import PydanticUserError, TypeAdapter, ValidationError

import hoi_jax as hoi

from ..errors import ConfigError, unknown

Parameters = Mapping[str, inspect.Parameter]

_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@functools.lru_cache(maxsize=256)
def signature(function: Callable[..., Any]) -> inspect.Signature:
    """The signature of a function, or of a class's `__init__`, with its annotations evaluated."""
    target = functools.partial(function.__init__, None) if inspect.isclass(function) else function  # type: ignore[misc]
    with suppress(NameError, AttributeError, SyntaxError, TypeError):
        return inspect.signature(target, eval_str=True)
    return inspect.signature(target)


@functools.lru_cache(maxsize=256)
def parameters(function: Callable[..., Any]) -> Parameters:
    """The arguments that `function` takes by name."""
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    return {name: p for name, p in signature(function).parameters.items() if p.kind in named}


def arguments(owner: str, wanted: Parameters, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `settings` that are `wanted`, once none is missing or of the wrong type."""
    given = {}
    for name, parameter in wanted.items():
        if name in settings:
            given[name] = _checked(name, settings[name], parameter.annotation)
        elif parameter.default is parameter.empty:
            raise ConfigError(f"{owner} needs the setting {name}")
    return given


def takes_file(annotation: Any) -> bool:
    """Whether an argument with this annotation may be a file's name."""
    if isinstance(annotation, str):  # it could not be evaluated, as where it names pandas lazily
        return True
    if typing.get_origin(annotation) is typing.Literal:
        return False
    own = typing.get_origin(annotation) or annotation
    return own in (os.PathLike, Path) or any(map(takes_file, typing.get_args(annotation)))


def public_classes(annotation: Any) -> dict[str, type]:
    """The package's public classes that an argument with this annotation may be, by name."""
    options = {getattr(c, "__name__", ""): c for c in typing.get_args(annotation) or [annotation]}
    return {name: options[name] for name in options.keys() & set(vars(hoi)["__all__"])}


def _checked(name: str, value: Any, annotation: Any) -> Any:
    """`value`, if it suits `annotation`. What pydantic cannot judge is left to the function.

    It is validated as JSON, in which, as in TOML, a list stands for a tuple and keys are text.
    """
    if isinstance(value, dict) and public_classes(annotation):
        if not isinstance(value.get("name"), str):
            example = min(public_classes(annotation))
            raise ConfigError(f'the table {name} needs a name, such as name = "{example}"')
        return value
    try:
        adapter, text = _adapter(annotation), json.dumps(_whole(value))
    except TypeError:  # an array, a function or a model; or an annotation with no hash
        return value
    try:
        if adapter is not None:
            adapter.validate_json(text, strict=True)
    except ValidationError:
        raise _complaint(name, value, annotation) from None
    return int(value) if annotation is int else value


@functools.cache
def _adapter(annotation: Any) -> TypeAdapter | None:
    if annotation is inspect.Parameter.empty or isinstance(annotation, str):
        return None
    with suppress(PydanticUserError):  # such as for arrays, which have no schema
        adapter = TypeAdapter(annotation)
        return adapter if getattr(adapter, "pydantic_complete", True) else None
    return None


def _whole(value: Any) -> Any:
    """`value` with 1e6 and the like as integers, which pass as counts and as numbers alike."""
    if isinstance(value, list):
        return list(map(_whole, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _complaint(name: str, value: Any, annotation: Any) -> ConfigError:
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        annotation = typing.get_args(annotation)[0]
    if typing.get_origin(annotation) is typing.Literal:
        return unknown(name, value, typing.get_args(annotation))
    wanted = _WORDS.get(annotation) or inspect.formatannotation(annotation)
    hint = ""
    if isinstance(value, list) and annotation in _WORDS:
        hint = f". To try each value, make it an axis: grid.{name}"
    elif isinstance(value, str) and annotation is not bool:
        hint = '. A formula starts with "="'
    return ConfigError(
        f"{name} must be {wanted.removeprefix('collections.abc.')}; got {value!r}{hint}"
    )
