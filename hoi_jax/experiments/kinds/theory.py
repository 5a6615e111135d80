"""Any function of `hoi.theory`, or one of the user's own."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

import hoi_jax.theory

from ..config.name_checks import axes_of, fields_of, produces
from ..config.registry import NEEDS_LOAD, Function, Loaded, forwards
from ..errors import ConfigError, unknown
from .summaries import ARRAY_AXES

if TYPE_CHECKING:
    import xarray as xr


def _chosen(settings: Mapping[str, Any], loaded: Loaded) -> Function:
    names = [name for name in vars(hoi_jax.theory)["__all__"] if name.islower()]
    if not isinstance(name := settings.get("function"), str):
        raise ConfigError(f"kind 'theory' needs the setting function: one of {', '.join(names)}")
    if callable(loaded.get(name)):
        return loaded[name]
    if name not in names:
        raise ConfigError(f"{unknown('function', name, names, also=loaded)} {NEEDS_LOAD}")
    return getattr(hoi_jax.theory, name)


def _names(settings: Mapping[str, Any], loaded: Loaded) -> set[str] | None:
    function = _chosen(settings, loaded)
    known = settings["function"] not in loaded
    return {*fields_of(function), *axes_of(function), *ARRAY_AXES} if known else None


@produces(_names)
@forwards(_chosen)
def theory(function: str, loaded: Loaded, **options: Any) -> "xr.Dataset":
    """The fields or keys that `function` returns, or `value` for a number or an array."""
    import xarray as xr

    result = _chosen({"function": function}, loaded)(**options)
    if hasattr(result, "to_xarray"):
        return result.to_xarray()
    fields: Mapping[str, Any]
    if dataclasses.is_dataclass(result):
        fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    elif isinstance(result, Mapping):
        fields = result
    else:
        fields = result._asdict() if hasattr(result, "_asdict") else {"value": result}
    arrays = {name: np.asarray(value) for name, value in fields.items() if value is not None}
    return xr.Dataset({name: (ARRAY_AXES[: a.ndim], a) for name, a in arrays.items()})
