"""Following the equilibrium as interactions strengthen, to where a species reaches zero."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, Bool, Float
from numpy.typing import ArrayLike

from ...models.adapter import as_model
from ...models.contract import Model
from .newton import residual, residual_jacobian, restrict, solve_among

# The model at an amplitude, which is the square root of a strength.
Family = Callable[[Array], Model]

_MAX_ITERATIONS = 16
_FIRST_STRIDE = 0.7  # of the way to the predicted zero: the first prediction is the least sure
_ON_BRANCH = 0.5  # a larger correction, relative to the typical abundance, means the branch is lost


class _Walk(NamedTuple):
    x: Float[Array, " n"]
    amplitude: Float[Array, ""]
    # The last point that lay on the branch, with its tangent.
    safe_x: Float[Array, " n"]
    safe_amplitude: Float[Array, ""]
    safe_tangent: Float[Array, " n"]
    orientation: Float[Array, ""]
    settled: Bool[Array, ""]
    iteration: Array


def follow(
    family: Family, x0: Array, lowest: Array, highest: Array, tolerance: float
) -> tuple[Float[Array, " n"], Float[Array, ""], Bool[Array, ""]]:
    """The equilibrium and amplitude at which the first species reaches zero, and whether one does.

    Each iteration corrects the equilibrium and slides along its tangent to the nearest zero,
    which near the end is Newton's method for both at once. Past a fold the Jacobian's
    determinant changes sign; the walk then backs off, and ends near the fold.
    """

    def iterate(walk: _Walk) -> _Walk:
        correction, tangent, orientation = _linearise(family, walk.x, walk.amplitude, x0 > 0)
        x, first = walk.x + correction, walk.iteration == 0
        close = jnp.abs(correction).max() < _ON_BRANCH * jnp.abs(walk.x).max()
        on_branch = first | (close & (orientation == walk.orientation))
        slide = jnp.where(tangent < 0, -x / tangent, jnp.inf).min()
        slide = jnp.where(first, _FIRST_STRIDE * slide, jnp.minimum(slide, walk.amplitude))
        # With nothing declining at the start, go as far as changes the abundances by half.
        slide = jnp.where(jnp.isfinite(slide), slide, x.max() / (2 * jnp.abs(tangent).max()))
        amplitude = jnp.clip(walk.amplitude + slide, lowest, highest)
        settled = on_branch & ~first & (jnp.abs(slide) < tolerance * amplitude)
        safe_x = jnp.where(on_branch, x, walk.safe_x)
        safe_amplitude = jnp.where(on_branch, walk.amplitude, walk.safe_amplitude)
        safe_tangent = jnp.where(on_branch, tangent, walk.safe_tangent)
        amplitude = jnp.where(on_branch, amplitude, (walk.amplitude + safe_amplitude) / 2)
        return _Walk(
            x=safe_x + (amplitude - safe_amplitude) * safe_tangent,
            amplitude=amplitude,
            safe_x=safe_x,
            safe_amplitude=safe_amplitude,
            safe_tangent=safe_tangent,
            orientation=jnp.where(first, orientation, walk.orientation),
            settled=settled,
            iteration=walk.iteration + 1,
        )

    start = _Walk(x0, lowest, x0, lowest, 0 * x0, 0 * lowest, jnp.array(False), jnp.array(0))
    walk = lax.while_loop(lambda w: ~w.settled & (w.iteration < _MAX_ITERATIONS), iterate, start)
    return walk.x, walk.amplitude, walk.settled


def _linearise(
    family: Family, x: Array, amplitude: Array, present: Array
) -> tuple[Array, Array, Array]:
    """Newton's correction to `x`, the branch's tangent, and the sign of the determinant."""

    def at(amplitude: Array) -> tuple[Array, Array]:
        model = family(amplitude)
        return residual(model, x), residual_jacobian(model, x)

    f, drift, slopes = jax.jvp(at, (amplitude,), (jnp.ones_like(amplitude),), has_aux=True)
    lu, pivots = lu_factor(restrict(present, slopes))
    sides = jnp.where(present[:, None], -jnp.stack([f, drift], axis=1), 0)
    correction, tangent = lu_solve((lu, pivots), sides).T
    flips = (jnp.diagonal(lu) < 0).sum() + (pivots != jnp.arange(len(x))).sum()
    return correction, tangent, (1 - 2 * (flips % 2)).astype(x.dtype)


def threshold(model: Model, x0: ArrayLike) -> Float[Array, ""]:
    """The factor on the interactions' variance at which the equilibrium loses a species.

    This is the differentiable guide under `hoi.critical_strength`. It is NaN if the equilibrium
    ends in a fold first, and it takes no notice of stability; only `hoi.critical_strength`
    confirms it by integration.

    Args:
        model: One community.
        x0: Its equilibrium without interactions, shape (N,). A species at 0 is left out.

    Example:
        >>> model = hoi.LotkaVolterra([1, 1], [[-1, -0.5], [0, -1]])
        >>> round(float(hoi.solvers.threshold(model, np.ones(2))), 3)
        4.0
    """
    start = jnp.asarray(x0, float)
    model = as_model(model, len(start))
    numbers, rest = eqx.partition(model, eqx.is_array)
    frozen = eqx.combine(lax.stop_gradient(numbers), rest)

    def family(amplitude: Array) -> Model:
        return frozen.scaled(amplitude**2)

    lowest, highest = jnp.asarray([1e-6, 1e6], start.dtype)
    x, amplitude, settled = follow(family, lax.stop_gradient(start), lowest, highest, 1e-4)
    # One more Newton step, for the amplitude in place of the lost species, carries the gradient.
    drift = jax.jacfwd(lambda a: residual(family(a), x))(amplitude)
    vanished = jnp.argmin(jnp.where(start > 0, x, jnp.inf))
    bordered = residual_jacobian(family(amplitude), x).at[:, vanished].set(drift)
    step = solve_among(start > 0, bordered, -residual(model.scaled(amplitude**2), x))[vanished]
    return jnp.where(settled, (amplitude + step) ** 2, jnp.nan)
