"""Equilibria, by Newton's method on the per-capita growth rates."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float
from numpy.typing import ArrayLike

from ...models.adapter import as_model
from ...models.contract import Model

_MAX_ITERATIONS = 60
_MAX_HALVINGS = 12


def imbalance(model: Model, x: Float[Array, " n"]) -> Float[Array, " n"]:
    """The growth rates; on the simplex, with a term that draws the total back to 1.

    The term changes no equilibrium, and turns the zero eigenvalue of the total into -1.
    """
    return model.growth(x) + (1 - x.sum() if model.on_simplex else 0)


def imbalance_jacobian(model: Model, x: Float[Array, " n"]) -> Float[Array, "n n"]:
    """The derivative of `imbalance`."""
    return model.jacobian(x) - (1 if model.on_simplex else 0)


def solve_among(alive: Bool[Array, " n"], slopes: Float[Array, "n n"], right: Array) -> Array:
    """Solve `slopes @ step = right` among the species `alive`; the others' step is 0."""
    return jnp.linalg.solve(among(alive, slopes), jnp.where(alive, right.T, 0).T)


def among(alive: Bool[Array, " n"], slopes: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """`slopes`, with the identity's rows and columns for the species that are not `alive`."""
    return jnp.where(alive[:, None] & alive, slopes, jnp.eye(len(alive), dtype=slopes.dtype))


def step_tolerance(x: Array) -> float:
    """A relative step after which Newton's method, doubling its digits, has reached rounding."""
    return float(jnp.finfo(x.dtype).eps) ** 0.5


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
    start = jnp.asarray(x0, float)
    model, alive = as_model(model, len(start)), start != 0
    numbers, rest = eqx.partition(model, eqx.is_array)
    frozen = eqx.combine(lax.stop_gradient(numbers), rest)
    x, found = _damped_newton(frozen, lax.stop_gradient(start), alive)
    # One more step moves nothing, but carries the derivative.
    step = solve_among(alive, imbalance_jacobian(frozen, x), -imbalance(model, x))
    return x + jnp.where(jnp.isfinite(step), step - lax.stop_gradient(step), 0), found


def _damped_newton(model: Model, x0: Array, alive: Array) -> tuple[Array, Array]:
    def size(x: Array) -> Array:
        return jnp.linalg.norm(jnp.where(alive, imbalance(model, x), 0))

    def iterate(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, _, count = state
        slopes, residual = imbalance_jacobian(model, x), imbalance(model, x)
        step = solve_among(alive, slopes, -residual)
        before = jnp.linalg.norm(jnp.where(alive, residual, 0))
        # Already there, to rounding: on a line of equilibria the step would be arbitrary.
        scale = jnp.linalg.norm(jnp.where(alive[:, None] & alive, slopes * x, 0))
        arrived = before <= 100 * jnp.finfo(x.dtype).eps * scale
        small = jnp.abs(step).max() <= step_tolerance(x) * jnp.abs(x).max()
        share = lax.while_loop(
            lambda share: ~small & ~(size(x + share * step) < before) & (share > 2**-_MAX_HALVINGS),
            lambda share: share / 2,
            jnp.ones((), x.dtype),
        )
        return jnp.where(arrived, x, x + share * step), arrived | small, count + 1

    x, found, _ = lax.while_loop(
        lambda state: ~state[1] & (state[2] < _MAX_ITERATIONS) & jnp.isfinite(state[0]).all(),
        iterate,
        (x0, jnp.array(False), jnp.array(0)),
    )
    return x, found & jnp.isfinite(x).all()
