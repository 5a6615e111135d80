"""Trajectories that gradients pass through."""

import math
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from ...models.adapter import as_model
from ...models.contract import Model
from .log_abundances import log_field, to_abundances, to_logs
from .stepping import controller

_HEADROOM = 50.0  # in logs, above the start: beyond it a run has blown up


def trajectory(
    model: Model,
    x0: ArrayLike,
    times: ArrayLike,
    *,
    rtol: float = 1e-6,
    solver: diffrax.AbstractSolver | None = None,
    adjoint: diffrax.AbstractAdjoint | None = None,
    max_steps: int = 4096,
) -> Float[Array, "time n"]:
    """One community's abundances at `times`, differentiable in the model and in `x0`.

    It solves the same equations as `hoi.simulate`, but with one solver throughout and no
    stopping rule. Rows that were not reached, as after a blow-up, are NaN.

    Args:
        model: One community.
        x0: The abundances at t = 0, shape (N,).
        times: Ascending, shape (T,).
        rtol: The relative error allowed in each abundance, per step.
        solver: An adaptive diffrax solver; Tsit5 by default.
        adjoint: How diffrax differentiates; by default in reverse mode, with checkpoints.
        max_steps: When to give up.

    Example:
        >>> import jax
        >>> def final_abundance(r):
        ...     model = hoi.LotkaVolterra(r, [[0.0]])
        ...     return hoi.solvers.trajectory(model, np.ones(1), np.array([1.0]))[-1, 0]
        >>> round(float(jax.grad(final_abundance)(np.ones(1))[0]), 3)
        2.718
    """
    start, moments = jnp.asarray(x0, float), jnp.asarray(times, float)
    model = as_model(model, len(start))
    logs = to_logs(model.prepare_start(start))
    # A trial step that overflows makes the gradient NaN even though it is rejected.
    room = min(_HEADROOM, math.log(jnp.finfo(logs.dtype).max) / 4)
    ceiling = jax.lax.stop_gradient(jnp.maximum(logs.max(), 0)) + room
    solution: Any = diffrax.diffeqsolve(
        diffrax.ODETerm(_capped_field),
        diffrax.Tsit5() if solver is None else solver,
        t0=0,
        t1=moments[-1],
        dt0=None,
        y0=logs,
        args=(model, ceiling),
        saveat=diffrax.SaveAt(ts=moments),
        stepsize_controller=controller(rtol),
        adjoint=diffrax.RecursiveCheckpointAdjoint() if adjoint is None else adjoint,
        max_steps=max_steps,
        throw=False,
    )
    reached = (solution.ys < ceiling).all(axis=1, keepdims=True)
    x = jax.vmap(lambda logs: to_abundances(model, logs))(jnp.where(reached, solution.ys, 0))
    return jnp.where(reached, x, jnp.nan)


def _capped_field(t: Any, logs: Array, args: tuple[Model, Array]) -> Array:
    model, ceiling = args
    return log_field(model, logs - logs.max() if model.on_simplex else jnp.minimum(logs, ceiling))
