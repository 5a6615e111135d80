r"""Is a state in the basin of attraction of an equilibrium? Lyapunov's direct method.

With d = x - x*, the Lyapunov function is

    V = sum_i w_i (d_i - x*_i log(x_i / x*_i)) + 1/2 sum_(i != j) G_ij d_i d_j.

The first sum is Volterra's function (Goh 1977, "Global stability in many-species systems",
doi:10.1086/283144). It is exact however rare a species is, so a run need not wait for its rarest
species to relax. Along a run V' = d' T(x) d, with

    T(x) = (diag(w) + G diag(x)) J(x)

and J the derivative of per-capita growth. A species that dies out has x* = 0 and an invasion rate
g* <= 0. While it stays below a bound b, that rate is at least as strong as a self-limitation g*/b.

Two functions are tried. The first has G = 0, costs no linear algebra, and serves whenever
self-limitation dominates. The second takes w and G from the solution of Lyapunov's equation for
the linearised dynamics (Khalil 2002, Nonlinear Systems, section 4.3), which exists for every
stable equilibrium. Either is accepted only if T stays negative definite under twice the changes
that are seen at the present state and at the far edge of the region that the run will visit. For
pairwise growth the first is a proof; otherwise this is evidence, which `benchmarks` audits.

Abundances here are multiplied by each species' largest effect on any growth rate, which makes
them rates, so that nothing depends on their units.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..roots.continuation import MOST_WITHOUT_LAPACK, solve_without_pivoting

Vector = Float[Array, " n"]
Matrix = Float[Array, "n n"]
Scalar = Float[Array, ""]

_SAFETY = 2.0  # on every change of T, and on every distance
_LEAST_DAMPING = 0.02  # V' must be below this share of -|d|^2, which bounds the time to relax
_DECAYED = 1e-2  # the size of exp(L t) by which its integral is known to a part in 10,000
_DECOUPLED = 0.01  # a dying species that the others can slow by only this share ignores them
_EIGENVALUE_ROUNDING = 4.0  # in units of epsilon times the largest eigenvalue
_MOST_FOR_OWN_CHOLESKY = 100  # as `MOST_WITHOUT_LAPACK`, for a method that vectorises better
_PANEL_COLUMNS = 32  # the fewest that repay compiling another loop


class Point(NamedTuple):
    """Abundances, and the derivative of per-capita growth there."""

    x: Vector
    jacobian: Matrix


class Verdict(NamedTuple):
    """What is known of a run near an equilibrium. At most one of the three flags is set."""

    attracted: Bool[Array, ""]
    neutral: Bool[Array, ""]  # small disturbances neither grow nor decay
    on_stable_manifold: Bool[Array, ""]  # of an unstable equilibrium, to within rounding
    relaxation_time: Scalar
    escape_time: Scalar  # 1 / |eigenvalue| of the fastest growing disturbance; infinite if none
    excursion: Vector  # the furthest that each species will be from the equilibrium


class Propagation(NamedTuple):
    """The linear dynamics d' = L d, followed until they have decayed or grown."""

    power: Matrix  # exp(L t)
    t: Scalar
    lyapunov: Matrix  # the integral of exp(L' t) exp(L t)
    excursion: Vector


def judge_basin(
    now: Point,
    log_x: Vector,
    rest: Point,
    invasion: Vector,
    present: Bool[Array, " n"],
    units: Vector,
    jacobian_at: Callable[[Vector], Matrix],
) -> Verdict:
    """Judge the run at `now`, whose logs are `log_x`, against the equilibrium `rest`.

    `invasion` holds the growth rates at `rest`, and `units` each species' largest effect.
    """
    alive, n = rest.x > 0, len(log_x)
    dying, identity = present & ~alive, jnp.eye(n, dtype=log_x.dtype)
    x, target = units * now.x, units * rest.x
    d = x - target
    log_ratio = jnp.where(alive, log_x - jnp.log(jnp.where(alive, rest.x, 1)), 0)
    volterra = jnp.where(alive, target * (jnp.expm1(log_ratio) - log_ratio), x)
    level = volterra.sum()
    bound = jnp.maximum(_SAFETY * jnp.linalg.norm(d), level) + target.max() * _eps(d)
    bound = jnp.maximum(bound, jnp.abs(jnp.where(dying, invasion, 0)).max() * _eps(d))
    decay = jnp.where(dying, jnp.minimum(invasion, 0), 0)
    limitation = jnp.diag(jnp.where(decay < 0, decay / bound, 0))

    def scaled(jacobian: Matrix) -> Matrix:
        return jnp.where(present[:, None] & present, jacobian / units, -identity)

    at_rest, at_present = scaled(rest.jacobian), scaled(now.jacobian)

    def is_decreasing(w: Vector, G: Matrix | None, radius: Vector) -> Bool[Array, ""]:
        def T(x: Vector, jacobian: Matrix) -> Matrix:
            own = w[:, None] * (jacobian + limitation)
            return own if G is None else own + G @ (x[:, None] * jacobian + jnp.diag(decay))

        edge = jnp.where(present, target + radius, 0)
        centre = T(target, at_rest)
        changes = [T(x, at_present) - centre, T(edge, scaled(jacobian_at(edge / units))) - centre]
        tests = [centre + sign * _SAFETY * change for change in changes for sign in (1, -1)]
        return is_negative_definite(jnp.stack(tests), _LEAST_DAMPING).all()

    def by_volterra() -> Verdict:
        # No species can hold more than all of V. The edge shares V between the survivors.
        reach = jnp.where(present, jnp.sqrt(2 * target * level) + level, 0)
        radius = reach / jnp.sqrt(jnp.maximum(alive.sum(), 1))
        slowest = jnp.where(alive, target, jnp.inf).min()
        no, never = jnp.array(False), jnp.full_like(slowest, jnp.inf)
        attracted = is_decreasing(jnp.ones_like(d), None, radius)
        return Verdict(attracted, no, no, 1 / (_LEAST_DAMPING * slowest), never, reach)

    def by_lyapunov_equation() -> Verdict:
        mobility = jnp.where(alive, target, bound)
        decoupled = dying & (bound * jnp.abs(at_rest).sum(axis=1) < -_DECOUPLED * decay)
        L = jnp.where(decoupled[:, None], 0, mobility[:, None] * at_rest) + jnp.diag(decay)
        fastest = jnp.where(present[:, None], jnp.abs(L), 0).max()
        L = jnp.where(present[:, None], L, -identity * jnp.where(fastest > 0, fastest, 1))
        linear = propagate(L, d)
        # A survivor far below its equilibrium will overshoot it by more than linear theory says.
        quadratic = jnp.where(alive, d**2 / (2 * jnp.where(alive, target, 1)), x).sum()
        overshoot = jnp.sqrt(jnp.fmax(level / quadratic, 1))
        radius = jnp.where(present, _SAFETY * overshoot * linear.excursion, 0)
        P = 2 * linear.lyapunov
        w = jnp.where(present, jnp.diagonal(P) * mobility, 1)
        push = jnp.where(identity > 0, jnp.maximum(at_rest, 0), jnp.abs(at_rest)) @ radius
        keeps_dying = ~dying | (decay + push < 0)
        stays_bounded = keeps_dying | (radius <= _SAFETY * bound)
        attracted = has_decayed(linear) & stays_bounded.all()
        attracted &= is_decreasing(w, P * (1 - identity), radius)
        # Rounding in the start, or in a symmetric run, is all that may lie off the manifold.
        rounding = _eps(d) ** 0.75 * jnp.abs(linear.power) @ target
        on_manifold = has_grown(linear) & (jnp.abs(linear.power @ d).max() <= rounding.max())
        escape = jnp.linalg.norm(linear.power) / jnp.linalg.norm(L @ linear.power)
        escape = jnp.where(has_grown(linear) & (escape > 0), escape, jnp.inf)
        neutral = ~has_decayed(linear) & ~has_grown(linear)
        if L.dtype != jnp.float64:
            # In single precision, doubling overlooks growth below 0.1% of the fastest rate.
            escape = lax.cond(neutral, lambda: _escape_time(L), lambda: escape)
            neutral &= jnp.isinf(escape)
        return Verdict(
            attracted=attracted,
            neutral=neutral & keeps_dying.all(),
            on_stable_manifold=on_manifold,
            relaxation_time=linear.t / _SAFETY,
            escape_time=escape,
            excursion=jnp.where(on_manifold, jnp.abs(d), radius),
        )

    first = by_volterra()
    verdict = lax.cond(first.attracted, lambda: first, by_lyapunov_equation)
    return verdict._replace(excursion=verdict.excursion / units)


def is_negative_definite(
    matrices: Float[Array, "*batch n n"], margin: Scalar | float
) -> Bool[Array, "*batch"]:
    """Whether d' M d < -margin |d|^2 for every d, by Cholesky's factorisation."""
    identity = jnp.eye(matrices.shape[-1], dtype=matrices.dtype)
    shifted = -(matrices + matrices.mT) / 2 - margin * identity
    if shifted.ndim > 2 or len(shifted) > _MOST_FOR_OWN_CHOLESKY:
        return jnp.isfinite(jnp.linalg.cholesky(shifted)[..., -1, -1])

    # Each column of the factor is one product with those before it. Updating the whole matrix
    # instead is as much arithmetic, but XLA does not vectorise it across lanes.
    def add_column(rest: Matrix, k: Array, last: tuple[Matrix, Array]) -> tuple[Matrix, Array]:
        (factor, positive), done = last, len(shifted) - len(rest)
        column = lax.optimization_barrier(rest[k] - factor[:, k] @ factor)
        scaled = column * (1 / jnp.sqrt(column[k]))
        factor = lax.dynamic_update_index_in_dim(factor, scaled, done + k, 0)
        return factor, positive & (column[k] > 0)

    # Shapes are fixed within a loop, so each panel of columns has its own, on the part not 0.
    factor, positive = shifted[:0], jnp.array(True)
    for panel in np.array_split(range(len(shifted)), max(1, len(shifted) // _PANEL_COLUMNS)):
        add = functools.partial(add_column, shifted[panel[0] :, panel[0] :])
        factor = jnp.pad(factor, ((0, len(panel)), (0, 0)))
        factor, positive = lax.fori_loop(0, len(panel), add, (factor, positive))
        factor = factor[:, len(panel) :]
    return positive


def propagate(
    L: Matrix, d: Vector, product: Callable[[Matrix, Matrix], Matrix] = jnp.matmul
) -> Propagation:
    """Follow d' = L d by repeated squaring, and solve L' P + P L = -I on the way.

    This is Smith's doubling of the Cayley transform (Smith 1968, doi:10.1137/0116017). Products
    are several times cheaper than eigenvalues, and stay on an accelerator.
    """
    norm = jnp.abs(L).sum(axis=1).max()
    dt, identity = 1 / jnp.where(norm > 0, norm, 1), jnp.eye(len(L), dtype=L.dtype)
    dominant = identity - L * dt / 2  # by its diagonal, so that it needs no pivoting
    small = len(L) <= MOST_WITHOUT_LAPACK
    inverse = solve_without_pivoting(dominant, identity)[0] if small else jnp.linalg.inv(dominant)
    # Beyond this, rounding alone could make a neutral equilibrium look stable or unstable.
    longest = 1e-3 * dt / _eps(L)

    def double(last: Propagation) -> Propagation:
        power = last.power
        return Propagation(
            power=product(power, power),
            t=2 * last.t,
            lyapunov=last.lyapunov + power.T @ last.lyapunov @ power,
            excursion=jnp.maximum(last.excursion, jnp.abs(power @ d)),
        )

    return lax.while_loop(
        lambda last: ~has_decayed(last) & ~has_grown(last) & (2 * last.t < longest),
        double,
        Propagation(2 * inverse - identity, dt, dt * inverse.T @ inverse, jnp.abs(d)),
    )


def is_unstable(L: Matrix) -> Bool[Array, ""]:
    """Whether d' = L d has a solution that grows exponentially."""

    def by_rows(left: Matrix, right: Matrix) -> Matrix:
        return lax.map(lambda row: row @ right, left)

    def product(left: Matrix, right: Matrix) -> Matrix:
        if len(L) > MOST_WITHOUT_LAPACK:
            return left @ right
        return lax.platform_dependent(left, right, cpu=by_rows, default=jnp.matmul)

    return has_grown(propagate(L, jnp.zeros_like(L[0]), product))


def _escape_time(L: Matrix) -> Scalar:
    """1 / |eigenvalue| of the fastest growing solution of d' = L d; infinite if none grows."""
    eigenvalues = jnp.linalg.eigvals(L)
    leading = eigenvalues[jnp.argmax(eigenvalues.real)]
    rounding = _EIGENVALUE_ROUNDING * _eps(L) * jnp.abs(eigenvalues).max()
    return jnp.where(leading.real > rounding, 1 / jnp.abs(leading), jnp.inf)


def has_decayed(linear: Propagation) -> Bool[Array, ""]:
    """Whether every disturbance dies away."""
    return jnp.abs(linear.power).sum(axis=1).max() < _DECAYED


def has_grown(linear: Propagation) -> Bool[Array, ""]:
    """Whether some disturbance grows beyond any transient. NaN counts as growth."""
    return ~(jnp.abs(linear.power).max() < _eps(linear.power) ** -0.5)


def _eps(array: jax.Array) -> float:
    return float(jnp.finfo(array.dtype).eps)
