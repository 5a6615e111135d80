"""Models whose interactions are a sum of tensors."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike
from scipy import sparse

from .._core.checks import as_array, as_names, common_batch, common_species
from .._core.labels import match_labels
from .._core.pytrees import array_module, broadcast_batch, with_fields
from ..tensors import Tensor, pack
from .contract import Model, Strength, reset_if_outdated
from .protocol import ProtocolModel

Interactions = ArrayLike | Tensor | None


class Polynomial(ProtocolModel):
    """Holds Ax + Bxx + Cxxx + ..., with every array broadcast to one batch shape."""

    A: Float[Array, "*batch n n"] | None
    B: Tensor | None
    C: Tensor | None
    higher: tuple[Tensor, ...]
    n_species: int = eqx.field(static=True, init=False)
    species: tuple[str, ...] | None = eqx.field(static=True)

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        implied = {name: vars(Model)[name] for name in ("growth_alone", "growth_is_linear")}
        reset_if_outdated(cls, "interactions", implied | {"interaction_jacobian": _by_autodiff})

    def _set_terms(
        self,
        terms: Sequence[Interactions],
        species: Sequence[str] | None,
        batch_shapes: Mapping[str, tuple[int, ...]],
        **vectors: Any,
    ) -> None:
        """Check and store `terms` (A, B, C, ...) and, as fields, any per-species `vectors`.

        `batch_shapes` are those of the model's other parameters.
        """
        names = ["A", "B", "C"] + [f"higher[{k}]" for k in range(len(terms) - 3)]
        orders = {name: order for order, name in enumerate(names, start=2)}
        species, matched = match_labels(
            species, dict(zip(names, terms, strict=True)), vectors, orders
        )
        given = {
            name: _as_term(name, term, orders[name])
            for name, term in zip(names, matched, strict=False)
            if term is not None
        }
        if not given:
            raise ValueError(f"{type(self).__name__} needs at least one of A, B, C and higher")
        counts = {name: term.shape[-1] for name, term in given.items()}
        batches = {
            name: term.shape[:-2] if name == "A" else term.batch_shape
            for name, term in given.items()
        }
        for name, vector in zip(vectors, matched[len(names) :], strict=True):
            values = as_array(name, vector, 0 if np.ndim(vector) == 0 else 1)
            if values.ndim == 0:
                values = array_module(values).full(next(iter(counts.values())), values)
            given[name] = values
            counts, batches = {name: values.shape[-1]} | counts, {name: values.shape[:-1]} | batches
        self.n_species = common_species(counts)
        self.species = as_names(species, self.n_species)
        batch = common_batch({**batches, **batch_shapes})
        parts = {name: broadcast_batch(part, batches[name], batch) for name, part in given.items()}
        for name in ("A", "B", "C", *vectors):
            setattr(self, name, parts.pop(name, None))
        self.higher = tuple(parts.values())

    @property
    def tensors(self) -> tuple[Tensor, ...]:
        """The terms of order 3 and up."""
        return tuple(tensor for tensor in (self.B, self.C, *self.higher) if tensor is not None)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.tensors[0].batch_shape if self.A is None else self.A.shape[:-2]

    def interactions(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        """Ax + Bxx + Cxxx + ..."""
        terms = [tensor.contract(x) for tensor in self.tensors]
        terms += [] if self.A is None else [self.A @ x]
        return sum(terms[1:], terms[0])

    def interaction_jacobian(self, x: Float[Array, " n"]) -> Float[Array, "n n"]:
        """The derivative of `interactions`."""
        terms = [tensor.jacobian(x) for tensor in self.tensors]
        terms += [] if self.A is None else [jnp.asarray(self.A)]
        return sum(terms[1:], terms[0])

    def scaled(self, strength: Strength) -> Self:
        """The model with the variance of every order, or of those in a dict, multiplied."""
        orders = self._scalable_orders()
        factors = strength if isinstance(strength, Mapping) else dict.fromkeys(orders, strength)
        if unknown := set(factors) - set(orders):
            raise ValueError(
                f"There are no interactions of order {min(unknown)} to scale; the model has "
                f"orders {orders}. In an ensemble, give that order a variance above 0."
            )
        amplitudes = {order: array_module(f).sqrt(f) for order, f in factors.items()}

        def scale(node: Any) -> Any:
            chosen = isinstance(node, Tensor) and node.order in amplitudes
            return self._scaled_tensor(node, amplitudes[node.order]) if chosen else node

        model = jax.tree.map(scale, self, is_leaf=lambda node: isinstance(node, Tensor))
        return with_fields(model, A=self._scaled_pairs(amplitudes[2])) if 2 in factors else model

    def _scalable_orders(self) -> list[int]:
        return [2] * (self.A is not None) + [tensor.order for tensor in self.tensors]

    def _scaled_pairs(self, amplitude: Any) -> Float[Array, "*batch n n"]:
        return self.A * amplitude

    def _scaled_tensor(self, tensor: Tensor, amplitude: Any) -> Tensor:
        return tensor.times(amplitude)


def _by_autodiff(model: Polynomial, x: Float[Array, " n"]) -> Float[Array, "n n"]:
    return jax.jacfwd(model.interactions)(x)


def _as_term(name: str, term: Any, order: int) -> Any:
    if sparse.issparse(term):
        term = term.toarray()
    if not isinstance(term, Tensor):
        return as_array(name, term, 2) if order == 2 else pack(term, order, name)
    if term.order != order and min(order, term.order) < 5:
        raise ValueError(f"{name} holds interactions of order {order}; got order {term.order}")
    return term.to_dense() if order == 2 else term
