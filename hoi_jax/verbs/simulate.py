"""The verb `simulate`."""

import functools
import warnings
from dataclasses import dataclass
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

from .._core.memory import require_memory
from .._core.pytrees import put_rows, take_rows
from .._core.results import Result, array
from .._core.status import Status
from ..engine import Chunk, Engine, Job, Task, run_chunks
from ..engine.settings import as_engine
from ..models.contract import Model
from ..solvers.ode.integrate import (
    NEVER,
    PAUSED,
    RUNNING,
    IntegratorState,
    SolverOptions,
    advance,
    init,
)
from ..solvers.ode.log_abundances import to_abundances
from ..solvers.ode.rosenbrock import Rodas4
from ..solvers.ode.steady_state import SETTLING, test_steady_state
from ._arguments import as_rows, as_times, default_starts, solver_options, steps_before_stiff

_STEPS_BEFORE_REVIEW = 1000
# The implicit solver is kept if, over a trial, its steps are long enough to pay for themselves.
_TRIAL_STEPS, _IMPLICIT_COST = 100, 5


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Simulation(Result):
    """What `simulate` returns. Every array starts with the communities' batch axes.

    Attributes:
        x: The final abundances; NaN for a member that diverged or failed.
        survivors: Which species end above the extinction threshold; none, for such a member.
        feasible: Whether all species do.
        status: How each run ended: see `Status`.
        unstable: Whether a run was seen to rest at an unstable equilibrium, as one from a
            symmetric start can. Only runs without `times`, `solver` or a stopping rule are tested.
        growth: The final per-capita growth rates. For an absent species, its invasion rate.
        t: When each run stopped, or was found to be heading for `x`.
        steps: The solver's steps, rejected ones included.
        times: The times asked for, or None.
        trajectory: The abundances at `times`, shape (..., T, N); NaN after a run has stopped.
    """

    x: Float[np.ndarray, "*batch n"] = array("member", "species")
    survivors: Bool[np.ndarray, "*batch n"] = array("member", "species")
    feasible: Bool[np.ndarray, "*batch"] = array("member")
    status: Int[np.ndarray, "*batch"] = array("member")
    unstable: Bool[np.ndarray, "*batch"] = array("member")
    growth: Float[np.ndarray, "*batch n"] = array("member", "species")
    t: Float[np.ndarray, "*batch"] = array("member")
    steps: Int[np.ndarray, "*batch"] = array("member")
    times: Float[np.ndarray, " time"] | None = array("time", default=None)
    trajectory: Float[np.ndarray, "*batch time n"] | None = array(
        "member", "time", "species", default=None
    )

    def _summary(self) -> dict[str, str]:
        lines = super()._summary()
        counts = self.survivors.sum(axis=-1)[np.isfinite(self.x).all(axis=-1)]
        if counts.size:
            mean = " on average, where there is a result" if np.ndim(self.status) else ""
            lines["survivors"] = f"{counts.mean():.4g} of {self.x.shape[-1]} species{mean}"
        if np.all(self.status == Status.DIVERGED):
            lines["note"] = "growth without bound: a negative entry harms, so check the signs"
        hidden = {"growth", "steps"} | (set() if np.any(self.unstable) else {"unstable"})
        return {label: text for label, text in lines.items() if label not in hidden}


def simulate(
    communities: Any,
    x0: ArrayLike | None = None,
    t_max: float | None = None,
    times: ArrayLike | None = None,
    stop_at_extinction: bool = False,
    *,
    extinct_below: float | None = None,
    diverged_above: float | None = None,
    rest_tolerance: float = 1e-4,
    stopping: Literal["growth", "entropy"] = "growth",
    solver: Any = None,
    rtol: float | None = None,
    step_size: float | None = None,
    max_steps: int = 100_000,
    engine: Engine | None = None,
) -> Simulation:
    """Integrate dx/dt = x * growth(x) for every community.

    A run that is settling is finished by Newton's method, once the equilibrium it nears is
    shown to be stable and uninvadable, so a long `t_max` costs little. A stiff run changes to
    an implicit solver by itself.

    Args:
        communities: One model, a batch or list of models, or an ensemble.
        x0: Starting abundances, shape (..., N), broadcast against the batch, so one model can
            have many starts. Zero means absent. Frequencies are scaled to add up to 1. By
            default 1/N on the simplex, and for `LotkaVolterra` each species' abundance alone.
        t_max: When to stop. By default the end of `times`, or else at rest, giving up at 1e4.
        times: When to record a trajectory. The run then does not stop at rest.
        stop_at_extinction: Stop a run when it loses a species, with status EXTINCTION.
            Otherwise extinction is judged at the end, and a species may dip and return.
        extinct_below: By default 1e-5/N for frequencies and `random_replicator`, else 1e-14.
        diverged_above: A run has diverged at this multiple of its largest starting abundance
            (or of 1, if that is more). By default 1e15, or 1e9 in float32.
        rest_tolerance: At rest, per-capita growth is below this share of a species' typical
            rate: 1/N on the simplex, and otherwise its growth rate when rare and alone.
        stopping: "entropy" is Bairey et al.'s rule for rest instead.
        solver: A diffrax solver to use throughout, in place of the automatic choice.
        rtol: The relative error allowed in each abundance, however small, per step.
            By default 1e-6; 1e-9 with `times` and no `solver`; 1e-5 in float32.
        step_size: For a `solver` that cannot choose its own steps.
        max_steps: When to give up on a run, which is then FLUCTUATING or UNDECIDED.
        engine: Where and how to compute.

    Example:
        >>> out = hoi.simulate(hoi.random_replicator(5, alpha=0.001, size=20))
        >>> out.x.shape, bool(out.feasible.all())
        ((20, 5), True)
    """
    engine, rows = as_engine(engine), as_rows(communities, x0)
    n = rows.ensemble.n_species
    checked_times = None if times is None else as_times(times, t_max)
    settings: dict[str, Any] = {
        "t_max": t_max,
        "times": checked_times,
        "stop_at_extinction": stop_at_extinction,
        "extinct_below": extinct_below,
        "diverged_above": diverged_above,
        "rest_tolerance": rest_tolerance,
        "stopping": stopping,
        "solver": solver,
        "rtol": rtol,
        "step_size": step_size,
        "max_steps": max_steps,
    }
    options = solver_options(rows.ensemble, engine, **settings)
    kept = 0 if checked_times is None else len(checked_times)
    size = len(rows.indices) * 8.0 * n * (kept + 3)
    require_memory(f"Results for {len(rows.indices)} members", size, "Use fewer members or times.")
    pause_after = steps_before_stiff(rows.ensemble, options, solver)
    reviewed = pause_after < NEVER
    skips_ahead = reviewed and options.times is None and not stop_at_extinction
    first = _Integrate(
        options,
        pause_below=np.asarray(SETTLING if skips_ahead else 0.0),
        pause_after=np.asarray(_STEPS_BEFORE_REVIEW if skips_ahead else pause_after, np.int32),
    )
    horizon = np.asarray(np.inf if t_max is None else float(t_max))
    records = 0 if options.times is None else len(options.times) * (1 if options.by_entropy else n)
    ends = run_chunks(
        functools.partial(_simulate_chunk, first, horizon, kept),
        rows.ensemble,
        job=Job("simulate", 1, settings),
        given=rows.x0,
        indices=rows.indices,
        working_bytes=8 * (records + (n * n if reviewed else n)),
        engine=engine,
        label="simulate",
    )
    if x0 is None and ends["unstable"].any():
        warnings.warn(
            f"From the default start, {ends['unstable'].sum()} of {len(rows.indices)} runs rest at "
            "an unstable equilibrium, which any disturbance would leave. Give an uneven x0, or "
            "use hoi.end_states.",
            RuntimeWarning,
            stacklevel=2,
        )
    arrays = {name: rows.unflatten(values) for name, values in ends.items()}
    return Simulation(**arrays, times=checked_times, species=rows.ensemble.species)


class _Integrate(Task):
    """Takes a start, or a run to carry on, until it ends or pauses."""

    options: SolverOptions
    pause_below: Any
    pause_after: Any

    def start(self, model: Model, given: IntegratorState | Array) -> IntegratorState:
        if isinstance(given, IntegratorState):
            return given
        return init(model, self.options, given, self.pause_below, self.pause_after)

    def advance(self, model: Model, run: IntegratorState, steps: Any) -> IntegratorState:
        return advance(model, self.options, run, steps)

    def finished(self, run: IntegratorState) -> Bool[Array, ""]:
        return run.status != RUNNING

    def result(self, model: Model, run: IntegratorState) -> tuple[IntegratorState, Array, Array]:
        return _with_abundances(model, run._replace(solver_state=None))


class _Review(Task):
    options: SolverOptions
    horizon: Any

    def start(
        self, model: Model, run: IntegratorState
    ) -> tuple[tuple[IntegratorState, Array, Array], Array, Array]:
        run, stiff, unstable = test_steady_state(model, self.options, run, self.horizon)
        return _with_abundances(model, run), stiff, unstable


def _with_abundances(model: Model, run: IntegratorState) -> tuple[IntegratorState, Array, Array]:
    x = to_abundances(model, run.log_x)
    return run, x, jnp.asarray(model.growth(x), x.dtype)


def _run_to_the_end(explicit: _Integrate, horizon: np.ndarray, chunk: Chunk) -> tuple[Any, ...]:
    """The runs, their abundances and growth rates, and which rest at an unstable equilibrium.

    Each kernel runs, and so compiles, only if some member needs it.
    """
    state = chunk.run(explicit, default_starts(chunk) if chunk.given is None else chunk.given)
    runs, (implicit, unstable) = state[0], np.zeros((2, len(chunk.indices)), bool)

    def carry_on(task: _Integrate, chosen: np.ndarray) -> None:
        if (rows := np.flatnonzero(chosen & (runs.status == RUNNING))).size:
            put_rows(state, rows, chunk.run(task, take_rows(runs, rows), rows))

    while (paused := np.flatnonzero(runs.status == PAUSED)).size:
        stiff = np.zeros_like(implicit)
        check = _Review(explicit.options, horizon)
        reviewed, stiff[paused], unstable[paused] = chunk.run(
            check, take_rows(runs, paused), paused
        )
        put_rows(state, paused, reviewed)
        if (on_trial := stiff & ~implicit & (runs.status == RUNNING)).any():
            # A slow oscillation can hold implicit steps back too, and they cost more.
            before = take_rows(runs, on_trial)
            runs.pause_after[on_trial] = before.steps + _TRIAL_STEPS
            carry_on(with_stiff_solver(explicit), on_trial)
            after = take_rows(runs, on_trial)
            stride = (after.t - before.t) / (after.steps - before.steps)
            implicit[on_trial] = stride > _IMPLICIT_COST * before.dt
            runs.dt[on_trial] = np.where(implicit[on_trial], after.dt, before.dt)
            runs.pause_after[on_trial] = before.pause_after
            runs.status[on_trial & (runs.status == PAUSED)] = RUNNING
        carry_on(explicit, ~implicit)
        if implicit.any():
            carry_on(with_stiff_solver(explicit), implicit)
    return (*state, unstable)


def _simulate_chunk(
    explicit: _Integrate, horizon: np.ndarray, kept: int, chunk: Chunk
) -> dict[str, np.ndarray]:
    runs, x, growth, unstable = _run_to_the_end(explicit, horizon, chunk)
    lost = (runs.status == Status.DIVERGED.value) | (runs.status == Status.FAILED.value)
    x[lost] = growth[lost] = np.nan
    survivors = x > explicit.options.extinct_below
    ends = {
        "x": x,
        "survivors": survivors,
        "feasible": survivors.all(axis=1) & (runs.status != Status.EXTINCTION),
        "status": runs.status.astype(np.int8),
        "unstable": unstable,
        "growth": growth,
        "t": runs.t,
        "steps": runs.steps,
    }
    return ends | ({"trajectory": runs.records[:, :kept]} if kept else {})


def with_stiff_solver(task: Any) -> Any:
    """The task, with the solver in its `rules` replaced by the implicit one."""
    return eqx.tree_at(lambda task: task.options.solver, task, Rodas4())
