"""The digest of format 1: values, the names of classes, and the bytecode of a user's functions."""

import dataclasses
import functools
import hashlib
import inspect
import types
from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import numpy as np

_LIBRARIES = {"hoi_jax", "jax", "numpy", "equinox", "diffrax", "builtins", "abc", "typing"}


class NotInFormat1(Exception):
    """Release 0.1.0 could not have been asked for this, or its answer is of no use now."""


class Named:
    """Stands for an object of a class that may be gone: the class's name, and its contents."""

    def __init__(self, name: str, *contents: object) -> None:
        self.name, self.contents = name, contents


def instance(name: str, *values: object) -> Named:
    """An instance of one of the package's dataclasses or Equinox modules."""
    return Named(name, list(values), [])


def function(name: str) -> Named:
    """One of the package's functions."""
    return Named("function", name, [])


def partial(name: str, *arguments: object) -> Named:
    """`functools.partial` of one of the package's functions."""
    return Named("partial", function(name), arguments, {})


def users_methods(cls: type) -> list[object]:
    """The functions and numbers in the body of a user's class, and of its bases."""
    bodies = [vars(base) for base in cls.__mro__ if not _is_library(base)]
    parts = [part for body in bodies for name, part in body.items() if not name.startswith("__")]
    # The package now puts some of its own methods in a user's class.
    return [p for p in parts if np.isscalar(p) or (inspect.isfunction(p) and not _is_ours(p))]


def digest(things: tuple[object, ...]) -> str:
    """The name of the folder that holds the chunks."""
    result = hashlib.sha256(bytes([1]))
    for part in _parts(things, set()):
        result.update(part.encode() if isinstance(part, str) else part)
        result.update(b"\0")
    return result.hexdigest()[:32]


def _parts(thing: Any, visiting: set[int]) -> Iterator[str | bytes | memoryview]:
    if eqx.is_array(thing):
        array = np.asarray(thing)
        yield f"{array.dtype}{array.shape}"
        distinct = tuple(slice(None) if stride else slice(1) for stride in array.strides)
        yield np.ascontiguousarray(array[distinct]).reshape(-1).view(np.uint8).data
    elif isinstance(thing, types.CodeType):
        yield thing.co_code
        yield from _parts((thing.co_consts, thing.co_names), visiting)
    elif isinstance(thing, set | frozenset):
        yield repr(sorted(map(repr, thing)))
    elif (contents := _contents(thing)) is None:
        yield repr(thing)
    elif id(thing) not in visiting:
        yield thing.name if isinstance(thing, Named) else type(thing).__qualname__
        for item in contents:
            yield from _parts(item, visiting | {id(thing)})


def _contents(thing: Any) -> list[Any] | None:
    """What `thing` is made of, or None if its repr says it all."""
    if isinstance(thing, Named):
        return list(thing.contents)
    if isinstance(thing, Mapping):
        return list(thing.items())
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if inspect.isfunction(thing):
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        if _is_library(thing):
            return [thing.__qualname__, cells]
        used = [thing.__globals__.get(name) for name in thing.__code__.co_names]
        return [thing.__code__, thing.__defaults__, cells, used]
    if isinstance(thing, type) or inspect.ismodule(thing):
        return [thing.__name__]
    if dataclasses.is_dataclass(thing):
        values = [getattr(thing, field.name, None) for field in dataclasses.fields(thing)]
        return [values, users_methods(type(thing))]
    if hasattr(thing, "__wrapped__"):
        return [thing.__wrapped__]
    return None


def _is_library(thing: Any) -> bool:
    return (thing.__module__ or "").partition(".")[0] in _LIBRARIES


def _is_ours(thing: Any) -> bool:
    return (thing.__module__ or "").partition(".")[0] == "hoi_jax"
