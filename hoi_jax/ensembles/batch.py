"""Models that already exist, seen as an ensemble."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Int

from .._core.checks import is_traced, require_finite
from .._core.pytrees import map_arrays, take_rows
from ..models.adapter import as_model, is_built_in
from .base import Ensemble


@dataclass(frozen=True, eq=False)
class Batch(Ensemble):
    """A model, or any pytree, whose arrays all have the leading axes `shape`."""

    members: Any
    shape: tuple[int, ...]

    @property
    def size(self) -> int:  # type: ignore[override]
        return math.prod(self.shape)

    @property
    def n_species(self) -> int:  # type: ignore[override]
        return self._first.n_species

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.shape

    @property
    def species(self) -> tuple[str, ...] | None:
        return None if (names := getattr(self._first, "species", None)) is None else tuple(names)

    @functools.cached_property
    def _first(self) -> Any:
        """One member, since a user's model may count its species with `len`."""
        return take_rows(self.members, (0,) * len(self.shape)) if self.shape else self.members

    def draw(self, indices: Int[np.ndarray, " member"]) -> Any:
        if not self.shape:
            count = len(indices)
            return map_arrays(lambda a: np.broadcast_to(a, (count, *a.shape)), self.members)
        if len(self.shape) == 1 and len(indices) and (np.diff(indices) == 1).all():
            return map_arrays(lambda a: a[indices[0] : indices[-1] + 1], self.members)  # no copy
        where = np.unravel_index(indices, self.shape)
        return map_arrays(lambda a: a[where], self.members)

    def portable(self, indices: Int[np.ndarray, " member"]) -> tuple[Ensemble, np.ndarray]:
        needed, positions = np.unique(indices, return_inverse=True)
        return Batch(self.draw(needed), needed.shape), positions


def as_ensemble(communities: Any, n_species: int | None = None) -> Ensemble:
    """An ensemble, from one, or from a model, a batch of models or a list of models."""
    if isinstance(communities, Ensemble):
        return communities
    if isinstance(communities, list | tuple):
        batch = _stack([_on_host(as_model(model, n_species)) for model in communities])
    else:
        model = _on_host(as_model(communities, n_species))
        batch = Batch(model, tuple(model.batch_shape))
    if batch.size == 0:
        raise ValueError(f"The batch is empty (shape {batch.shape}); give at least one community")
    return batch


def _on_host(model: Any) -> Any:
    """`model` with NumPy leaves. Floats become arrays, so that new values compile nothing."""
    own = not is_built_in(model)
    batch = tuple(model.batch_shape)

    def convert(path: Any, leaf: Any) -> Any:
        if is_traced(leaf):
            raise TypeError(
                "Verbs cannot run under jit, vmap or grad. Use the pure functions in hoi.solvers."
            )
        if isinstance(leaf, float):
            leaf = np.full(batch, leaf)
        if not eqx.is_array(leaf):
            return leaf
        leaf = np.asarray(leaf)
        if own:  # the package's models have checked their arguments
            require_finite(
                jax.tree_util.keystr(path).lstrip(".").removeprefix("model."),
                leaf,
                leaf.ndim - len(batch),
            )
        return leaf

    return jax.tree.map_with_path(convert, model)


def _stack(models: list[Any]) -> Batch:
    if not models:
        raise ValueError("The list is empty; give at least one community")
    forms = [map_arrays(lambda leaf: str(leaf.shape), model) for model in models]
    for index, form in enumerate(forms):
        if jax.tree.flatten(form) != jax.tree.flatten(forms[0]):
            raise ValueError(
                f"Models in a list must share their class, terms, species and shapes, but member "
                f"{index} differs from member 0. Run them apart, or write parameters as floats."
            )
    stacked = jax.tree.map(
        lambda *leaves: np.stack(leaves) if eqx.is_array(leaves[0]) else leaves[0], *models
    )
    return Batch(stacked, (len(models), *models[0].batch_shape))
