"""The verb `equilibrium`."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Bool, Complex, Float, Int
from numpy.typing import ArrayLike

from .._core.results import Result, array
from .._core.status import Status
from ..engine import Chunk, Engine, Job, Task, run_chunks
from ..models.contract import Model
from ..solvers.roots.equilibria import fixed_point
from ..solvers.roots.stability import stability
from ._arguments import as_rows, scales_of


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Equilibrium(Result):
    """What `equilibrium` returns. Every array starts with the communities' batch axes.

    Attributes:
        x: Abundances at which no species grows. They may be negative; NaN if none were found.
        feasible: Whether all are above 0.
        stable: Whether every eigenvalue's real part is below 0. A neutral centre is not stable.
        eigenvalues: Of the Jacobian of dx/dt, rightmost first. On the simplex there are N - 1.
            A species left out contributes its invasion rate.
        status: CONVERGED, or NO_SOLUTION.
    """

    x: Float[np.ndarray, "*batch n"] = array("member", "species")
    feasible: Bool[np.ndarray, "*batch"] = array("member")
    stable: Bool[np.ndarray, "*batch"] = array("member")
    eigenvalues: Complex[np.ndarray, "*batch mode"] = array("member", "mode")
    status: Int[np.ndarray, "*batch"] = array("member")


def equilibrium(
    communities: Any, x0: ArrayLike | None = None, *, engine: Engine | None = None
) -> Equilibrium:
    """Solve growth(x) = 0 for every community, and find the Jacobian's spectrum there.

    Higher-order terms can give several solutions. This is the one that damped Newton
    iteration reaches from `x0`; for the one that the dynamics reach, pass `simulate(...).x`.

    Args:
        communities: One model, a batch or list of models, or an ensemble.
        x0: Where to start looking, shape (..., N), broadcast against the batch. A species that
            starts at 0 is left out. By default, the equilibrium without interactions; for a
            `Tournament`, the species that persist.
        engine: Where and how to compute.

    Example:
        >>> found = hoi.equilibrium(hoi.LotkaVolterra([1, 1], [[-1, -2], [-2, -1]]))
        >>> found.x.round(3), bool(found.feasible), bool(found.stable)
        (array([0.333, 0.333]), True, False)
    """
    rows = as_rows(communities, x0)
    found = run_chunks(
        _solve_chunk,
        rows.ensemble,
        job=Job("equilibrium", 1),
        given=rows.x0,
        indices=rows.indices,
        working_bytes=8 * rows.ensemble.n_species**2,
        engine=engine,
        label="equilibrium",
    )
    arrays = {name: rows.unflatten(values) for name, values in found.items()}
    return Equilibrium(**arrays, species=rows.ensemble.species)


class _Solve(Task):
    def start(self, model: Model, x0: Array) -> tuple[Array, Array, Array]:
        x, found = fixed_point(model, model.prepare_start(x0))
        jacobian = jnp.where(x[:, None] != 0, x[:, None] * model.jacobian(x), 0)
        return x, found, jacobian + jnp.diag(jnp.where(x == 0, model.growth(x), 0))


def _solve_chunk(chunk: Chunk) -> dict[str, np.ndarray]:
    n = chunk.ensemble.n_species
    x0 = chunk.members.equilibrium_guess() if chunk.given is None else chunk.given
    x0 = scales_of(chunk).abundance if x0 is None else x0
    x, found, jacobians = chunk.run(_Solve(), np.broadcast_to(x0, (len(chunk.indices), n)))
    found &= np.isfinite(jacobians).all(axis=(1, 2))
    x[~found] = np.nan
    if chunk.members.on_simplex:
        tangents = scipy.linalg.helmert(n)  # an orthonormal basis of changes that keep the total
        jacobians = tangents @ np.where(found[:, None, None], jacobians, 0) @ tangents.T
    eigenvalues = np.full(jacobians.shape[:2], np.nan, complex)
    stable, error = found.copy(), 1e3 * np.finfo(x.dtype).eps * np.abs(jacobians[found])
    eigenvalues[found], _, stable[found] = stability(jacobians[found], error=error)
    return {
        "x": x,
        "feasible": (x > 0).all(axis=1),
        "stable": stable,
        "eigenvalues": eigenvalues,
        "status": np.where(found, Status.CONVERGED, Status.NO_SOLUTION).astype(np.int8),
    }
