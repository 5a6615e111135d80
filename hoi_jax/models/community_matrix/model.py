"""A community known only by its response to small disturbances."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..contract import Model, Strength


class Linearised(Model):
    """The Lotka-Volterra community that rests at x = 1 with community matrix `M`."""

    M: Float[Array, "*batch n n"]

    @property
    def n_species(self) -> int:
        return self.M.shape[-1]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.M.shape[:-2]

    def growth(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        return self.M @ (x - 1)

    @property
    def growth_is_linear(self) -> bool:
        return True

    def typical_abundance(self) -> float:
        return 1.0

    def typical_rate(self) -> Float[Array, " n"]:
        return jnp.abs(self.M).max(axis=1)

    def as_community_matrix(self) -> Float[Array, "*batch n n"]:
        return self.M

    def scaled(self, strength: Strength) -> Model:
        raise ValueError(
            "A community matrix rests at x = 1 at every strength, so it loses no species. For "
            "the strength at which it turns unstable, use hoi.spectrum(matrices).critical_sigma."
        )
