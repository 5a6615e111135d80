"""A community's files, turned into the coefficients of dx/dt = x (r + Ax + Bxx + ...)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from ..sources import FilePath, Input, open_source, warn
from ..text.sheets import Dialect
from .alignment import (
    SparseTerms,
    SpeciesOrder,
    as_matrix,
    find_species_order,
    index_terms,
    listed_growth,
)
from .matrices import LabelledArray
from .parameters import VECTORS, Layout, Parameters, read_vector

if TYPE_CHECKING:
    from ...models.lotka_volterra.model import LotkaVolterra

PerSpecies = FilePath | Mapping[str, float] | ArrayLike | None

_HIGHEST_ORDER = 16


@dataclass(frozen=True)
class Coefficients:
    """A community as NumPy arrays. `terms` holds each order's interactions."""

    species: tuple[str, ...] | None
    r: Float[np.ndarray, " species"]
    terms: dict[int, np.ndarray | SparseTerms]

    def to_model(self) -> "LotkaVolterra":
        """The model, for which JAX is imported."""
        from ...models.lotka_volterra.model import LotkaVolterra
        from ...tensors import Sparse

        terms: list[Any] = [self.terms.get(order) for order in range(2, max(4, *self.terms) + 1)]
        A, B, C, *higher = (
            Sparse(term.indices, term.values, len(self.r))
            if isinstance(term, SparseTerms)
            else term
            for term in terms
        )
        return LotkaVolterra(self.r, A, B, C, higher=higher, species=self.species)


def read_coefficients(
    files: Sequence[Input],
    growth: PerSpecies,
    capacity: PerSpecies,
    convention: str,
    dialect: Dialect,
    layout: Layout,
) -> Coefficients:
    """Read the files, put them in one order of species, and convert to effects."""
    found, names = Parameters(), []
    for source in map(open_source, files):
        found.read(source, dialect, layout)
        names.append(str(source))
    given = {
        key: read_vector(key, value, VECTORS[key], replace(dialect, header=None))
        for key, value in {"growth": growth, "capacity": capacity}.items()
        if value is not None
    }
    vectors = [vector for vector in given.values() if isinstance(vector, LabelledArray)]
    ordering = find_species_order(found, vectors)
    by_order = index_terms(found.long, ordering)
    if 1 in by_order:
        found.vectors["growth"].append(listed_growth(by_order.pop(1), ordering))
    rates, capacities = (_choose(key, given.get(key), found.vectors[key]) for key in VECTORS)
    if rates is None:
        raise ValueError(
            f"{names[0]} has no growth rates. Give their file as `growth`, or one rate for all "
            "species, as in `growth=1`."
        )
    ordering = ordering.with_names(
        [p for p in (*found.dense, rates, capacities) if isinstance(p, LabelledArray)]
    )
    terms = _join(found.dense, by_order, ordering)
    r = ordering.arrange(rates)
    factors = _factors(convention, r, capacities, ordering)
    terms = {order: _times(term, factors) for order, term in terms.items()}
    _check_diagonal(names[0], np.diagonal(terms[2]), ordering, convention)  # type: ignore[arg-type]
    return Coefficients(ordering.species, r, terms)


def _choose(
    key: str, given: LabelledArray | float | None, beside: list[LabelledArray]
) -> LabelledArray | float | None:
    if given is None and len(origins := sorted({part.origin for part in beside})) > 1:
        raise ValueError(f"Both {origins[0]} and {origins[1]} give `{key}`. Keep one, or pass it.")
    return next(iter(beside), None) if given is None else given


def _join(
    dense: list[LabelledArray], by_order: dict[int, SparseTerms], ordering: SpeciesOrder
) -> dict[int, np.ndarray | SparseTerms]:
    origins = {order: terms.origin for order, terms in by_order.items()}
    terms: dict[int, np.ndarray | SparseTerms] = {
        **by_order,
        2: as_matrix(by_order.get(2), ordering),
    }
    for part in dense:
        if (order := part.values.ndim) in origins:
            raise ValueError(
                f"Both {origins[order]} and {part.origin} have interactions of order {order}. "
                "Keep them in one file."
            )
        origins[order], terms[order] = part.origin, ordering.arrange(part)
    if (highest := max(terms)) > _HIGHEST_ORDER:
        raise ValueError(
            f"{origins[highest]} seems to have a term of {highest} species, and the limit is "
            f"{_HIGHEST_ORDER}. If it is a matrix, check its `delimiter`."
        )
    if 2 not in origins:
        warn(
            f"{ordering.origin}: there are no pairwise terms, so no species limits itself that way."
        )
    return terms


def _factors(
    convention: str, r: np.ndarray, capacities: LabelledArray | float | None, ordering: SpeciesOrder
) -> np.ndarray:
    """What turns the values in each species' row into effects on it."""
    if convention != "competition":
        if capacities is not None:
            origin = capacities.origin if isinstance(capacities, LabelledArray) else "`capacity`"
            raise ValueError(
                f"{origin} gives carrying capacities, which only `convention='competition'` "
                "uses. Pass that, or leave them out."
            )
        return np.full(len(r), 1.0 if convention == "effects" else -1.0)
    if capacities is None:
        raise ValueError(
            "`convention='competition'` is dx/dt = r x (1 - Mx / K), so it needs `capacity`: a "
            "file, or `capacity=1`. For dx/dt = x (r - Mx), pass `convention='negated'`."
        )
    K = ordering.arrange(capacities)
    if (K <= 0).any():
        origin = capacities.origin if isinstance(capacities, LabelledArray) else "`capacity`"
        raise ValueError(
            f"{origin}: a capacity must be above 0, unlike that of {ordering.name(K <= 0)}."
        )
    return -r / K


def _times(term: np.ndarray | SparseTerms, factors: np.ndarray) -> np.ndarray | SparseTerms:
    if isinstance(term, SparseTerms):
        return replace(term, values=term.values * factors[term.indices[:, 0]])
    return term * factors.reshape(-1, *[1] * (term.ndim - 1)) + 0.0  # no negative zeros


def _check_diagonal(
    file: str, diagonal: np.ndarray, ordering: SpeciesOrder, convention: str
) -> None:
    if (diagonal > 0).any():
        other = (
            "`convention='competition'` or `convention='negated'` if positive values harm"
            if convention == "effects"
            else "`convention='effects'` if negative values harm"
        )
        warn(
            f"{file}: the diagonal is positive for {ordering.name(diagonal > 0)}, which would "
            f"speed their own growth. Pass {other}, and `transpose=True` if columns are the "
            "species affected."
        )
