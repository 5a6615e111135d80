"""Any function of `hoi.theory`."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

import hoi_jax.theory

from ..config.name_checks import axes_of, fields_of, produces
from ..config.registry import forwards
from ..errors import ConfigError, unknown

if TYPE_CHECKING:
    import xarray as xr


_AXES = ("index", "index_2", "index_3")  # for arrays that do not name their own


def _chosen(settings: Mapping[str, Any]) -> Callable[..., Any]:
    names = [name for name in vars(hoi_jax.theory)["__all__"] if name.islower()]
    if "function" not in settings:
        raise ConfigError(f"kind 'theory' needs the setting function: one of {', '.join(names)}")
    if settings["function"] not in names:
        raise unknown("function", settings["function"], names)
    return getattr(hoi_jax.theory, settings["function"])


@produces(lambda s: {*fields_of(_chosen(s)), *axes_of(_chosen(s)), *_AXES})
@forwards(_chosen)
def theory(function: str, **options: Any) -> "xr.Dataset":
    """The fields that `function` returns, or `value` if it returns a number or an array."""
    import xarray as xr

    result = _chosen({"function": function})(**options)
    if hasattr(result, "to_xarray"):
        return result.to_xarray()
    if dataclasses.is_dataclass(result):
        fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    else:
        fields = result._asdict() if hasattr(result, "_asdict") else {"value": result}
    arrays = {name: np.asarray(value) for name, value in fields.items() if value is not None}
    return xr.Dataset({name: (_AXES[: a.ndim], a) for name, a in arrays.items()})
