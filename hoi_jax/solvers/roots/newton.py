"""Newton's method with an optional backtracking line search, and the derivative of a root.

The method is that of Dennis & Schnabel (1983), Numerical Methods for Unconstrained Optimization
and Nonlinear Equations, chapters 6 and 7. Every test compares like with like, so the iterates
do not depend on the units of any unknown or any equation.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

Vector = Float[Array, " n"]
Matrix = Float[Array, "n n"]
# The residual and its Jacobian, and then any other arrays that the caller wants at the root.
Linearisation = tuple[Array, ...]

# The rounding error of a residual, in units of epsilon times the size of its terms.
_ROUNDING = 100
# A step of 1/4096 is taken even if it does not help, since the next direction may be better.
_MAX_HALVINGS = 12


class Root(NamedTuple):
    """Newton's last iterate, and what `linearise` returned there."""

    x: Vector
    converged: Bool[Array, ""]
    linearisation: Linearisation
    iterations: Int[Array, ""]


def newton(
    linearise: Callable[[Vector], Linearisation],
    x0: Vector,
    *,
    scale: Vector | Callable[[Vector, Matrix], Vector],
    max_iterations: int,
    residual: Callable[[Vector], Vector] | None = None,
    max_distance: float = math.inf,
    solve: Callable[[Matrix, Vector], Vector] = jnp.linalg.solve,
) -> Root:
    """Solve f(x) = 0 from `x0`. `linearise` is traced twice: at `x0`, and in the loop.

    It has converged once a step is below sqrt(epsilon) times `scale`, because the next would be
    below rounding, or once f is zero to rounding, where a step could be arbitrary.

    Args:
        linearise: Returns f and its Jacobian at x, and optionally further arrays.
        x0: The first iterate.
        scale: Each unknown's typical size, or a function of x and the Jacobian that gives it.
        max_iterations: When to give up.
        residual: f alone. If it is given, each step is halved until f shrinks.
        max_distance: Give up at an iterate this far from `x0`, in units of `scale`.
        solve: The linear solver. A step that is not finite ends the search.
    """
    eps = float(jnp.finfo(x0.dtype).eps)

    def size(change: Vector, root: Root) -> Float[Array, ""]:
        typical = scale(root.x, root.linearisation[1]) if callable(scale) else scale
        return relative_size(change, typical)

    def is_zero(x: Vector, linearisation: Linearisation) -> Bool[Array, ""]:
        f, jacobian = linearisation[:2]
        rounding = _ROUNDING * eps * term_sizes(x, jacobian)
        return ((jnp.abs(f) <= rounding) & jnp.isfinite(rounding)).all()

    def in_range(root: Root) -> Bool[Array, ""]:
        finite = jnp.isfinite(root.x).all()
        return finite if max_distance == math.inf else size(root.x - x0, root) <= max_distance

    def iterate(root: Root) -> Root:
        f, jacobian = root.linearisation[:2]
        step = solve(jacobian, -f)
        small = size(step, root) <= eps**0.5
        if residual is not None:
            step *= _backtrack(residual, root, step, small)
        x = root.x + step
        linearisation = linearise(x)
        return Root(x, small | is_zero(x, linearisation), linearisation, root.iterations + 1)

    first = linearise(x0)
    root = lax.while_loop(
        lambda root: ~root.converged & (root.iterations < max_iterations) & in_range(root),
        iterate,
        Root(x0, is_zero(x0, first), first, jnp.array(0)),
    )
    return root._replace(converged=root.converged & in_range(root))


def _backtrack(
    residual: Callable[[Vector], Vector], root: Root, step: Vector, small: Bool[Array, ""]
) -> Float[Array, ""]:
    """The first of 1, 1/2, 1/4, ... times `step` that shrinks the residual."""
    f, jacobian = root.linearisation[:2]
    # Each equation is measured against its own terms, so that a slow species counts too.
    sizes = jnp.abs(f) + term_sizes(root.x, jacobian)

    def merit(f: Vector) -> Float[Array, ""]:
        return jnp.linalg.norm(f / jnp.where(sizes > 0, sizes, jnp.inf))

    def too_long(share: Float[Array, ""]) -> Bool[Array, ""]:
        shrinks = merit(residual(root.x + share * step)) < merit(f)
        return ~small & ~shrinks & (share > 2**-_MAX_HALVINGS)

    return lax.while_loop(too_long, lambda share: share / 2, jnp.ones((), step.dtype))


def relative_size(change: Vector, scale: Vector) -> Float[Array, ""]:
    """The largest entry of `change` in units of `scale`, where 0 / 0 counts as 0."""
    return jnp.where(change == 0, 0, jnp.abs(change) / scale).max()


def term_sizes(x: Vector, jacobian: Matrix) -> Vector:
    """The size of the terms that cancel in each equation at a root: |J| |x|."""
    return (jnp.abs(jacobian) * jnp.abs(x)).sum(axis=-1)


def natural_scale(x: Vector, jacobian: Matrix) -> Vector:
    """The least change in each unknown that alters some equation by the size of its terms.

    A step that is small on this scale leaves a small residual, however poor the start was.
    """
    reach = term_sizes(x, jacobian)[:, None] / jnp.abs(jacobian)
    return jnp.where(jacobian != 0, reach, jnp.inf).min(axis=0)


def implicit_root(
    f: Callable[[Vector], Vector],
    x: Vector,
    solve: Callable[[Matrix, Vector], Vector] = jnp.linalg.solve,
) -> Vector:
    """`x`, a known root of `f`, with the derivative that the implicit function theorem gives it.

    The derivative is by whatever `f` closes over. Where f's Jacobian is singular the root has
    none, and is given 0 so that the sum over a batch survives.
    """

    def tangent_solve(linear: Callable[[Vector], Vector], right: Vector) -> Vector:
        identity = jnp.eye(len(x), dtype=x.dtype)
        jacobian = jax.vmap(linear, out_axes=1)(identity)
        regular = jnp.isfinite(solve(lax.stop_gradient(jacobian), jnp.ones_like(x))).all()
        return jnp.where(regular, solve(jnp.where(regular, jacobian, identity), right), 0)

    return lax.custom_root(f, lax.stop_gradient(x), lambda _, x: x, tangent_solve)


def restrict(alive: Bool[Array, " n"], matrix: Matrix) -> Matrix:
    """`matrix`, with the identity's rows and columns for the species that are not `alive`."""
    return jnp.where(alive[:, None] & alive, matrix, jnp.eye(len(alive), dtype=matrix.dtype))
