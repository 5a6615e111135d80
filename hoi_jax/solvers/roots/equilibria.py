"""A community's equilibrium, by damped Newton iteration on its per-capita growth rates."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float
from numpy.typing import ArrayLike

from ...models.adapter import as_model
from ...models.contract import Model
from .newton import (
    Matrix,
    Vector,
    implicit_root,
    natural_scale,
    newton,
    residual,
    residual_jacobian,
    restrict,
    term_sizes,
)

# From far away an iteration only halves the distance to a quadratic's root, so this many reach
# it from a start that is 1e20 times too large.
_MAX_ITERATIONS = 100
# A root is not isolated if rounding in the growth rates could move it by this share of itself.
_BLURRED = 1e-3


def fixed_point(model: Model, x0: ArrayLike) -> tuple[Float[Array, " n"], Bool[Array, ""]]:
    """Abundances, perhaps negative, at which no species grows, and whether they were found.

    This is the function under `hoi.equilibrium`. Its gradient comes from the implicit
    function theorem.

    Args:
        model: One community.
        x0: Where to start looking, shape (N,). A species that starts at 0 is left out.

    Example:
        >>> import jax
        >>> def abundance(r):
        ...     return hoi.solvers.fixed_point(hoi.LotkaVolterra(r, [[-2.0]]), np.ones(1))[0][0]
        >>> float(jax.grad(abundance)(np.ones(1))[0])
        0.5
    """
    start = lax.stop_gradient(jnp.asarray(x0, float))
    model, alive = as_model(model, len(start)), start != 0
    frozen = without_gradient(model)

    def equations(model: Model, x: Vector) -> Vector:
        return jnp.where(alive, residual(model, jnp.where(alive, x, 0)), x)

    def linearise(x: Vector) -> tuple[Vector, Matrix]:
        return equations(frozen, x), restrict(alive, residual_jacobian(frozen, x))

    root = newton(
        linearise,
        start,
        scale=natural_scale,
        max_iterations=_MAX_ITERATIONS,
        residual=lambda x: equations(frozen, x),
    )
    f, jacobian = root.linearisation
    # A singular system with no solution seems to have one near 1/epsilon, where the growth rates
    # are lost in rounding. A start on a line of equilibria is singular too, but stays near.
    eps = jnp.finfo(start.dtype).eps
    near = (jnp.abs(root.x) * eps**0.5 <= jnp.abs(start)).all()
    found = root.converged & jnp.isfinite(f).all() & (near | is_isolated(root.x, jacobian))
    return implicit_root(lambda x: equations(model, x), root.x), found


def is_isolated(x: Vector, jacobian: Matrix) -> Bool[Array, ""]:
    """Whether a root is well defined, by the componentwise error bound of Skeel (1979)."""
    blur = term_sizes(jnp.finfo(x.dtype).eps * term_sizes(x, jacobian), jnp.linalg.inv(jacobian))
    return (blur <= _BLURRED * natural_scale(x, jacobian)).all()


def without_gradient(model: Model) -> Model:
    """The model with its parameters held constant, for a search that is not differentiated."""
    numbers, rest = eqx.partition(model, eqx.is_array)
    return eqx.combine(lax.stop_gradient(numbers), rest)
