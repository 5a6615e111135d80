"""Ensembles of one size and one shape of member, one after another."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Int

from .base import Ensemble


@dataclass(frozen=True, eq=False)
class Concatenated(Ensemble):
    """The members of each of `parts` in turn. The parts have one size and one `member_form`."""

    parts: Sequence[Ensemble]

    @property
    def size(self) -> int:  # type: ignore[override]
        return len(self.parts) * self.parts[0].size

    @property
    def n_species(self) -> int:  # type: ignore[override]
        return self.parts[0].n_species

    @property
    def species(self) -> tuple[str, ...] | None:
        return self.parts[0].species

    @property
    def member_bytes(self) -> int:
        return self.parts[0].member_bytes

    def draw(self, indices: Int[np.ndarray, " member"]) -> Any:
        part, own = np.divmod(indices, self.parts[0].size)
        runs = np.split(np.arange(len(indices)), np.flatnonzero(np.diff(part)) + 1)
        drawn = [self.parts[part[run[0]]].draw(own[run]) for run in runs]
        if len(drawn) == 1:
            return drawn[0]
        return jax.tree.map(
            lambda *leaves: np.concatenate(leaves) if eqx.is_array(leaves[0]) else leaves[0], *drawn
        )

    def portable(self, indices: Int[np.ndarray, " member"]) -> tuple[Ensemble, np.ndarray]:
        part, own = np.divmod(indices, self.parts[0].size)
        needed, position = np.unique(part, return_inverse=True)
        fewer = Concatenated(tuple(self.parts[k] for k in needed))
        return fewer, position * self.parts[0].size + own


def member_form(ensemble: Ensemble) -> Hashable:
    """All of an ensemble's first member but the values in its arrays."""
    leaves, structure = jax.tree.flatten(ensemble.draw(np.zeros(1, int)))
    return structure, *((a.shape, a.dtype) if eqx.is_array(a) else a for a in leaves)
