"""What the verbs need to know about a community."""

import abc
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

# A factor on the variance of all interactions, or one for each order that it names.
Strength = ArrayLike | Mapping[int, ArrayLike]


class Model(eqx.Module):
    """A community: dx/dt = x * growth(x).

    For a model of your own, subclass this, write `growth` with `jax.numpy`, and give it
    `n_species`, as a property or a static field. A list of such models is a batch.

    Attributes:
        n_species: The number of species.
        species: Their names, or None.
        on_simplex: Whether abundances are frequencies, whose total `growth` keeps at 1.
        batch_shape: The leading axes of every array in the model; () for one community.

    Example:
        >>> class Gompertz(hoi.Model):
        ...     capacity: np.ndarray
        ...     n_species = 2
        ...
        ...     def growth(self, x):
        ...         import jax.numpy as jnp
        ...
        ...         return jnp.log(self.capacity / x)
        >>> hoi.simulate(Gompertz(np.array([2.0, 3.0]))).x.round(6)
        array([2., 3.])
    """

    on_simplex: ClassVar[bool] = False
    if TYPE_CHECKING:  # at run time a property here would stop a subclass from using a field

        @property
        def n_species(self) -> int: ...

        @property
        def species(self) -> tuple[str, ...] | None: ...

    else:
        species = None

    @abc.abstractmethod
    def growth(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        """The per-capita growth rates of one community at abundances `x`."""

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return ()

    def jacobian(self, x: Float[Array, " n"]) -> Float[Array, "n n"]:
        """The derivative of `growth`: entry (i, j) is the effect of species j on species i."""
        return jax.jacfwd(self.growth)(x)

    def scaled(self, strength: Strength) -> "Model":
        """The model with its interactions' variance multiplied by `strength`.

        By default the interactions are whatever makes a species' growth differ from its
        growth alone, at the same abundance. Override this to say otherwise.
        """
        if isinstance(strength, Mapping):
            raise ValueError(
                f"{type(self).__name__} has no orders to scale apart. Let `path` return one "
                "number, or give the model a `scaled` method that takes a dict."
            )
        return _Scaled(self, jnp.sqrt(strength))

    # The rest are hooks for the package's own models.

    @property
    def extinct_below(self) -> float:
        """The default extinction threshold: Bairey's on the simplex, and Gibbs's off it."""
        return 1e-5 / self.n_species if self.on_simplex else 1e-14

    def default_start(self) -> Float[np.ndarray, "... n"]:
        """Where a simulation starts unless told otherwise (on the host, batched or not)."""
        return np.full(self.n_species, 1 / self.n_species if self.on_simplex else 1.0)

    def equilibrium_guess(self) -> Float[np.ndarray, "... n"]:
        """Where the search for an equilibrium starts (on the host). Zeros stay zero."""
        return self.default_start()

    def prepare_start(self, x0: Float[Array, " n"]) -> Float[Array, " n"]:
        """The state from which one community is integrated, given the start asked for."""
        return x0 / x0.sum() if self.on_simplex else x0

    def rate_scale(self) -> Float[Array, " n"]:
        """Each species' typical per-capita rate, against which rest is judged.

        Entries that are zero or not finite are replaced by the solver.
        """
        if self.on_simplex:
            return jnp.full(self.n_species, 1 / self.n_species)
        return jnp.abs(self.growth(jnp.zeros(self.n_species)))


class Wrapper(Model):
    """A model that takes from `inner` all that it does not override."""

    inner: Any

    @property
    def n_species(self) -> int:
        return self.inner.n_species

    @property
    def species(self) -> tuple[str, ...] | None:
        return self.inner.species

    @property
    def on_simplex(self) -> bool:  # type: ignore[override]
        return self.inner.on_simplex

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.inner.batch_shape

    def growth(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        return self.inner.growth(x)

    def default_start(self) -> Float[np.ndarray, "... n"]:
        return self.inner.default_start()

    def prepare_start(self, x0: Float[Array, " n"]) -> Float[Array, " n"]:
        return self.inner.prepare_start(x0)

    def rate_scale(self) -> Float[Array, " n"]:
        return self.inner.rate_scale()


class _Scaled(Wrapper):
    amplitude: Array

    def growth(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        if self.on_simplex:
            raise ValueError(
                "On the simplex no species lives alone, so the interactions are not defined. "
                f"Give {type(self.inner).__name__} a `scaled(strength)` method."
            )
        alone = jnp.diagonal(jax.vmap(self.inner.growth)(jnp.diag(x)))
        return alone + self.amplitude * (self.inner.growth(x) - alone)
