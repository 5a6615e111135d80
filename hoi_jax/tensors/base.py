"""What every way of storing interactions offers."""

import abc
from collections.abc import Iterator
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from .._core.pytrees import with_fields


class Tensor(eqx.Module):
    """Interactions of one order: T[i, j, k, ...] is the joint effect of j, k, ... on i.

    It has a shape and can be indexed like the array that it stands for, without building that.
    """

    order: int = eqx.field(static=True)
    n_species: int = eqx.field(static=True)
    values: Float[Array, "..."]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The axes in front of one community's own."""
        return self.values.shape[: self.values.ndim - self._own_axes]

    @property
    @abc.abstractmethod
    def _own_axes(self) -> int: ...

    @abc.abstractmethod
    def contract(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        """The sum over j, k, ... of T[i, j, k, ...] x[j] x[k] ..., for one community."""

    @abc.abstractmethod
    def to_dense(self) -> Float[np.ndarray, "..."]:
        """An array with `order` species axes and the same contraction."""

    @abc.abstractmethod
    def entries(self, *index: Int[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        """The entries of `to_dense()` at these indices, of which each axis has an array."""

    def diagonal(self) -> Float[Array, " n"]:
        """T[i, i, ..., i] of one community: each species' effect on itself."""
        return self.entries(*[np.arange(self.n_species)] * self.order)  # type: ignore[return-value]

    def off_diagonal_ones(self) -> Float[np.ndarray, "..."]:
        """The `values` of one community whose entries are all 1, but for a diagonal of 0."""
        raise TypeError(
            f"A member of an ensemble is scaled about its mean, which a {type(self).__name__} "
            "tensor cannot hold. Build a new model from the member's arrays."
        )

    def jacobian(self, x: Float[Array, " n"]) -> Float[Array, "n n"]:
        """The derivative of `contract`."""
        return jax.jacfwd(self.contract)(x)

    def times(self, factor: ArrayLike) -> Self:
        """The tensor with every entry multiplied by one `factor`."""
        return with_fields(self, values=self.values * factor)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.to_dense(), dtype)

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch axes, and then `order` axes of species."""
        return self.batch_shape + (self.n_species,) * self.order

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype:
        """The type of the entries."""
        return self.values.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        axes = np.indices(self.shape, sparse=True)
        return self.entries(*(np.broadcast_to(axis, self.shape)[index] for axis in axes))[()]

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __bool__(self) -> bool:
        return True

    # A multiple keeps the layout. Any other arithmetic gives an array.

    def __mul__(self, other: Any) -> Any:
        return self.times(other) if np.ndim(other) == 0 else self.to_dense() * other

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def __neg__(self) -> Self:
        return self.times(-1)

    def __add__(self, other: Any) -> Any:
        return self.to_dense() + (other.to_dense() if isinstance(other, Tensor) else other)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    __rmul__, __radd__ = __mul__, __add__
