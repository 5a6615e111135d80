"""Taking a chunk's members through a transient, and then through windows of observation.

The transient is an ordinary run, so a member that comes to rest costs no more than in `simulate`.
A window that decides nothing becomes part of the transient, and another follows.
"""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..._core.pytrees import put_rows, take_rows
from ..._core.status import Status
from ...engine import Chunk, Task
from ...models.contract import Model
from ...solvers.ode.integrate import RUNNING, IntegratorState, init, longest_step
from ...solvers.ode.log_abundances import is_present, log_field, log_jacobian
from ...solvers.ode.lyapunov import Block, Observation, Orbit, begin_block, is_over, observe
from ...solvers.ode.options import SolverOptions
from ...solvers.ode.recurrence import Returns
from .._arguments import starts_of
from .._runs import integrate_chunk
from .evidence import BLOCKS, LOG_NEGLIGIBLE, Findings, Kind, is_dying, judge_window, nothing_found

# In units of the species' mean time scale, or of this share of the slowest one if that is longer.
_TRANSIENT, _WINDOW, _SHARE_OF_SLOWEST = 2e3, 1e4, 0.1
# Every start is disturbed by this share, so that symmetry cannot hold it on a repeller.
_DISTURBANCE = 1e-6
# A window is preceded by one block in which the tangents line up, and followed by a short run.
_CLOSING_RUN = 1 / BLOCKS**2
_DYING = 1e-3  # at rest, a rare species whose growth is this share of its typical rate below 0


@dataclass(frozen=True, eq=False)
class Schedule:
    """How each member is observed. A time of None is left to the member's own scales."""

    options: SolverOptions
    exponents: int
    transient: float | None
    window: float | None
    max_windows: int


class _Start(Task):
    options: SolverOptions

    def start(self, model: Model, x0: Float[Array, " n"]) -> IntegratorState:
        model = self.options.with_clock(model)
        state = init(model, self.options, x0, keep_history=True)
        log_x = state.log_x + _DISTURBANCE * _generic_vectors(1, len(x0))[0]
        return state._replace(log_x=log_x, growth=log_field(model, log_x), solver_state=None)


class _Observe(Task):
    rtol: Float[Array, ""]
    max_steps: Int[Array, ""]

    def start(self, model: Model, orbit: Orbit) -> Observation:
        return begin_block(model, orbit)

    def advance(self, model: Model, state: Observation, steps: ArrayLike) -> Observation:
        return observe(model, self.rtol, self.max_steps, state, steps)

    def finished(self, state: Observation) -> Bool[Array, ""]:
        return is_over(state)


class _Linearise(Task):
    def start(self, model: Model, log_x: Float[Array, " n"]) -> Float[Array, "n n"]:
        return log_jacobian(model, log_x)


def find_attractors(schedule: Schedule, chunk: Chunk) -> dict[str, np.ndarray]:
    """The arrays of `Attractor` for the chunk's members, with the kinds as numbers."""
    options, forced = schedule.options, chunk.members.depends_on_time
    options = options.for_forcing(t0=0.0, rest_from=np.inf) if forced else options
    runs = chunk.run(_Start(options), starts_of(chunk, chunk.given))
    scales = 1 / runs.limits.rates
    time_scale = np.maximum(
        np.exp(np.log(scales).mean(axis=1)), _SHARE_OF_SLOWEST * scales.max(axis=1)
    )
    transient, window = (
        multiple * time_scale if given is None else np.full_like(time_scale, given)
        for given, multiple in [(schedule.transient, _TRANSIENT), (schedule.window, _WINDOW)]
    )
    runs.limits.t_max[:] = transient
    runs = integrate_chunk(chunk, options, runs)[0].state
    assert runs.history is not None
    dying = runs.history.log_peak - runs.limits.log_typical < LOG_NEGLIGIBLE
    if (flux := chunk.members.immigration_flux()) is not None:
        dying &= flux == 0

    n = chunk.ensemble.n_species
    found = nothing_found(len(window), n, schedule.exponents)
    for _ in range(schedule.max_windows):
        moving = np.isin(runs.status, [Status.FLUCTUATING, Status.UNDECIDED])
        moving &= (found.kind == Kind.UNDECIDED) & (runs.steps < options.max_steps)
        if not (rows := np.flatnonzero(moving)).size:
            break
        own = take_rows(runs, rows)
        end, blocks = _observe_window(
            chunk, rows, own, dying[rows], window[rows], schedule, options
        )
        whole = end.orbit.status == RUNNING
        seen = judge_window(end.orbit, blocks, window[rows], chunk.members.on_simplex)
        put_rows(found, rows[whole], take_rows(seen, whole))
        dying[rows] = is_dying(blocks)
        # Chaos that has given way to rest, or a spiral that has closed in, shows in this run.
        closing = _as_run(own, end, _CLOSING_RUN * window[rows])
        put_rows(runs, rows, integrate_chunk(chunk, options, closing, rows)[0].state)

    lost = np.isin(runs.status, [Status.DIVERGED, Status.FAILED])
    put_rows(found, lost, nothing_found(int(lost.sum()), n, schedule.exponents))
    if (rows := np.flatnonzero(runs.status == Status.CONVERGED)).size:
        put_rows(found, rows, _at_rest(chunk, rows, take_rows(runs, rows), schedule.exponents))
    status = np.select(
        [lost, found.kind == Kind.EQUILIBRIUM, found.kind == Kind.UNDECIDED],
        [runs.status, Status.CONVERGED, Status.UNDECIDED],
        Status.FLUCTUATING,
    )
    x = np.where(lost[:, None], np.nan, np.exp(runs.log_x))
    return found._asdict() | {
        "status": status.astype(np.int8),
        "survivors": found.maximum > np.exp(runs.limits.log_extinct),
        "x": x / x.sum(axis=1, keepdims=True) if chunk.members.on_simplex else x,
        "t": np.asarray(runs.t),
        "steps": np.asarray(runs.steps),
    }


def _observe_window(
    chunk: Chunk,
    rows: Int[np.ndarray, " row"],
    runs: IntegratorState,
    dying: Bool[np.ndarray, "row n"],
    window: Float[np.ndarray, " row"],
    schedule: Schedule,
    options: SolverOptions,
) -> tuple[Observation, Block]:
    """The state at the end of the window, and its blocks."""
    # The solver's states hold NumPy arrays here, with a row for each member.
    log_x: Any = runs.log_x
    zero: Any = np.zeros(len(rows))
    tangents = _generic_vectors(schedule.exponents, log_x.shape[1])
    y: Any = np.concatenate([log_x[:, None], np.tile(tangents, (len(rows), 1, 1))], axis=1)
    orbit = Orbit(
        y=y,
        t=runs.t,
        dt=runs.dt,
        steps=runs.steps,
        status=0 * runs.status + RUNNING,
        followed=is_present(log_x) & ~dying,
        limits=runs.limits,
        longest_step=zero + longest_step(options, runs.limits._replace(t_max=zero + window)),
        section_from=runs.t + window / BLOCKS,
        returns=Returns(log_x, log_x, zero, zero, runs.steps, zero, zero, zero),  # a placeholder
    )
    task, blocks = _Observe(options.rtol, options.max_steps), []
    for k in range(BLOCKS + 1):
        limits = orbit.limits._replace(t_max=orbit.section_from + k * window / BLOCKS)
        end = chunk.run(task, orbit._replace(limits=limits), rows)
        orbit = end.orbit
        blocks.append(end.block)
    return end, jax.tree.map(lambda *each: np.stack(each, axis=1), *blocks[1:])


def _as_run(runs: IntegratorState, end: Observation, duration: np.ndarray) -> IntegratorState:
    """`runs`, carried to the end of their window, to go on for `duration`."""
    orbit = end.orbit
    return runs._replace(
        log_x=orbit.y[:, 0],
        growth=end.slope[:, 0],
        t=orbit.t,
        dt=orbit.dt,
        limits=runs.limits._replace(t_max=orbit.t + duration),
        steps=orbit.steps,
        test_after=2 * orbit.steps,
        status=orbit.status,
    )


def _at_rest(
    chunk: Chunk, rows: Int[np.ndarray, " row"], runs: IntegratorState, exponents: int
) -> Findings:
    """At an equilibrium the exponents are the real parts of the survivors' eigenvalues."""
    limits, simplex = runs.limits, chunk.members.on_simplex
    jacobians = chunk.run(_Linearise(), runs.log_x, rows)
    alive = (runs.log_x > limits.log_extinct) | (runs.growth > -_DYING * limits.rates)
    alive &= is_present(runs.log_x)
    found = nothing_found(len(rows), alive.shape[1], exponents)
    for row, (jacobian, kept) in enumerate(zip(jacobians, alive, strict=True)):
        matrix = jacobian[kept][:, kept]
        matrix = (matrix - matrix[:1])[1:, 1:] if simplex else matrix  # in ratios to the first
        values = np.sort(np.linalg.eigvals(matrix).real)[::-1][:exponents]
        found.lyapunov[row, : len(values)] = values
    x = np.where(alive, np.exp(runs.log_x), 0)
    x = x / x.sum(axis=1, keepdims=True) if simplex else x
    # Only a start within rounding of a repeller's stable manifold can still rest on it.
    repels = found.lyapunov[:, 0] > _DISTURBANCE * limits.rates.max(axis=1)
    constant = np.where(alive, 0, np.nan)
    return found._replace(
        kind=np.where(repels, Kind.UNDECIDED, Kind.EQUILIBRIUM),
        lyapunov_error=0 * np.abs(found.lyapunov),
        mean=x,
        mean_error=0 * x,
        cv=constant,
        cv_error=constant,
        minimum=x,
        maximum=x,
    )


def _generic_vectors(count: int, n: int) -> Float[np.ndarray, "count n"]:
    """Vectors with no symmetry, which are the same for every member and every call."""
    return np.random.default_rng(0).standard_normal((count, n))
