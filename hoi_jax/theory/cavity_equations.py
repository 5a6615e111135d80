"""The cavity equations at one point, and the way to their physical solution."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtr
from jax.scipy.stats import norm
from jaxtyping import Array, Bool, Float

Scalar = Float[Array, ""]
Unknowns = Float[Array, "3"]  # mu_0, sigma_0 squared, v

_MAX_STEPS = 400
_CORRECTIONS = 8


class Statistics(NamedTuple):
    """The ensemble's statistics. `inverse_size` is 1/S, or 0 without the correction."""

    mu_R: Scalar
    sigma_R: Scalar
    mu_A: Scalar
    sigma_A: Scalar
    mu_B: Scalar
    sigma_B: Scalar
    rho_A: Scalar
    inverse_size: Scalar


def truncated_moments(mu: Scalar, variance: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """The integrals of 1, N and N^2 over the positive part of a normal distribution."""
    spread = variance > jnp.finfo(variance.dtype).tiny ** 0.25  # so derivatives stay finite
    sigma = jnp.sqrt(jnp.where(spread, variance, 1))
    phi = jnp.where(spread, ndtr(mu / sigma), mu > 0)
    edge = jnp.where(spread, sigma * norm.pdf(mu / sigma), 0)
    return phi, mu * phi + edge, (mu**2 + variance) * phi + mu * edge


def feedback(z: Unknowns, p: Statistics) -> Scalar:
    """The factor by which interactions amplify a small random disturbance's variance."""
    phi, _, Q = truncated_moments(z[0], z[1])
    K = z[2] / (1 - p.mu_A * p.inverse_size)
    return phi * K**2 * (1 - p.inverse_size) * (p.sigma_A**2 + 2 * p.sigma_B**2 * Q)


def solve(p: Statistics) -> tuple[Unknowns, Bool[Array, ""]]:
    """The solution, differentiable through the implicit function theorem, and whether it exists."""
    z, found = _follow(lax.stop_gradient(p))
    z = lax.custom_root(
        lambda z: _residual(z, p),
        z,
        solve=lambda _, z: z,
        tangent_solve=lambda linear, y: _solve_3x3(jax.jacfwd(linear)(jnp.zeros_like(y)), y)[0],
    )
    return z, found


def _residual(z: Unknowns, p: Statistics) -> Unknowns:
    mu_0, variance, v = z
    phi, M, Q = truncated_moments(mu_0, variance)
    c, K = 1 - p.inverse_size, v / (1 - p.mu_A * p.inverse_size)
    return jnp.stack(
        [
            mu_0 - K * (p.mu_R - p.mu_A * M - c * p.mu_B * M**2),
            variance - K**2 * (p.sigma_R**2 + c * p.sigma_A**2 * Q + c * p.sigma_B**2 * Q**2),
            v * (1 - phi * p.rho_A * p.sigma_A**2 * v) - 1,
        ]
    )


def _follow(p: Statistics) -> tuple[Unknowns, Bool[Array, ""]]:
    """Follow the solution while variances and mutualism are raised from 0 to their values.

    The equations have a second, unstable root. It meets the physical one in a fold, beyond
    which abundances grow without bound, so a path that cannot go on means no solution.
    """

    def partly(t: Scalar) -> Statistics:
        return p._replace(
            sigma_R=t * p.sigma_R,
            sigma_A=t * p.sigma_A,
            sigma_B=t * p.sigma_B,
            mu_A=jnp.maximum(p.mu_A, t * p.mu_A),
            mu_B=jnp.maximum(p.mu_B, t * p.mu_B),
        )

    def advance(state: tuple) -> tuple:
        z, t, step, count = state
        target = jnp.minimum(t + step, 1)
        new, good = _correct(lambda z: _residual(z, partly(target)), z)
        step = jnp.where(good, 2, 0.25) * (target - t)
        return jnp.where(good, new, z), jnp.where(good, target, t), step, count + 1

    def unfinished(state: tuple) -> Bool[Array, ""]:
        _, t, step, count = state
        return (t < 1) & (step > 8 * jnp.finfo(t.dtype).eps) & (count < _MAX_STEPS)

    zero = jnp.zeros_like(p.mu_R)
    start = _without_variance(partly(zero))
    z, t, _, _ = lax.while_loop(unfinished, advance, (start, zero, zero + 0.25, 0))
    # K changes sign where the mean competitor harms a species as much as it does itself.
    return z, (t == 1) & (p.mu_A * p.inverse_size < 1)


def _without_variance(p: Statistics) -> Unknowns:
    own, growth = 1 - p.mu_A * p.inverse_size, jnp.maximum(p.mu_R, 0)
    linear = own + p.mu_A
    root = jnp.sqrt(linear**2 + 4 * (1 - p.inverse_size) * p.mu_B * growth)
    mu_0 = jnp.where(p.mu_R > 0, 2 * growth / (linear + root), p.mu_R / own)
    return jnp.stack([mu_0, jnp.zeros_like(mu_0), jnp.ones_like(mu_0)])


def _correct(
    residual: Callable[[Unknowns], Unknowns], z: Unknowns
) -> tuple[Unknowns, Bool[Array, ""]]:
    """Newton's method, trusted only if it converges without leaving the stable branch."""
    limits = jnp.finfo(z.dtype)

    def iterate(_: int, state: tuple) -> tuple:
        z, _, good = state
        change, determinant = _solve_3x3(jax.jacfwd(residual)(z), residual(z))
        return z - change, change, good & (determinant > 0)

    z, change, good = lax.fori_loop(0, _CORRECTIONS, iterate, (z, z, jnp.array(True)))
    size = jnp.abs(z[0]) + jnp.sqrt(jnp.abs(z[1]))
    allowed = limits.eps**0.6 * jnp.stack([size, size**2, z[2]])
    return z, good & (jnp.abs(change) <= allowed).all() & (z[1] >= -allowed[1])


def _solve_3x3(matrix: Float[Array, "3 3"], y: Unknowns) -> tuple[Unknowns, Scalar]:
    """Cramer's rule, and the determinant: a call to LAPACK would cost more than all the rest."""
    cofactors = jnp.cross(jnp.roll(matrix, -1, 0), jnp.roll(matrix, -2, 0))
    determinant = (matrix[0] * cofactors[0]).sum()
    return (cofactors * y[:, None]).sum(0) / determinant, determinant
