"""A community known only by its response to small disturbances."""

from typing import Any

from jaxtyping import Array, Float

from ..contract import Model, Strength


class Linearised(Model):
    """The Lotka-Volterra community that rests at x = 1 with community matrix `M`."""

    M: Any

    @property
    def n_species(self) -> int:
        return self.M.shape[-1]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.M.shape[:-2]

    def growth(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        return self.M @ (x - 1)

    def scaled(self, strength: Strength) -> Model:
        raise ValueError(
            "A community matrix rests at x = 1 at every strength, so it loses no species. For "
            "the strength at which it turns unstable, use hoi.spectrum(matrices).critical_sigma."
        )
