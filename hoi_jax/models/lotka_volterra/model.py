"""The generalised Lotka-Volterra equations, with interactions of any order."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from ..._core.checks import as_array
from ..._core.labels import match_labels
from ..._core.pytrees import array_module
from ..polynomial import Interactions, Polynomial


class LotkaVolterra(Polynomial):
    r"""Abundances that follow $\dot x = x (r + Ax + Bxx + Cxxx + \dots)$.

    The first index is the species affected, and a negative entry harms it, so A's diagonal
    is usually negative. Axes in front of an argument's own are batch axes, and broadcast.
    `critical_strength` scales every interaction but A's diagonal.

    Args:
        r: Growth rates, shape (..., N), or one number for all species.
        A: Pairwise interactions, shape (..., N, N).
        B: Three-way interactions, shape (..., N, N, N), or a `Sparse` or `Dense` tensor.
        C: Four-way interactions, likewise.
        higher: Interactions of order 5, 6 and so on, likewise; None skips an order.
        species: The species' names.

    Example:
        >>> model = hoi.LotkaVolterra(r=[1, 1], A=[[-1, -0.5], [-0.5, -1]])
        >>> hoi.simulate(model).x.round(3)
        array([0.667, 0.667])
    """

    r: Any

    def __init__(
        self,
        r: ArrayLike,
        A: Interactions,
        B: Interactions = None,
        C: Interactions = None,
        *,
        higher: Sequence[Interactions] = (),
        species: Sequence[str] | None = None,
    ) -> None:
        if A is None:
            raise ValueError("A is required; for no pairwise interactions, pass zeros")
        species, (A, r) = match_labels(species, {"A": A}, {"r": r})
        if np.isscalar(r) or getattr(r, "shape", None) == ():
            r = array_module(r).full(_species_in(A), r)
        self._set_terms((A, B, C, *higher), species, r=as_array("r", r, 1))

    def growth(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        return self.r + self.interactions(x)

    def jacobian(self, x: Float[Array, " n"]) -> Float[Array, "n n"]:
        return self.interaction_jacobian(x)

    def default_start(self) -> Float[np.ndarray, "... n"]:
        """Each species' abundance alone, -r/A_ii, or 1 if it has none; so units do not matter."""
        with np.errstate(all="ignore"):
            alone = -self.r / np.diagonal(self.A, axis1=-2, axis2=-1)
        return np.where(np.isfinite(alone) & (alone > 0), alone, 1.0)

    def rate_scale(self) -> Float[Array, " n"]:
        return jnp.abs(self.r)

    def _scaled_pairs(self, amplitude: Any) -> Any:
        own = np.eye(self.n_species, dtype=bool)
        return array_module(self.A, amplitude).where(own, self.A, self.A * amplitude)


def _species_in(A: Any) -> int:
    return A.n_species if hasattr(A, "n_species") else as_array("A", A, 2).shape[-1]
