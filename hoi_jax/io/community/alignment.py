"""Species alignment: putting every file of a community in one order of species."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from ..._core.checks import did_you_mean
from ..._core.memory import require_memory
from ..sources import warn
from ..text.names import align, find, fold, is_counting, listed
from ..text.numbers import is_whole
from .matrices import LabelledArray
from .parameters import Parameters
from .terms import Terms


@dataclass(frozen=True)
class SpeciesOrder:
    """The community's species, in the order of the file that `origin` names."""

    origin: str
    species: tuple[str, ...] | None
    size: int
    unnamed: Collection[str] = ()  # the files whose order this already is

    def arrange(self, part: LabelledArray | float) -> np.ndarray:
        """The values of `part` with every axis in this order; one number is for all species."""
        if not isinstance(part, LabelledArray):
            return np.full(self.size, part)
        if part.origin in self.unnamed:
            return part.values
        return part.values[np.ix_(*[self._places(part)] * part.values.ndim)]

    def with_names(self, parts: list[LabelledArray]) -> "SpeciesOrder":
        """If the species are only numbered, the ordering with the first names among `parts`."""
        for part in parts if self.species is None or is_counting(self.species) else []:
            if part.species is not None and not is_counting(part.species):
                names = tuple(part.species[k] for k in self._places(part))
                return SpeciesOrder(part.origin, names, self.size, [self.origin])
        return self

    def name(self, mask: np.ndarray) -> str:
        """Those species, for a message."""
        return listed([self.species[k] if self.species else k + 1 for k in np.flatnonzero(mask)])

    def _places(self, part: LabelledArray) -> list[int]:
        count = len(part.values)
        return align(part.species, count, part.origin, self.species, self.size, self.origin)


@dataclass(frozen=True)
class SparseTerms:
    """Terms of one order from long tables; order 1 is growth rates."""

    origin: str
    indices: Int[np.ndarray, "term order"]
    values: Float[np.ndarray, " term"]


def find_species_order(found: Parameters, vectors: list[LabelledArray]) -> SpeciesOrder:
    """The species of the first matrix; or else of the growth rates; or else of the long tables."""
    if found.dense:
        first = min(found.dense, key=lambda part: part.values.ndim)
        return SpeciesOrder(first.origin, first.species, len(first.values))
    seen = dict.fromkeys(name for t in found.long for row in t.species for name in row[:1])
    acting = dict.fromkeys(name for t in found.long for row in t.species for name in row[1:])
    numbered = all(map(is_whole, seen | acting))
    for vector in vectors:
        if vector.species and (numbered or not is_counting(vector.species)):
            used = set(find(list(seen | acting), vector.species))
            if None not in used and len(used) < len(vector.species):
                idle = [name for k, name in enumerate(vector.species) if k not in used]
                warn(f"{vector.origin} has {listed(idle)}, for which no interaction is listed.")
            if not (numbered and used == {None}):
                return SpeciesOrder(vector.origin, vector.species, len(vector.species))
    spellings: dict[str, str] = {}
    for name in seen | acting:
        spellings.setdefault(fold(name), name)
    names = sorted(spellings.values(), key=int) if numbered else list(spellings.values())
    rows = [row for terms in found.long for row in terms.species]
    known = {fold(row[0]) for row in rows if len(set(map(fold, row))) == 1} or set(map(fold, seen))
    if (odd := [name for name in names if fold(name) not in known]) and not numbered:
        warn(f"{found.long[0].table.file}: {listed(odd)} has no term of its own. Is it misspelled?")
    for vector in vectors:
        if not numbered and (vector.species is None or is_counting(vector.species)):
            raise ValueError(
                f"{vector.origin} does not name its species, and the long table "
                f"{found.long[0].table.file} gives them no order. Add the names."
            )
    return SpeciesOrder(found.long[0].table.file, tuple(names), len(names))


def index_terms(tables: list[Terms], ordering: SpeciesOrder) -> dict[int, SparseTerms]:
    """The long tables' terms by order, with species as indices."""
    by_order: dict[int, dict[tuple[int, ...], tuple[Terms, int]]] = defaultdict(dict)
    for terms in tables:
        index = _index_of(terms, ordering)
        for row, names in enumerate(terms.species):
            key = tuple(index[name] for name in names)
            other, earlier = by_order[len(key)].setdefault(key, (terms, row))
            if other is not terms or earlier != row:
                raise terms.error(
                    row,
                    f"the term {listed(names)} is also on line {other.table.lines[earlier + 1]} "
                    f"of {other.table.file}. Keep one; names must differ in more than case.",
                )
    return {
        order: SparseTerms(
            next(iter(rows.values()))[0].table.file,
            np.array(list(rows)),
            np.array([terms.values[row] for terms, row in rows.values()]),
        )
        for order, rows in by_order.items()
    }


def _index_of(terms: Terms, ordering: SpeciesOrder) -> dict[str, int]:
    if ordering.species is None:
        raise ValueError(
            f"{ordering.origin} does not name its species, so {terms.table.file} cannot be matched "
            "with it. Give the matrix a header, of the names or numbers that the table uses."
        )
    names = list(dict.fromkeys(name for row in terms.species for name in row))
    index = {}
    for name, place in zip(names, find(names, ordering.species), strict=True):
        if place is None:
            row = next(k for k, row in enumerate(terms.species) if name in row)
            remedy = (
                did_you_mean(name, ordering.species)
                or " Add it there, or use `columns` or `ignore`."
            )
            raise terms.error(row, f"{name!r} is not a species of {ordering.origin}.{remedy}")
        index[name] = place
    return index


def listed_growth(rates: SparseTerms, ordering: SpeciesOrder) -> LabelledArray:
    """The rows of one species each, as a vector."""
    assert ordering.species is not None
    return LabelledArray(
        f"The list of growth rates in {rates.origin}",
        rates.values,
        tuple(ordering.species[k] for k in rates.indices[:, 0]),
    )


def as_matrix(pairs: SparseTerms | None, ordering: SpeciesOrder) -> np.ndarray:
    """Sparse pairwise terms as a matrix, in which the rest are zero."""
    require_memory(
        f"A matrix of {ordering.size} species", 16.0 * ordering.size**2, "Use fewer species."
    )
    matrix = np.zeros((ordering.size, ordering.size))
    if pairs is not None:
        matrix[tuple(pairs.indices.T)] = pairs.values
    return matrix
