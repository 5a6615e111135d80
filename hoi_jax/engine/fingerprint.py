"""A name for a computation that is the same in every process, and changes with any setting."""

import dataclasses
import functools
import hashlib
import inspect
import types
from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import numpy as np

# Raise this when a correction changes results, so that older chunks are not mixed with new.
_REVISION = 1


def fingerprint(*things: Any) -> str:
    """A digest of the values in `things`, and of the code of their classes and functions."""
    digest = hashlib.sha256(bytes([_REVISION]))
    for part in _parts(things, set()):
        digest.update(part.encode() if isinstance(part, str) else part)
        digest.update(b"\0")
    return digest.hexdigest()[:32]


def _parts(thing: Any, visiting: set[int]) -> Iterator[Any]:
    if eqx.is_array(thing):
        array = np.asarray(thing)
        yield f"{array.dtype}{array.shape}"
        # A broadcast array repeats itself along the axes that take no memory.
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
        yield type(thing).__qualname__
        for item in contents:
            yield from _parts(item, visiting | {id(thing)})


def _contents(thing: Any) -> list[Any] | None:
    """What `thing` is made of, or None if its repr says it all."""
    if isinstance(thing, Mapping):
        return list(thing.items())
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if inspect.isfunction(thing):
        if _is_library(thing):
            return [thing.__qualname__, [cell.cell_contents for cell in thing.__closure__ or ()]]
        used = [thing.__globals__.get(name) for name in thing.__code__.co_names]
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, cells, used]
    if isinstance(thing, type) or inspect.ismodule(thing):
        return [thing.__name__]
    if dataclasses.is_dataclass(thing):
        values = [getattr(thing, field.name, None) for field in dataclasses.fields(thing)]
        # A user's model may be edited between runs.
        own = [vars(cls) for cls in type(thing).__mro__ if not _is_library(cls)]
        methods = [m for body in own for name, m in body.items() if not name.startswith("__")]
        return [values, [m for m in methods if inspect.isfunction(m) or np.isscalar(m)]]
    if hasattr(thing, "__wrapped__"):
        return [thing.__wrapped__]
    return None


def _is_library(thing: Any) -> bool:
    package = (thing.__module__ or "").partition(".")[0]
    return package in {"hoi_jax", "jax", "numpy", "equinox", "diffrax", "builtins", "abc", "typing"}
