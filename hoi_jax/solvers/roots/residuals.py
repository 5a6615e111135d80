"""The equations that a community's equilibria solve, which every root finder here shares.

They are the per-capita growth rates. On the simplex those are taken at x / sum(x), and a term
draws the total back to 1. That changes no equilibrium, and turns the total's zero eigenvalue
into a negative one.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from ...models.contract import Model
from .newton import Matrix, Vector


def residual(model: Model, x: Vector, restoring: ArrayLike) -> Vector:
    """The growth rates. On the simplex, the total returns to 1 at the rate `restoring`."""
    if not model.on_simplex:
        return model.growth(x)
    return model.growth(x / x.sum()) + restoring * (1 - x.sum())


def residual_jacobian(model: Model, x: Vector, restoring: ArrayLike) -> Matrix:
    """The derivative of `residual`, with 0 for any undefined entry of an absent species."""
    at = x / x.sum() if model.on_simplex else x
    jacobian = model.jacobian(at)
    jacobian = jnp.where((x[:, None] != 0) & (x != 0) | jnp.isfinite(jacobian), jacobian, 0)
    if not model.on_simplex:
        return jacobian
    return (jacobian - (jacobian @ at)[:, None]) / x.sum() - restoring


def restoring_rate(model: Model) -> Float[Array, ""] | float:
    """A value for `restoring`. It takes the model's scales, so find it once, outside any loop."""
    # The sum, rather than the mean, is as large as the entries of the Jacobian.
    return lax.stop_gradient(model.typical_scales().rate.sum()) if model.on_simplex else 0.0
