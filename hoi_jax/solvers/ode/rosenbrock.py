"""The solver that stiff members are handed to."""

from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve

from .log_abundances import log_jacobian


def _lower_triangle(*rows: list[float]) -> np.ndarray:
    return np.array([row + [0] * (len(rows) + 1 - len(row)) for row in ([], *rows)])


# The coefficients of RODAS (Hairer & Wanner, Solving Ordinary Differential Equations II).
_GAMMA = 0.25
_FIFTH_STAGE = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
_A = _lower_triangle(
    [1.544],
    [0.9466785280815826, 0.2557011698983284],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817],
    _FIFTH_STAGE,
    [*_FIFTH_STAGE, 1],
)
_C = _lower_triangle(
    [-5.6688],
    [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054],
)  # fmt: skip
# For growth that depends on time: each stage's time, and its weight on the derivative in time.
_TIMES = np.array([0, 0.386, 0.21, 0.63, 1, 1])
_D = np.array([0.25, -0.1043, 0.1035, -0.0362, 0, 0])


class Rodas4(diffrax.AbstractAdaptiveSolver):
    """An L-stable Rosenbrock method of order 4, for log abundances with the model as `args`.

    Unlike diffrax's implicit methods it iterates nothing, so it compiles quickly, and it takes
    the model's own Jacobian, which for sparse interactions is far cheaper than an automatic one.
    """

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable] = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 4

    def error_order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        dt, a, c = t1 - t0, jnp.asarray(_A, y0.dtype), jnp.asarray(_C, y0.dtype)
        identity = jnp.eye(len(y0), dtype=y0.dtype)
        factors = lu_factor(identity / (dt * _GAMMA) - log_jacobian(args.after(t0), y0))
        trend = None
        if args.depends_on_time:
            trend = jax.jvp(lambda t: terms.vf(t, y0, args), (t0,), (dt,))[1]

        def add_stage(k: Any, stages: Any) -> Any:
            t = t0 if trend is None else t0 + jnp.asarray(_TIMES, y0.dtype)[k] * dt
            slope = terms.vf(t, y0 + a[k] @ stages, args)
            if trend is not None:
                slope += jnp.asarray(_D, y0.dtype)[k] * trend
            return stages.at[k].set(lu_solve(factors, slope + c[k] @ stages / dt))

        stages = lax.fori_loop(0, len(_A), add_stage, jnp.zeros((len(_A), len(y0)), y0.dtype))
        y1 = y0 + a[-1] @ stages + stages[-1]
        return y1, stages[-1], {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful
