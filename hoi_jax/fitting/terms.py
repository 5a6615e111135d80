"""A model's coefficients as one matrix: a row for each species, a column for each monomial."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from jaxtyping import Bool, Float, Int

from .._core.checks import require_choice, require_count, require_number
from ..models.lotka_volterra.model import LotkaVolterra
from ..tensors import Packed, monomials

Species = str | int
Term = Species | tuple[Species, ...]
Fixed = Mapping[Term, float]
Bounds = Mapping[Term, Literal["positive", "negative"] | tuple[float | None, float | None]]

_ANY_SPECIES = "?"
_SIGNS = {"positive": (0.0, np.inf), "negative": (-np.inf, 0.0)}


def as_lotka_volterra(
    theta: Float[np.ndarray, "*batch species monomials"],
    order: int,
    species: Sequence[str] | None = None,
) -> LotkaVolterra:
    """The model, or batch, whose coefficients up to `order` are the first columns of `theta`."""
    n = theta.shape[-2]
    ends = np.cumsum([monomials.count(n, degree) for degree in range(order)])
    B, C, *higher = [
        Packed(theta[..., ends[k - 2] : ends[k - 1]], k) if k <= order else None
        for k in range(3, max(order, 4) + 1)
    ]
    return LotkaVolterra(theta[..., 0], theta[..., 1 : n + 1], B, C, higher=higher, species=species)


@dataclass(frozen=True)
class Terms:
    """The terms of orders 1 (the growth rates) to `order`."""

    species: tuple[str, ...]
    order: int

    @property
    def factors(self) -> list[Int[np.ndarray, "monomial degree"]]:
        """For each order, the species that act in each of its monomials."""
        return [monomials.factors(len(self.species), degree) for degree in range(self.order)]

    @property
    def orders(self) -> Int[np.ndarray, " monomials"]:
        """The order of each column."""
        return np.repeat(np.arange(1, self.order + 1), [len(rows) for rows in self.factors])

    @property
    def own(self) -> Bool[np.ndarray, "species monomials"]:
        """Where the growth rates and A's diagonal are."""
        own = np.eye(len(self.species), len(self.orders), 1, dtype=bool)
        own[:, 0] = True
        return own

    @property
    def repeated(self) -> Bool[np.ndarray, "species monomials"]:
        """Where the higher-order terms that name a species twice are."""
        acting = [set(row) for rows in self.factors for row in rows.tolist()]
        distinct = np.array([[len(s | {i}) for s in acting] for i in range(len(self.species))])
        return (distinct < self.orders) & (self.orders > 2)

    @property
    def names(self) -> list[str]:
        """Who acts in each column, joined by "*"; "" for the growth rate."""
        return ["*".join(self.species[j] for j in row) for rows in self.factors for row in rows]

    def features(self, x: Float[np.ndarray, "... species"]) -> Float[np.ndarray, "... monomials"]:
        """The monomials at abundances `x`."""
        return np.concatenate([x[..., rows].prod(axis=-1) for rows in self.factors], axis=-1)

    def involved(
        self, present: Bool[np.ndarray, " species"]
    ) -> Bool[np.ndarray, "species monomials"]:
        """The terms that act in a community."""
        return present[:, None] & (self.features(present.astype(float)) > 0)

    def held(self, fixed: Fixed | None) -> Float[np.ndarray, "species monomials"]:
        """The values in `fixed` at their places, and NaN elsewhere."""
        values = np.full(self.own.shape, np.nan)
        for key, value, places in self._entries("fixed", fixed, "0"):
            values[places] = require_number(f"fixed[{key!r}]", value)
        return values

    def bounded(
        self, bounds: Bounds | None, held: Float[np.ndarray, "species monomials"]
    ) -> Float[np.ndarray, "2 species monomials"]:
        """The lower and upper bounds of each term, infinite where there are none."""
        lower, upper = np.full(held.shape, -np.inf), np.full(held.shape, np.inf)
        for key, value, places in self._entries("bounds", bounds, "'negative'"):
            lower[places], upper[places] = least, most = _interval(f"bounds[{key!r}]", value)
            if len(places[0]) == 1 and (held[places] < least or held[places] > most):
                raise ValueError(
                    f"The term {key!r} is fixed at {held[places][0]:g}, outside its bounds. "
                    "Leave it out of `fixed` or of `bounds`."
                )
        return np.where(np.isnan(held), [lower, upper], [[[-np.inf]], [[np.inf]]])

    def _entries(
        self, name: str, given: Mapping[Term, Any] | None, example: str
    ) -> list[tuple[Term, Any, tuple[np.ndarray, np.ndarray]]]:
        """Each key, its value, and its rows and columns. The most specific keys come last."""
        if given is not None and not isinstance(given, Mapping):
            first = self.species[0]
            raise TypeError(
                f"{name} must be a dict such as {{({first!r}, {first!r}): {example}}}, whose keys "
                f"name the species affected and then those that act; got {type(given).__name__}"
            )
        entries, seen = [], set()
        for key, value in (given or {}).items():
            named = [self._indices(name, one) for one in (key if isinstance(key, tuple) else [key])]
            if not 1 <= len(named) <= self.order:
                raise ValueError(
                    f"{name} names {key!r}, a term of order {len(named)}, but the model has orders "
                    f"1 to {self.order}. Raise `order`, or leave the term out."
                )
            if (term := (named[0], *sorted(named[1:]))) in seen:
                raise ValueError(
                    f"{name} names the term {key!r} twice. The order of the species that act does "
                    "not matter: give one value, for all orderings together."
                )
            seen.add(term)
            rows = np.array(list(itertools.product(*named)))
            columns = np.argmax(self.orders == len(named))
            columns += monomials.position(rows[:, 1:], len(self.species))
            entries.append((key, value, (rows[:, 0], columns)))
        return sorted(entries, key=lambda entry: -len(entry[2][0]))

    def _indices(self, name: str, one: Species) -> tuple[int, ...]:
        what = f"A species in {name}"
        if one == _ANY_SPECIES and one not in self.species:
            return tuple(range(len(self.species)))
        if isinstance(one, str):
            return (self.species.index(require_choice(what, one, self.species)),)
        index = require_count(what, one, 0)
        require_number(what, index, below=len(self.species))
        return (index,)


def _interval(name: str, value: object) -> tuple[float, float]:
    if isinstance(value, str):
        return _SIGNS[require_choice(f"{name}, unless a pair,", value, _SIGNS)]
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise TypeError(
            f"{name} must be 'positive', 'negative' or a pair (lower, upper), with None for no "
            f"bound; got {value!r}"
        )
    lower, upper = (
        open_ if end is None or end == open_ else require_number(name, end)
        for end, open_ in zip(value, (-np.inf, np.inf), strict=True)
    )
    if lower >= upper:
        raise ValueError(
            f"{name} must have its lower bound under its upper one; got {value!r}. "
            "To hold a term at one value, use `fixed`."
        )
    return lower, upper
