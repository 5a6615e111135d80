"""The replicator equation of Bairey, Kelsic & Kishony (2016)."""

from collections.abc import Sequence
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core.labels import match_labels
from .polynomial import Interactions, Polynomial


class Replicator(Polynomial):
    r"""Frequencies that change with fitness $f = -x + Ax + Bxx + Cxxx + \dots$.

    $$\dot x_i = x_i (f_i - \bar f), \qquad \bar f = \sum_j x_j f_j / \sum_j x_j$$

    The first index is the species affected, and a negative entry harms it. Axes in front
    of an argument's own are batch axes, and broadcast.

    Args:
        A: Pairwise interactions, shape (..., N, N).
        B: Three-way interactions, shape (..., N, N, N), or a `Sparse` or `Dense` tensor.
        C: Four-way interactions, likewise.
        higher: Interactions of order 5, 6 and so on, likewise; None skips an order.
        species: The species' names.

    Example:
        >>> hoi.simulate(hoi.Replicator(A=[[0, 0.5], [0, 0]])).x.round(3)
        array([0.6, 0.4])
    """

    on_simplex: ClassVar[bool] = True

    def __init__(
        self,
        A: Interactions = None,
        B: Interactions = None,
        C: Interactions = None,
        *,
        higher: Sequence[Interactions] = (),
        species: Sequence[str] | None = None,
    ) -> None:
        species, (A,) = match_labels(species, {"A": A}, {})
        self._set_terms((A, B, C, *higher), species)

    def growth(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        fitness = self.interactions(x) - x
        # Without the division, rounding errors in the total grow exponentially.
        return fitness - (x * fitness).sum() / x.sum()

    def jacobian(self, x: Float[Array, " n"]) -> Float[Array, "n n"]:
        slopes = self.interaction_jacobian(x) - jnp.eye(self.n_species, dtype=x.dtype)
        return slopes - ((x @ slopes + self.growth(x)) / x.sum())[None, :]
