"""The Gauss-Newton equations of one iteration, with the series' starts eliminated.

A start affects its own series alone, so the starts' matrix is block diagonal. With L L' for its
blocks and C for their coupling to the coefficients, only the Schur complement
G - C' inv(L L') C of the coefficients' matrix G has to be factored.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from ..solvers.roots.stability import Numbers
from .predictors import Linearised, Predictor


class NormalEquations(NamedTuple):
    """For endpoints, and so without starts, the last three are None.

    Attributes:
        rows: The derivatives of the predictions by the coefficients.
        gram: The Schur complement.
        unit: Each measurement's experimental unit.
        start_rows: The derivatives by that unit's starts.
        roots: L.
        coupling: inv(L) C.
    """

    rows: Float[Array, "measurement coefficient"]
    gram: Float[Array, "coefficient coefficient"]
    unit: Int[Numbers, " measurement"]
    start_rows: Float[Array, "measurement n"] | None = None
    roots: Float[Array, "unit n n"] | None = None
    coupling: Float[Array, "start coefficient"] | None = None

    def reduce(
        self, slopes: Float[Array, " measurement"], pull: Float[Array, " start"]
    ) -> tuple[Float[Array, " coefficient"], Float[Array, " start"]]:
        """The coefficients' gradient with the starts following, and inv(L) times the starts' own.

        `slopes` is the loss's gradient by the predictions, and `pull` the penalty's by the starts.
        """
        gradient = slopes @ self.rows
        if self.start_rows is None or self.roots is None or self.coupling is None:
            return gradient, pull
        own = jax.ops.segment_sum(self.start_rows * slopes[:, None], self.unit, len(self.roots))
        own = (own + pull.reshape(own.shape))[..., None]
        own = solve_triangular(self.roots, own, lower=True).ravel()
        return gradient - own @ self.coupling, own

    def with_starts(
        self, step: Float[Array, " coefficient"], own: Float[Array, " start"]
    ) -> Float[Array, " parameter"]:
        """The coefficients' `step`, followed by the best one for the starts, given `reduce`'s."""
        if self.roots is None or self.coupling is None:
            return step
        left = (own + self.coupling @ step).reshape(len(self.roots), -1, 1)
        shifts = -solve_triangular(self.roots, left, trans="T", lower=True)
        return jnp.concatenate([step, shifts.ravel()])


def normal_equations(
    predictor: Predictor,
    linearised: Linearised,
    curvature: Float[Array, " measurement"],
    free: Bool[Numbers, " start"],
    diagonal: Float[Array, " start"],
) -> NormalEquations:
    """The equations, given the loss's `curvature`, and what is added to the starts' diagonal."""
    (by_coefficients, by_starts), where = linearised.sensitivities, predictor.where
    rows, unit = by_coefficients[where] * linearised.slope[:, None], predictor.unit[where[0]]
    weighted = rows * jnp.sqrt(curvature)[:, None]
    gram = weighted.T @ weighted
    if not len(free):
        return NormalEquations(rows, gram, unit)

    def by_unit(values: Array) -> Array:
        return jax.ops.segment_sum(values, predictor.unit, len(free), indices_are_sorted=True)

    free, diagonal = free.reshape(predictor.x0.shape), diagonal.reshape(predictor.x0.shape)
    by_starts = by_starts * free[predictor.unit, None, :]
    weights = jnp.zeros(by_starts.shape[:2]).at[where].add(linearised.slope**2 * curvature)
    weighted = (by_starts * weights[..., None]).mT
    roots = jax.vmap(cholesky)(by_unit(weighted @ by_starts), diagonal, free)

    def couple() -> tuple[Array, Array]:
        coupling = solve_triangular(roots, by_unit(weighted @ by_coefficients), lower=True)
        coupling = coupling.reshape(free.size, -1)
        return coupling, gram - coupling.T @ coupling

    coupling, gram = lax.cond(free.any(), couple, lambda: (jnp.zeros((free.size, len(gram))), gram))
    start_rows = by_starts[where] * linearised.slope[:, None]
    return NormalEquations(rows, gram, unit, start_rows, roots, coupling)


def cholesky(
    gram: Float[Array, "p p"], ridge: Float[Array, " p"], free: Bool[Numbers, " p"]
) -> Float[Array, "p p"]:
    """The lower factor of `gram` plus `ridge`. What is not `free` must have no row in `gram`."""
    rounding = 1e-13 * jnp.abs(jnp.diag(gram)) + 1e-14
    return jnp.linalg.cholesky(gram + jnp.diag(jnp.where(free, ridge + rounding, 1)))
