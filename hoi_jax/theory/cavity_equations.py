"""The cavity equations of Gibbs, Levin & Levine (2022, doi:10.1073/pnas.2205063119) at one point.

`hoi.theory.cavity` writes them out. Their physical solution is found by continuation from the
community without variance, where it is known in closed form.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtr
from jax.scipy.stats import norm
from jaxtyping import Array, Bool, Float

from ..solvers.roots.continuation import Columns, Path, Point, Scalar, continuation
from ..solvers.roots.newton import Matrix, implicit_root

Unknowns = Float[Array, "3"]  # mu_0, sigma_0 squared, v

_FIRST_STEP = 0.25
_AT_FOLD = 1e-8  # steps this much shorter than the way behind and the way ahead have met a fold
# Closing in on a fold can take two or three steps for each of a float64's 53 bits.
_MAX_STEPS = 400
_ITERATIONS = 7  # from a prediction that needs more, a shorter step is quicker


class Statistics(NamedTuple):
    """The ensemble's statistics. `inverse_size` is 1/S, or 0 without the correction."""

    mu_R: Scalar
    sigma_R: Scalar
    mu_A: Scalar
    sigma_A: Scalar
    mu_B: Scalar
    sigma_B: Scalar
    rho_A: Scalar
    rho_B: Scalar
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
    return implicit_root(
        lambda z: _residual(z, p),
        z,
        solve=lambda matrix, right: _cramer(matrix, right[:, None])[0][:, 0],
    ), found


def _residual(z: Unknowns, p: Statistics) -> Unknowns:
    mu_0, variance, v = z
    phi, M, Q = truncated_moments(mu_0, variance)
    c, K = 1 - p.inverse_size, v / (1 - p.mu_A * p.inverse_size)
    # A newcomer 0 changes each survivor j by v N_0 sum_k b_j;0k N_k, and feels that change through
    # sum_k b_0;jk N_k. The covariance of those terms, 2 rho_B sigma_B^2 / S^2, summed over j and
    # k, adds to its self-regulation just as the covariance of A_0j and A_j0 does.
    reaction = p.rho_A * p.sigma_A**2 + 2 * p.rho_B * p.sigma_B**2 * Q
    return jnp.stack(
        [
            mu_0 - K * (p.mu_R - p.mu_A * M - c * p.mu_B * M**2),
            variance - K**2 * (p.sigma_R**2 + c * p.sigma_A**2 * Q + c * p.sigma_B**2 * Q**2),
            v * (1 - phi * reaction * v) - 1,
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

    def linearise(z: Unknowns, t: Scalar) -> tuple[Unknowns, Matrix]:
        return _residual(z, partly(t)), jax.jacfwd(_residual)(z, partly(t))

    def next_step(point: Point, path: Path) -> Scalar:
        t, taken = point.parameter, point.parameter - path.last.parameter
        ended = (t == 1) | (taken < _AT_FOLD * jnp.minimum(t, 1 - t))
        return jnp.where(path.steps == 0, _FIRST_STEP, jnp.where(ended, 0, 2 * taken))

    def scale(z: Unknowns, origin: Unknowns) -> Unknowns:
        abundance = jnp.abs(z[0]) + jnp.sqrt(jnp.abs(z[1]))
        return jnp.stack([abundance, abundance**2, jnp.abs(z[2])])

    zero = jnp.zeros_like(p.mu_R)
    eps = float(jnp.finfo(zero.dtype).eps)
    z, t, _ = continuation(
        linearise,
        _without_variance(partly(zero)),
        (zero, zero + 1),
        next_step=next_step,
        scale=scale,
        max_correction=eps**0.6,  # above rounding, which a nearby fold amplifies
        tolerance=8 * eps,
        max_steps=_MAX_STEPS,
        iterations=_ITERATIONS,
        solve=_cramer,
    ).last
    # K changes sign where the mean competitor harms a species as much as it does itself.
    return z, (t == 1) & (p.mu_A * p.inverse_size < 1)


def _without_variance(p: Statistics) -> Unknowns:
    own, growth = 1 - p.mu_A * p.inverse_size, jnp.maximum(p.mu_R, 0)
    linear = own + p.mu_A
    root = jnp.sqrt(linear**2 + 4 * (1 - p.inverse_size) * p.mu_B * growth)
    mu_0 = jnp.where(p.mu_R > 0, 2 * growth / (linear + root), p.mu_R / own)
    return jnp.stack([mu_0, jnp.zeros_like(mu_0), jnp.ones_like(mu_0)])


def _cramer(matrix: Matrix, right: Columns) -> tuple[Columns, Scalar]:
    """Cramer's rule and the determinant's sign: LAPACK would cost more than all the rest."""
    cofactors = jnp.cross(jnp.roll(matrix, -1, 0), jnp.roll(matrix, -2, 0))
    determinant = (matrix[0] * cofactors[0]).sum()
    return (cofactors[:, :, None] * right[:, None]).sum(0) / determinant, jnp.sign(determinant)
