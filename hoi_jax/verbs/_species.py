"""Arguments that pick species, by name, by index or with a mask."""

from typing import Any

import numpy as np
from jaxtyping import Bool

from .._core.checks import require_choice
from ..ensembles.base import Ensemble


def as_mask(name: str, picked: Any, ensemble: Ensemble) -> Bool[np.ndarray, " n"]:
    """One set of species: a name or an index, several of them, or a mask."""
    n = ensemble.n_species
    entries = list(picked) if _is_several(picked) else [picked]
    if entries and all(isinstance(entry, bool | np.bool_) for entry in entries):
        if len(entries) != n:
            raise ValueError(f"{name} is a mask of {len(entries)} for {n} species")
        return np.array(entries)
    mask = np.zeros(n, bool)
    mask[[_index(name, entry, ensemble) for entry in entries]] = True
    return mask


def as_masks(name: str, picked: Any, ensemble: Ensemble) -> Bool[np.ndarray, "case n"]:
    """A list of cases, each a species or a set of them. None is every species in turn."""
    if picked is None:
        return np.eye(ensemble.n_species, dtype=bool)
    cases = list(picked) if _is_several(picked) else [picked]
    if not cases:
        raise ValueError(f"{name} is empty; name at least one species")
    if isinstance(cases[0], bool | np.bool_):
        return as_masks(name, np.flatnonzero(as_mask(name, cases, ensemble)), ensemble)
    return np.stack([as_mask(name, case, ensemble) for case in cases])


def label(mask: Bool[np.ndarray, " n"], species: tuple[str, ...] | None) -> str:
    """A set of species as "a+b", by index if they have no names."""
    return "+".join(species[k] if species else str(k) for k in np.flatnonzero(mask)) or "none"


def _is_several(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str)


def _index(name: str, entry: Any, ensemble: Ensemble) -> int:
    if isinstance(entry, str) and ensemble.species is not None:
        alike = [
            known for known in ensemble.species if known.casefold() == entry.strip().casefold()
        ]
        entry = alike[0] if len(alike) == 1 else entry
        return ensemble.species.index(require_choice(name, entry, ensemble.species))
    if not isinstance(entry, int | np.integer) or not 0 <= entry < ensemble.n_species:
        names = "names or " if ensemble.species else ""
        raise ValueError(
            f"{name} must be {names}indices from 0 to {ensemble.n_species - 1}; got {entry!r}"
        )
    return int(entry)
