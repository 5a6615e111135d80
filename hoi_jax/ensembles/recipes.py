"""How one of the package's ensembles was asked for, which is how checkpoints know it."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import NamedTuple, ParamSpec, TypeVar

import equinox as eqx

_Arguments = ParamSpec("_Arguments")
_Ensemble = TypeVar("_Ensemble")


class Recipe(NamedTuple):
    """A public function's name, and its arguments.

    Those at their defaults are left out, so that a new argument does not change old recipes.
    """

    name: str
    arguments: dict[str, object]


def recipe(function: Callable[_Arguments, _Ensemble]) -> Callable[_Arguments, _Ensemble]:
    """Decorates a function whose arguments alone decide the members of the ensemble it returns."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def make(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Ensemble:
        ensemble = function(*args, **kwargs)
        arguments = {
            name: value if isinstance(value, eqx.Module) else _snapshot(value)
            for name, value in signature.bind(*args, **kwargs).arguments.items()
            if not _is_default(value, signature.parameters[name].default)
        }
        # Not a field, so that a copy with other fields does not inherit it.
        vars(ensemble)["_recipe"] = Recipe(function.__name__, arguments)
        return ensemble

    return make


def recipe_of(ensemble: object) -> Recipe | None:
    """The recipe from which `ensemble` came, if it came straight from one."""
    return getattr(ensemble, "_recipe", None)


def _is_default(value: object, default: object) -> bool:
    if isinstance(value, list | tuple):
        return isinstance(default, tuple) and tuple(value) == default
    return isinstance(value, int | float | str | None) and value == default


def _snapshot(value: object) -> object:
    """A copy, since the caller may go on to change a list or an array."""
    try:
        return copy.deepcopy(value)
    except TypeError:  # such as a generator, which says nothing once it is spent
        return object()
