"""An exact step of dx = m dt + sqrt(2 T x) dW: demographic noise, with immigration.

After a time dt, x is T dt Gamma(m / T + K), where K is Poisson with the mean x / (T dt) (Dornic,
Chaté & Muñoz 2005, doi:10.1103/PhysRevLett.94.100601). So it is never negative, and without
immigrants it is exactly 0 when K is. No solver in diffrax has these properties.

K itself is never drawn. It counts the arrivals of a Poisson process, and is 0 if the first comes
too late. Otherwise the rest form a Poisson number K' with the mean that is left, and Gamma(1 + K')
is half a non-central chi-square with two degrees of freedom, which takes just two normals.
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ..ode.log_abundances import ABSENT
from .variates import Use, Variates

Vector = Float[Array, " n"]


def demographic_step(
    log_x: Vector,
    dt: Float[Array, ""],
    T: Vector | None,
    m: Float[ArrayLike, " n"] | None,
    variates: Variates,
) -> Vector:
    """The log abundances after `dt`. Either process may be None, or 0 for some species."""
    without_noise = log_x if m is None else jnp.logaddexp(log_x, jnp.log(m * dt))
    if T is None:
        return without_noise
    noisy = T > 0
    T = jnp.where(noisy, T, 1)
    left = jnp.exp(log_x) / (T * dt) - variates.take(Use.FIRST_ARRIVAL)
    along = variates.take(Use.ALONG) + jnp.sqrt(2 * jnp.maximum(left, 0))
    residents = jnp.where(left > 0, (along**2 + variates.take(Use.ACROSS) ** 2) / 2, 0)
    if m is None:
        after = jnp.log(T * dt * residents)
    else:
        ratio = jnp.divide(m, T)
        after = jnp.log(T * dt) + jnp.logaddexp(jnp.log(residents), variates.log_gamma(ratio))
    return jnp.where(noisy, jnp.maximum(after, ABSENT), without_noise)


def time_of_loss(log_x: Vector, T: Vector, variates: Variates) -> Vector:
    """When each species that `demographic_step` takes to 0 gets there, from the step's start.

    It is 0 after any time for which the first arrival comes too late, so this too is exact.
    """
    return jnp.exp(log_x) / (T * variates.take(Use.FIRST_ARRIVAL))
