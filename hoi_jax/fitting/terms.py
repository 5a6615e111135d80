"""A model's coefficients as one matrix: a row for each species, a column for each monomial."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from .._core.checks import require_choice, require_count, require_number
from ..models.lotka_volterra.model import LotkaVolterra
from ..tensors import Packed, monomials

Species = str | int
Fixed = Mapping[Any, float]


def as_lotka_volterra(theta: Any, order: int, species: Sequence[str] | None = None) -> Any:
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

    def held(self, fixed: Fixed | None) -> Float[np.ndarray, "species monomials"]:
        """The values in `fixed` at their places, and NaN elsewhere."""
        n = len(self.species)
        values = np.full((n, len(self.orders)), np.nan)
        if fixed is not None and not isinstance(fixed, Mapping):
            first = self.species[0]
            raise TypeError(
                f"fixed must be a dict such as {{({first!r}, {first!r}): 0}}, whose keys name the "
                f"species affected and then those that act; got {type(fixed).__name__}"
            )
        for key, value in (fixed or {}).items():
            named = [self._index(one) for one in (key if isinstance(key, tuple) else (key,))]
            if not 1 <= len(named) <= self.order:
                raise ValueError(
                    f"fixed names {key!r}, a term of order {len(named)}, but the model has orders "
                    f"1 to {self.order}. Raise `order`, or leave the term out."
                )
            column = np.argmax(self.orders == len(named))
            column += monomials.position(np.array(named[1:], dtype=int), n)
            if not np.isnan(values[named[0], column]):
                raise ValueError(
                    f"fixed names the term {key!r} twice. The order of the species that act does "
                    "not matter: give one value, for all orderings together."
                )
            values[named[0], column] = require_number(f"fixed[{key!r}]", value)
        return values

    def _index(self, one: Species) -> int:
        if isinstance(one, str):
            return self.species.index(require_choice("A species in fixed", one, self.species))
        index = require_count("A species in fixed", one, 0)
        require_number("A species in fixed", index, below=len(self.species))
        return index
