"""Normal errors with left-censoring: the Tobit model (Tobin, Econometrica 26, 24, 1958).

A measurement under the detection limit says only that the value was lower. With
z = (limit - predicted) / sd, its likelihood is Phi(z), in place of the normal density.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import erfc
from jaxtyping import Array, Bool, Float

from ..solvers.roots.stability import Numbers

_FAR = 25.0  # beyond this |z|, Phi underflows, and its asymptotic form is exact to 1e-5


class Misfit(NamedTuple):
    """Twice the variance times the negative log likelihood, and half its derivatives.

    For an exact measurement these are the squared residual, the residual, and 1.
    """

    loss: Float[Array, " measurement"]
    gradient: Float[Array, " measurement"]
    curvature: Float[Array, " measurement"]


def misfit(
    residuals: Float[Array, " measurement"],
    censored: Bool[Numbers, " measurement"],
    variance: Float[Array, ""],
) -> Misfit:
    """The misfit of predictions that exceed the measurements, or their limits, by `residuals`."""
    z = -residuals / jnp.sqrt(variance)
    near, far = jnp.clip(z, -_FAR, _FAR), jnp.minimum(z, -_FAR)
    probability, log_density = erfc(-near / 2**0.5) / 2, -(z**2 + jnp.log(2 * jnp.pi)) / 2
    mills = jnp.where(z < -_FAR, -far - 1 / far, jnp.exp(log_density) / probability)
    log_probability = jnp.where(z < -_FAR, log_density - jnp.log(mills), jnp.log(probability))
    return Misfit(
        jnp.where(censored, -2 * variance * log_probability, residuals**2),
        jnp.where(censored, jnp.sqrt(variance) * mills, residuals),
        jnp.where(censored & (z >= -_FAR), mills * (mills + near), 1),
    )


def noise_variance(
    residuals: Float[Array, " measurement"],
    censored: Bool[Numbers, " measurement"],
    variance: Float[Array, ""],
    degrees_of_freedom: Float[Array, ""],
) -> Float[Array, ""]:
    """A fixed-point step from `variance` towards the likeliest; without censoring it arrives.

    `degrees_of_freedom` are the exact measurements less the parameters that they determine.
    """
    work = residuals * misfit(residuals, censored, variance).gradient
    satisfied = jnp.maximum(-work, 0).sum() / variance
    return jnp.maximum(work, 0).sum() / jnp.maximum(degrees_of_freedom + satisfied, 1)
