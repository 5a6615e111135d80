"""What Grilli et al.'s figures need besides the general kinds and recipes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

import hoi_jax as hoi

from ..config.registry import forwards
from .summaries import status_counts

if TYPE_CHECKING:
    import xarray as xr


@forwards(lambda *_: hoi.open_community)
def open_community(engine: hoi.Engine, members: int, **options: Any) -> "xr.Dataset":
    """`open_community` with a replicate for each member: its means, and 90% of its richness."""
    options.setdefault("replicates", members)
    result = hoi.open_community(engine=engine, **options)
    whole = result.to_xarray()
    data = whole.drop_dims(["snapshot", "rank"]).drop_vars("status")
    taken = result.richness[np.isfinite(result.richness)]
    data["richness_low"], data["richness_high"] = np.quantile(
        taken if taken.size else np.nan, [0.05, 0.95]
    )
    return data.assign(status_counts(whole))


def tournament_for(
    abundances: Sequence[float],
    seedlings: ArrayLike | Mapping[Any, float] = 2,
    fecundity: ArrayLike = 1,
    mortality: ArrayLike = 1,
    seed: int = 0,
) -> "hoi.Tournament":
    """A `Tournament` whose H is `theory.dominance_for` those abundances."""
    H = hoi.theory.dominance_for(abundances, seed)
    return hoi.Tournament(H, seedlings, fecundity, mortality)
