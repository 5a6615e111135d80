"""Users' own Equinox modules, whether or not they subclass `Model`."""

from typing import Any

import equinox as eqx
from jaxtyping import Array, Float

from .contract import Model, Strength


class _Foreign(Model):
    """Gives `Model`'s defaults to a module that has only some of its parts."""

    module: Any
    n_species: int = eqx.field(static=True)

    def growth(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        return self.module.growth(x)

    @property
    def species(self) -> tuple[str, ...] | None:
        return getattr(self.module, "species", None)

    @property
    def on_simplex(self) -> bool:  # type: ignore[override]
        return getattr(self.module, "on_simplex", False)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return getattr(self.module, "batch_shape", ())

    def scaled(self, strength: Strength) -> Model:
        if hasattr(self.module, "scaled"):
            return _Foreign(self.module.scaled(strength), self.n_species)
        return super().scaled(strength)


def as_model(candidate: Any, n_species: int | None = None) -> Model:
    """`candidate` as a `Model`. `n_species` stands in if it does not say how many it has."""
    if not isinstance(candidate, eqx.Module) or not callable(getattr(candidate, "growth", None)):
        hint = ". Pass its `.model`." if hasattr(candidate, "model") else ""
        raise TypeError(
            "Expected a model, such as hoi.LotkaVolterra(r, A) or an Equinox module with a "
            f"`growth(x)` method, or a list or ensemble of them; got {type(candidate).__name__}"
            + hint
        )
    if isinstance(candidate, Model) and hasattr(candidate, "n_species"):
        return candidate
    n_species = getattr(candidate, "n_species", n_species)
    if n_species is None:
        raise TypeError(f"Give {type(candidate).__name__} an `n_species` attribute, or pass x0")
    return _Foreign(candidate, n_species)
