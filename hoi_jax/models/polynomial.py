"""Models whose interactions are a sum of tensors."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from .._core.checks import as_array, as_names, common_batch, common_species
from .._core.pytrees import array_module, broadcast_batch
from ..tensors import Tensor, pack
from .contract import Model, Strength

Interactions = ArrayLike | Tensor | None


class Polynomial(Model):
    """Holds Ax + Bxx + Cxxx + ..., with every array broadcast to one batch shape."""

    A: Any
    B: Tensor | None
    C: Tensor | None
    higher: tuple[Tensor, ...]
    n_species: int = eqx.field(static=True)
    species: tuple[str, ...] | None = eqx.field(static=True)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A subclass that changes the equations must not inherit the old ones' derivative.
        if {"growth", "interactions"} & set(vars(cls)) and "jacobian" not in vars(cls):
            cls.jacobian = Model.jacobian  # type: ignore[method-assign]

    def _set_terms(
        self,
        terms: Sequence[Interactions],
        species: Sequence[str] | None,
        **vectors: Any,
    ) -> None:
        """Check and store `terms` (A, B, C, ...) and, as fields, any per-species `vectors`."""
        names = ["A", "B", "C"] + [f"higher[{k}]" for k in range(len(terms) - 3)]
        given = {
            name: _as_term(name, term, order)
            for order, (name, term) in enumerate(zip(names, terms, strict=True), start=2)
            if term is not None
        }
        if not given:
            raise ValueError(f"{type(self).__name__} needs at least one of A, B, C and higher")
        counts = {name: vector.shape[-1] for name, vector in vectors.items()}
        batches = {name: vector.shape[:-1] for name, vector in vectors.items()}
        for name, term in given.items():
            counts[name] = term.shape[-1] if name == "A" else term.n_species
            batches[name] = term.shape[:-2] if name == "A" else term.batch_shape
        self.n_species = common_species(counts)
        self.species = as_names(species, self.n_species)
        batch = common_batch(batches)
        parts = {
            name: broadcast_batch(part, batches[name], batch)
            for name, part in (given | vectors).items()
        }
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
        orders = [2] * (self.A is not None) + [tensor.order for tensor in self.tensors]
        factors = strength if isinstance(strength, Mapping) else dict.fromkeys(orders, strength)
        if unknown := set(factors) - set(orders):
            raise ValueError(
                f"There are no interactions of order {min(unknown)} to scale; the model has "
                f"orders {orders}. In an ensemble, give that order a variance above 0."
            )
        amplitudes = {order: array_module(f).sqrt(f) for order, f in factors.items()}

        def scale(node: Any) -> Any:
            chosen = isinstance(node, Tensor) and node.order in amplitudes
            return node.times(amplitudes[node.order]) if chosen else node

        model = jax.tree.map(scale, self, is_leaf=lambda node: isinstance(node, Tensor))
        if 2 not in amplitudes:
            return model
        return eqx.tree_at(lambda model: model.A, model, self._scaled_pairs(amplitudes[2]))

    def _scaled_pairs(self, amplitude: Any) -> Any:
        return self.A * amplitude


def _as_term(name: str, term: Any, order: int) -> Any:
    if not isinstance(term, Tensor):
        return as_array(name, term, 2) if order == 2 else pack(term, order, name)
    if term.order != order and min(order, term.order) < 5:
        raise ValueError(f"{name} holds interactions of order {order}; got order {term.order}")
    return term.to_dense() if order == 2 else term
