"""The communities and starts that every verb takes, checked and laid out for the engine."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike

from .._core.checks import as_array, common_batch, common_species, require_entries
from .._core.labels import match_labels
from ..engine import Chunk, Task
from ..ensembles.base import Ensemble
from ..ensembles.batch import as_ensemble
from ..models.contract import Model
from ..models.scales import Scales


@dataclass(frozen=True)
class Rows:
    """Communities and starting abundances, broadcast against each other and laid out flat."""

    ensemble: Ensemble
    shape: tuple[int, ...]
    indices: Int[np.ndarray, " row"]
    x0: Float[np.ndarray, "row n"] | None

    def unflatten(self, values: np.ndarray) -> Any:
        """`values` with its leading axis put back into the batch's shape."""
        return values.reshape(self.shape + values.shape[1:])[()]


def as_rows(communities: Any, x0: ArrayLike | None) -> Rows:
    """Check `x0` against the communities."""
    if x0 is None:
        ensemble = as_ensemble(communities)
        return Rows(ensemble, ensemble.batch_shape, np.arange(ensemble.size), None)
    _, (plain,) = match_labels(None, {}, {"x0": x0})
    count = None if np.isscalar(x0) else as_array("x0", plain, 1).shape[-1]
    ensemble = as_ensemble(communities, count)
    _, (x0,) = match_labels(ensemble.species, {}, {"x0": x0})
    start = as_array("x0", np.full(ensemble.n_species, x0) if np.isscalar(x0) else x0, 1)
    n = common_species({"x0": start.shape[-1], "the model": ensemble.n_species})
    require_entries("x0", start, start >= 0, 1, "0 or more")
    totals = start.sum(axis=-1)
    if not (totals > 0).all() and ensemble[0].on_simplex:
        require_entries("The total of x0", totals, totals > 0, 0, "above 0 for frequencies")
    shape = common_batch({"x0": start.shape[:-1], "the model": ensemble.batch_shape})
    if 0 in shape:
        raise ValueError(f"x0 is empty (shape {start.shape}); give at least one start")
    indices = np.broadcast_to(np.arange(ensemble.size).reshape(ensemble.batch_shape), shape)
    return Rows(
        ensemble, shape, indices.ravel(), np.broadcast_to(start, (*shape, n)).reshape(-1, n)
    )


def starts_of(chunk: Chunk, x0: np.ndarray | None) -> Float[np.ndarray, "member n"]:
    """`x0`, or else NaN, which stands for each member's default start."""
    return np.full((len(chunk.indices), chunk.ensemble.n_species), np.nan) if x0 is None else x0


def scales_of(chunk: Chunk, near: Float[np.ndarray, "member n"] | None = None) -> Scales:
    """The scales and default settings of a chunk's members, as NumPy arrays."""
    return chunk.run(_FindScales(), starts_of(chunk, near))


class _FindScales(Task):
    def start(self, model: Model, near: Float[Array, " n"]) -> Scales:
        return model.typical_scales(near)
