"""The strength at which communities begin to lose species."""

from typing import TYPE_CHECKING, Any

import hoi_jax as hoi

from ..tables import forwards

if TYPE_CHECKING:
    import xarray as xr


@forwards(lambda settings: hoi.critical_strength)
def critical(communities: Any, engine: Any, **options: Any) -> "xr.Dataset":
    """`critical_strength`, with its band and interval as plain numbers, and where its path ends."""
    result = hoi.critical_strength(communities, engine=engine, **options)
    data = result.to_xarray().drop_vars(["band", "interval"])
    data["band_low"], data["band_high"] = result.band
    data["interval_low"], data["interval_high"] = result.interval
    factors = options["path"](result.value) if options.get("path") else None
    if isinstance(factors, dict):
        data.update({f"factor_{order}": float(factor) for order, factor in factors.items()})
    return data
