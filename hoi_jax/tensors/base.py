"""What every way of storing interactions offers."""

import abc
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float


class Tensor(eqx.Module):
    """Interactions of one order: T[i, j, k, ...] is the joint effect of j, k, ... on i."""

    order: int = eqx.field(static=True)
    n_species: int = eqx.field(static=True)
    values: Any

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

    def jacobian(self, x: Float[Array, " n"]) -> Float[Array, "n n"]:
        """The derivative of `contract`."""
        return jax.jacfwd(self.contract)(x)

    def times(self, factor: ArrayLike) -> Self:
        """The tensor with every entry multiplied by one `factor`."""
        return eqx.tree_at(lambda tensor: tensor.values, self, self.values * factor)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.to_dense(), dtype)
