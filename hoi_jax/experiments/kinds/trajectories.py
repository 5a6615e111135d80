"""Abundances through time."""

from typing import TYPE_CHECKING, Any

import numpy as np

import hoi_jax as hoi

from ..._checks import require_count, require_number
from ..tables import forwards
from .members import by_member, status_counts

if TYPE_CHECKING:
    import xarray as xr


@forwards(lambda settings: hoi.simulate)
def trajectories(
    communities: Any,
    engine: Any,
    t_max: float,
    samples: int = 400,
    log_from: float | None = None,
    **options: Any,
) -> "xr.Dataset":
    """Simulate every member, with `samples` times up to `t_max`: even, or from `log_from`."""
    t_max, samples = require_number("t_max", t_max, above=0), require_count("samples", samples, 2)
    if log_from is None:
        times = np.linspace(0, t_max, samples)
    else:
        first = require_number("log_from", log_from, above=0, below=t_max)
        times = np.geomspace(first, t_max, samples)
    result = hoi.simulate(communities, t_max=t_max, engine=engine, **{"times": times} | options)
    return by_member(result).assign(status_counts(result.status))
