"""A community with higher-order terms added to its growth rates."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._core.pytrees import array_module, with_fields
from .contract import Model, Strength, Wrapper
from .polynomial import Polynomial
from .scales import Scales


class WithHigherOrders(Wrapper):
    """The species `kept` of `model`, with `rates * terms.interactions(x / unit)` added to growth.

    `scaled` acts on the added terms alone.
    """

    terms: Polynomial
    kept: Int[Array, "*batch n"]
    start: Float[Array, "*batch n"]
    rates: Float[Array, "*batch n"]
    unit: Float[Array, "*batch n"]
    names: tuple[str, ...] | None = eqx.field(static=True)

    @property
    def n_species(self) -> int:
        return self.terms.n_species

    @property
    def species(self) -> tuple[str, ...] | None:
        return self.names

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.terms.batch_shape

    def growth(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        added = self._added(x)
        if self.on_simplex:
            added -= (x * added).sum() / x.sum()
        return self.model.growth(self._among_all(x))[self.kept] + added

    def jacobian(self, x: Float[Array, " n"]) -> Float[Array, "n n"]:
        jacobian = self._added_jacobian(x)
        if self.on_simplex:
            added = self._added(x)
            jacobian -= (x @ jacobian + added - x @ added / x.sum())[None, :] / x.sum()
        return self.model.jacobian(self._among_all(x))[self.kept][:, self.kept] + jacobian

    def fitness_jacobian(self, x: Float[Array, " n"]) -> Float[Array, "n n"]:
        own = self.model.fitness_jacobian(self._among_all(x))[self.kept][:, self.kept]
        return own + self._added_jacobian(x)

    def scaled(self, strength: Strength) -> Model:
        return with_fields(self, terms=self.terms.scaled(strength))

    def typical_scales(self, near: Float[Array, " n"] | None = None) -> Scales:
        start = jnp.asarray(self.start)
        own = self.model.typical_scales(self._among_all(start))
        abundance, rate, _, threshold = (values[self.kept] for values in own[:-1])
        return Scales(abundance, rate, start, threshold, own.t_max)

    def prepare_start(self, x0: Float[Array, " n"]) -> Float[Array, " n"]:
        return self.model.prepare_start(self._among_all(x0))[self.kept]

    def intrinsic_rate_sizes(self) -> Float[Array, " n"]:
        return self.model.intrinsic_rate_sizes()[self.kept]

    def immigration_flux(self) -> Float[np.ndarray, "*batch n"] | None:
        return self._of_kept(self.model.immigration_flux())

    def equilibrium_guess(self) -> Float[np.ndarray, "*batch n"] | None:
        return self._of_kept(self.model.equilibrium_guess())

    def _added(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        return self.rates * self.terms.interactions(x / self.unit)

    def _added_jacobian(self, x: Float[Array, " n"]) -> Float[Array, "n n"]:
        return self.rates[:, None] * self.terms.interaction_jacobian(x / self.unit) / self.unit

    def _among_all(self, x: Float[Array, " n"]) -> Float[Array, " all"]:
        return jnp.zeros(self.model.n_species, jnp.result_type(x)).at[self.kept].set(x)

    def _of_kept(self, values: Any) -> Float[np.ndarray, "*batch n"] | None:
        xp = array_module(values, self.kept)
        return None if values is None else xp.take_along_axis(values, xp.asarray(self.kept), -1)
