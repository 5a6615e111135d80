"""Sending a user's code to a cluster's workers as it is now, wherever it was defined.

cloudpickle alone falls short in three ways. It rebuilds a class empty and then fills it in, by
when Equinox has registered it with no fields, so instances lose their values. It sends a module's
classes by name, so a worker uses its own copy, with other globals, or has none. And it rebuilds
functions for every chunk, which makes JAX compile again.
"""

import dataclasses
import functools
import io
import pickle
import site
import sys
import sysconfig
import threading
import types
from typing import Any, NamedTuple

import cloudpickle
import equinox as eqx

_INSTALLED = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
)
# What Python and Equinox work out for themselves when a class is made.
_DERIVED = {
    "__abstractmethods__",
    "__annotate_func__",
    "__annotations__",
    "__annotations_cache__",
    "__dataclass_fields__",
    "__dataclass_params__",
    "__dict__",
    "__weakref__",
    "_abc_impl",
}
_REGISTRY = threading.Lock()  # cloudpickle has one list of modules to send, for all threads


class Pickled(NamedTuple):
    """An object, with the user's classes and functions apart, so that a worker builds them once."""

    code: bytes
    data: bytes
    has_code: bool

    def load(self) -> Any:
        """The object again."""
        code = _load_code(self.code)

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, index: int) -> object:
                return code[index]

        return Unpickler(io.BytesIO(self.data)).load()


_load_code = functools.lru_cache(maxsize=32)(pickle.loads)


class Packer:
    """Pickles the chunks of one computation. The code that they share is pickled once."""

    def __init__(self) -> None:
        self._code: dict[tuple[int, ...], tuple[bytes, list[object]]] = {}

    def pack(self, thing: object) -> Pickled:
        """`thing`, ready to send."""
        found: dict[int, object] = {}

        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, part: object) -> int | None:
                if not _is_users_code(part):
                    return None
                found.setdefault(id(part), part)
                return list(found).index(id(part))

        Pickler(data := io.BytesIO()).dump(thing)
        if (key := tuple(found)) not in self._code:
            code = list(found.values())  # kept, so that no id is used again
            self._code[key] = _pickle_code(code), code
        return Pickled(self._code[key][0], data.getvalue(), bool(found))


def _is_users_module(name: object) -> bool:
    if not isinstance(name, str) or name.partition(".")[0] == "hoi_jax":
        return False
    if name == "__main__" or name not in sys.modules:
        return True
    file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
    return isinstance(file, str) and file.endswith(".py") and not file.startswith(_INSTALLED)


def _is_users_code(thing: object) -> bool:
    if not callable(thing) or isinstance(thing, eqx.Module | types.MethodType):
        return False
    function = thing.func if isinstance(thing, functools.partial) else thing
    local = "<" in getattr(function, "__qualname__", "")  # a lambda or a closure, from anywhere
    module = getattr(function, "__module__", None)
    return _is_users_module(module) or (local and not str(module).startswith("hoi_jax"))


def _pickle_code(code: list[object]) -> bytes:
    def dumps() -> bytes:
        _CodePickler(stream := io.BytesIO()).dump(code)
        return stream.getvalue()

    if not code:
        return dumps()
    with _REGISTRY:
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [
            module
            for name, module in sys.modules.copy().items()
            if _is_users_module(name) and name not in registered
            if isinstance(module, types.ModuleType) and module.__name__ == name
        ]
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            return dumps()
        except (TypeError, pickle.PicklingError):
            pass  # a module holds something like an open file, so workers must import it
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        return dumps()


class _CodePickler(cloudpickle.Pickler):
    def reducer_override(self, thing: object) -> Any:
        reduced = super().reducer_override(thing)
        is_module = isinstance(thing, type) and issubclass(thing, eqx.Module)
        if reduced is NotImplemented or not is_module:
            return reduced
        cls: Any = thing
        static = {f.name: f.metadata.get("static", False) for f in dataclasses.fields(cls)}
        body = {name: value for name, value in vars(cls).items() if name not in _DERIVED}
        # Methods may refer to their own class, so they follow it.
        state = (
            body,
            cls.__abstractmethods__,
            {f.name: _options(f) for f in dataclasses.fields(cls)},
        )
        shell = type(cls), cls.__name__, cls.__qualname__, cls.__bases__, static
        return _class_with_fields, shell, state, None, None, _fill_class


def _options(field: dataclasses.Field) -> dict[str, object]:
    options = {name: getattr(field, name) for name in ("default", "default_factory", "init")}
    options["metadata"] = dict(field.metadata)
    return {name: value for name, value in options.items() if value is not dataclasses.MISSING}


def _class_with_fields(
    metaclass: type, name: str, qualname: str, bases: tuple[type, ...], static: dict[str, bool]
) -> type:
    body: dict[str, object] = {
        field: eqx.field(static=is_static, kw_only=True) for field, is_static in static.items()
    }
    body |= {"__annotations__": dict.fromkeys(static, object), "__qualname__": qualname}
    return metaclass(name, bases, body)


def _fill_class(cls: Any, state: tuple[dict, frozenset[str], dict[str, dict]]) -> None:
    body, cls.__abstractmethods__, fields = state
    for name, value in body.items():
        setattr(cls, name, value)
    for field in dataclasses.fields(cls):
        for option, value in fields[field.name].items():
            setattr(field, option, value)
