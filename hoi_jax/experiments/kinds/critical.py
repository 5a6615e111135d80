"""The strength at which communities begin to lose species."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import hoi_jax as hoi

from ...ensembles.padded import padded
from ..config.name_checks import axes_of, fields_of, produces
from ..config.registry import Loaded, forwards

if TYPE_CHECKING:
    import xarray as xr


def _names(settings: Mapping[str, Any], loaded: Loaded) -> set[str]:
    names = fields_of(hoi.critical_strength) - {"band", "interval"} | axes_of(hoi.critical_strength)
    names |= {f"{name}_{end}" for name in ("band", "interval") for end in ("low", "high")}
    factors = settings["path"](math.nan) if "path" in settings else None
    orders = factors if isinstance(factors, dict) else ()
    return names | {f"factor_{order}{part}" for order in orders for part in ("", "_band")}


@produces(_names)
@forwards(lambda *_: hoi.critical_strength)
def critical(communities: Any, engine: hoi.Engine, **options: Any) -> "xr.Dataset":
    """`critical_strength`, with its band and interval as plain numbers, and where its path ends."""
    result = hoi.critical_strength(padded(communities), engine=engine, **options)
    data = result.to_xarray().drop_vars(["band", "interval"])
    data["band_low"], data["band_high"] = result.band
    data["interval_low"], data["interval_high"] = result.interval
    path = options.get("path")
    if path and isinstance(factors := path(result.value), dict):
        for order, factor in factors.items():
            data[f"factor_{order}"] = float(factor)
            data[f"factor_{order}_band"] = ("bound", [path(s)[order] for s in result.band])
    return data
