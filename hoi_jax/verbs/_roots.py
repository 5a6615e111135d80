"""Finding and judging the equilibria of a chunk's members, for `equilibrium` and `subsets`."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from .._core.pytrees import put_rows, take_rows
from .._core.status import Status
from .._core.streams import member_rng
from ..engine import Chunk, Task
from ..models.contract import Model
from ..solvers.roots.equilibria import FixedPoint, find_fixed_point
from ..solvers.roots.residuals import residual_jacobian, restoring_rate
from ..solvers.roots.stability import eliminate_commonest, stability

# A run only has to show Newton's method where to look, so a cycling one is not followed far.
SEARCH_STEPS = 2000
# Further starts lie within this factor of the typical abundances. The first few scale all species
# alike, which crosses the threshold of an Allee effect or a mutualism.
_SPREAD, _COMMON_FACTORS, _FURTHER_STARTS = 30, (10, 0.1, 3, 100), 16
_ROUNDING = 1e3  # of an entry of the Jacobian at a computed root, in units of epsilon

# What a root is worth, when one must be chosen among several.
NONE, INFEASIBLE, UNSTABLE, STABLE = range(4)


class Roots(NamedTuple):
    """One equilibrium for each row. Where none was found, numbers are NaN and verdicts False."""

    x: Float[np.ndarray, "row n"]
    growth: Float[np.ndarray, "row n"]
    found: Bool[np.ndarray, " row"]
    feasible: Bool[np.ndarray, " row"]  # these three are about the species present
    stable: Bool[np.ndarray, " row"]
    rightmost: Float[np.ndarray, " row"]
    invadable: Bool[np.ndarray, " row"]
    repels_invaders: Bool[np.ndarray, " row"]  # a neutral invader is neither
    eigenvalues: Complex[np.ndarray, "row mode"]  # with the absent species' invasion rates


def solve(
    chunk: Chunk,
    starts: Float[np.ndarray, "row n"],
    rows: Int[np.ndarray, " row"] | None = None,
    *,
    only_isolated: bool,
) -> Roots:
    """The roots that Newton's method reaches from `starts`, for those `rows` of the chunk."""
    root, present, growth, jacobian_error = chunk.run(_Solve(), starts, rows)
    on_simplex, x = chunk.members.on_simplex, root.x
    pairs = present[:, :, None] & present[:, None, :]
    found = root.found & (np.isfinite(root.jacobian) | ~pairs).all(axis=(1, 2))
    found &= root.isolated | (not only_isolated)
    eigenvalues = np.full((len(x), x.shape[1] - on_simplex), np.nan, complex)
    stable, rightmost = np.zeros_like(found), np.full(len(x), np.nan)
    sizes = present.sum(axis=1)
    for size in np.unique(sizes[found]):
        group = np.flatnonzero(found & (sizes == size))
        inside, outside = np.split(np.argsort(~present[group], kind="stable"), [size], axis=1)
        block = group[:, None, None], inside[:, :, None], inside[:, None, :]
        own = x[group[:, None], inside]
        matrices = own[:, :, None] * root.jacobian[block]
        error = _ROUNDING * np.finfo(x.dtype).eps * np.abs(matrices) + jacobian_error[block]
        if on_simplex:
            matrices = np.subtract(*eliminate_commonest(matrices, own))
            error = np.add(*eliminate_commonest(error, own))
        values, rightmost[group], stable[group] = stability(matrices, error=error)
        values = np.concatenate([values, growth[group[:, None], outside]], axis=1)
        eigenvalues[group] = np.sort(values, axis=1)[:, ::-1]
    return Roots(
        x=np.where(found[:, None], x, np.nan),
        growth=np.where(found[:, None], growth, np.nan),
        found=found,
        # A species whose equilibrium is exactly 0 may come out a rounding error above it.
        feasible=found & ((x > root.x_error) | ~present).all(axis=1),
        stable=stable,
        rightmost=rightmost,
        invadable=found & (~present & (growth > root.growth_error)).any(axis=1),
        repels_invaders=found & (present | (growth < -root.growth_error)).all(axis=1),
        eigenvalues=eigenvalues,
    )


def merit(found: np.ndarray, feasible: np.ndarray, stable: np.ndarray) -> Int[np.ndarray, " row"]:
    """NONE, INFEASIBLE, UNSTABLE or STABLE."""
    return np.select([feasible & stable, feasible, found], [STABLE, UNSTABLE, INFEASIBLE], NONE)


def search(
    chunk: Chunk,
    roots: Roots,
    typical: Float[np.ndarray, "row n"],
    *,
    until: int,
    only_isolated: bool,
) -> None:
    """Improve `roots` in place, from starts around `typical`, until their merit is `until`."""
    for factors in further_starts(typical.shape[1]):
        best = merit(roots.found, roots.feasible, roots.stable)
        if not (rows := np.flatnonzero(best < until)).size:
            return
        other = solve(chunk, typical[rows] * factors, rows, only_isolated=only_isolated)
        better = merit(other.found, other.feasible, other.stable) > best[rows]
        put_rows(roots, rows[better], take_rows(other, better))


def further_starts(n_species: int) -> Float[np.ndarray, "start n"]:
    """Factors on the typical abundances, which are the same in every call."""
    logs = member_rng(0, 0).uniform(-1, 1, (_FURTHER_STARTS, n_species))
    factors, common = _SPREAD**logs, len(_COMMON_FACTORS)
    # Even these are a little uneven, since a symmetric start can only reach a symmetric root.
    factors[:common] = np.array(_COMMON_FACTORS)[:, None] * 2 ** logs[:common]
    return factors


def status_of(roots: Roots) -> Int[np.ndarray, " row"]:
    """CONVERGED or NO_SOLUTION."""
    return np.where(roots.found, Status.CONVERGED, Status.NO_SOLUTION).astype(np.int8)


class _Solve(Task):
    def start(self, model: Model, x0: Array) -> tuple[FixedPoint, Array, Array, Array]:
        start, restoring = model.prepare_start(x0), restoring_rate(model)
        root = find_fixed_point(model, start, restoring)
        change = jnp.zeros_like(root.jacobian)
        if not model.growth_is_linear:
            # At a fold, the root's own error decides the sign of an eigenvalue.
            moved = residual_jacobian(model, root.x + root.x_error, restoring)
            change = jnp.nan_to_num(jnp.abs(root.x[:, None] * (moved - root.jacobian)))
        return root, start != 0, model.growth(root.x), change
