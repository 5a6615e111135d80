"""Log abundances, in which every solver works.

In logs the vector field is the per-capita growth itself, an abundance cannot turn negative,
and a rare species is followed as accurately as a common one.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...models.contract import Model

# The log of an absent species: finite, so that it makes no NaN, and too low for growth to move.
ABSENT = -1e30


def to_logs(x: Float[Array, " n"]) -> Float[Array, " n"]:
    """The logs of abundances, some of which may be zero."""
    return jnp.where(x > 0, jnp.log(jnp.where(x > 0, x, 1)), ABSENT)


def is_present(logs: Float[Array, " n"]) -> Bool[Array, " n"]:
    """Which species were there at the start, however rare they have become."""
    return logs > ABSENT / 2


def to_abundances(model: Model, logs: Float[Array, " n"]) -> Float[Array, " n"]:
    """The abundances, put back on the simplex if they belong there."""
    x = jnp.exp(logs)
    return x / x.sum() if model.on_simplex else x


def log_field(model: Model, logs: Float[Array, " n"]) -> Float[Array, " n"]:
    """The rate of change of the log abundances."""
    growth = model.growth(to_abundances(model, logs))
    if jnp.shape(growth) != logs.shape:
        raise ValueError(
            f"`growth` must return one rate for each of the {len(logs)} species; got shape "
            f"{jnp.shape(growth)}. For many communities, pass a list of models."
        )
    return jnp.where(is_present(logs), growth, 0).astype(logs.dtype)


def log_jacobian(model: Model, logs: Float[Array, " n"]) -> Float[Array, "n n"]:
    """The derivative of `log_field`."""
    x = to_abundances(model, logs)
    slopes = jnp.where(is_present(logs)[:, None] & (x > 0), model.jacobian(x) * x, 0)
    return slopes - jnp.outer(slopes.sum(axis=1), x) if model.on_simplex else slopes


def typical_rates(model: Model, growth: Float[Array, " n"]) -> Float[Array, " n"]:
    """A positive rate for each species, so that no tolerance depends on the unit of time."""
    own = model.rate_scale()
    own = jnp.where(jnp.isfinite(own), own, 0)
    initial = jnp.abs(growth).max()
    fallback = jnp.where(own.max() > 0, own.max(), jnp.where(initial > 0, jnp.fmin(initial, 1), 1))
    return jnp.where(own > 0, own, fallback).astype(growth.dtype)
