"""`python -m benchmarks.audit`: are `simulate`'s statuses true? SciPy is the judge.

Each community is given to hoi_jax with every species' abundance in its own unit, from 1e-9 to
1e12, and to SciPy in units near 1. It is run twice: with the default horizon, and its time in
such a unit too; and with `t_max=1000`. SciPy integrates log abundances at a tolerance of 1e-11.
"""

import warnings
from typing import Annotated, NamedTuple

import numba
import numpy as np
import typer
from scipy.integrate import Radau, ode

import hoi_jax as hoi
from hoi_jax.engine import Chunk, Job, run_chunks
from hoi_jax.ensembles.batch import as_ensemble
from hoi_jax.models.scales import Scales
from hoi_jax.verbs._arguments import scales_of

from .hard_communities import KINDS, Community, N

T_MAX = 1000.0
_LONG_RUN = 1e4  # as a multiple of the default horizon
_AGREEMENT, _AT_REST = 1e-3, 1e-5  # relative differences in abundance
_TOLERANCE = 1e-11
_STEPS = 10_000  # of LSODA, between looks at whether it has all but stopped
_SLOW = 1e-5  # the growth rate below which it has
# A run that hoi_jax calls CONVERGED is followed much further, since it must be confirmed.
_MOST_STEPS, _MOST_STEPS_TO_CONFIRM = 50_000, 5_000_000
_RADAU_COST = 50  # of a step, in LSODA's steps
_MOST_UNDECIDED = 0.02


class Tally(NamedTuple):
    """Counts of runs."""

    runs: int
    converged: int
    wrong: int  # CONVERGED, and SciPy ends elsewhere or could not confirm it
    at_rest: int  # by SciPy
    undecided: int  # at rest by SciPy, and not CONVERGED


@numba.njit
def _log_field(
    log_x: np.ndarray, r: np.ndarray, A: np.ndarray, B: np.ndarray, simplex: bool
) -> np.ndarray:
    x, growth = np.exp(np.minimum(log_x, 60.0)), r.copy()
    if simplex:
        x /= x.sum()
    for i in range(len(x)):
        for j in range(len(x)):
            growth[i] += A[i, j] * x[j]
            for k in range(len(x)):
                growth[i] += B[i, j, k] * x[j] * x[k]
    return growth - (x * growth).sum() if simplex else growth


@numba.njit
def _log_jacobian(
    log_x: np.ndarray, r: np.ndarray, A: np.ndarray, B: np.ndarray, simplex: bool
) -> np.ndarray:
    """By central differences. LSODA's own differences vanish where a log is 0."""
    jacobian = np.empty_like(A)
    for j, change in enumerate(1e-5 * np.eye(len(r))):
        above = _log_field(log_x + change, r, A, B, simplex)
        jacobian[:, j] = (above - _log_field(log_x - change, r, A, B, simplex)) / 2e-5
    return jacobian


def reference(community: Community, simplex: bool, times: np.ndarray, steps: int) -> np.ndarray:
    """SciPy's abundances at `times`; NaN from where it has diverged, or needs over `steps` steps.

    LSODA cannot lengthen its steps at a weakly damped spiral, as its methods are not A-stable.
    So Radau takes over from it, if it has run out of steps in a state that has all but stopped.
    """
    present = np.flatnonzero(community.x0)
    terms = (*(term[np.ix_(*[present] * term.ndim)] for term in community[:3]), simplex)

    def field(t: float, log_x: np.ndarray) -> np.ndarray:
        return _log_field(log_x, *terms)

    def jacobian(t: float, log_x: np.ndarray) -> np.ndarray:
        return _log_jacobian(log_x, *terms)

    def abundances(log_x: np.ndarray) -> np.ndarray:
        return np.exp(log_x) / (np.exp(log_x).sum() if simplex else 1)

    lsoda = ode(field, jacobian).set_integrator(
        "lsoda", rtol=1e-12, atol=_TOLERANCE, first_step=1e-6, nsteps=_STEPS
    )
    found, log_x, t = np.full((len(times), N), np.nan), np.log(community.x0[present]), 0.0
    lsoda.set_initial_value(log_x)
    slow = False
    for k in np.argsort(times):
        while t < times[k]:
            if slow:
                radau = Radau(field, t, log_x, times[k], jac=jacobian, rtol=1e-9, atol=1e-7)
                while radau.status == "running" and (steps := steps - _RADAU_COST) > 0:
                    radau.step()
                if radau.status != "finished":
                    return found
                log_x, t = radau.y, times[k]
                continue
            with warnings.catch_warnings(action="ignore"):
                log_x, t = lsoda.integrate(times[k]).copy(), lsoda.t
            if not log_x.max() < 50:
                return found
            if not lsoda.successful():
                growth = field(t, log_x)
                slow = ((np.abs(growth) < _SLOW) | (growth < 0) & (log_x < -100)).all()
                if not slow and (steps := steps - _STEPS) <= 0:
                    return found
                lsoda.set_initial_value(log_x, t)
        found[k] = 0
        found[k, present] = abundances(log_x)
    return found


def _is_close(x: np.ndarray, y: np.ndarray, threshold: np.ndarray, rtol: float) -> bool:
    return bool(((np.abs(x - y) <= rtol * y) | (x <= threshold) & (y <= threshold)).all())


def _in_units(drawn: Community, simplex: bool, time: np.ndarray, unit: np.ndarray) -> hoi.Model:
    A = drawn.A * time[:, None, None] / unit[:, None, :]
    B = drawn.B * time[:, None, None, None] / unit[:, None, :, None] / unit[:, None, None, :]
    if simplex:
        return hoi.Replicator(A, B, self_regulation=0)
    return hoi.LotkaVolterra(drawn.r * time[:, None], A, B if B.any() else None)


def _default_scales(model: hoi.Model, x0: np.ndarray) -> Scales:
    def work(chunk: Chunk) -> Scales:
        return scales_of(chunk, chunk.given)

    return run_chunks(work, as_ensemble(model), job=Job("scales", 1), given=x0)


def audit(kind: str, size: int, seed: int, verbose: bool = False) -> Tally:
    """The counts for `size` communities of one kind."""
    rng, simplex = np.random.default_rng([seed, list(KINDS).index(kind)]), kind == "games"
    communities = [KINDS[kind](rng) for _ in range(size)]
    drawn = Community(*map(np.stack, zip(*communities, strict=True)))
    unit, time = (
        10 ** (rng.uniform(-9, 12, (size, N)) * (not simplex)),
        10 ** rng.uniform(-9, 12, size),
    )
    model, x0 = _in_units(drawn, simplex, time, unit), drawn.x0 * unit
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        timed = hoi.simulate(_in_units(drawn, simplex, np.ones(size), unit), x0, T_MAX)
        runs = {"default": hoi.simulate(model, x0), "given": timed}
    scales, counts = _default_scales(model, x0), np.zeros(len(Tally._fields), int)
    for i, community in enumerate(communities):
        horizon, threshold = scales.t_max[i] * time[i], scales.extinct_below[i] / unit[i]
        claimed = any(run.status[i] == hoi.Status.CONVERGED for run in runs.values())
        steps = _MOST_STEPS_TO_CONFIRM if claimed else _MOST_STEPS
        times = np.array([T_MAX, horizon, _LONG_RUN * max(horizon, T_MAX)])
        at_t_max, at_horizon, later = reference(community, simplex, times, steps)
        for name, then, truth in [("default", at_horizon, later), ("given", at_t_max, at_t_max)]:
            status, x = hoi.Status(runs[name].status[i]), runs[name].x[i] / unit[i]
            converged = status == hoi.Status.CONVERGED
            wrong = converged and not _is_close(x, truth, threshold, _AGREEMENT)
            at_rest = _is_close(then, later, threshold, _AT_REST)
            counts += Tally(1, converged, wrong, at_rest, at_rest and not converged)
            if verbose and (wrong or (at_rest and not converged)):
                print(
                    f"  {kind} {i}, {name} t_max: {status.name} at {x}; SciPy {then}, then {later}"
                )
    return Tally(*counts)


def main(
    size: Annotated[int, typer.Option(min=1, help="Communities of each kind.")] = 2000,
    seed: int = 0,
    kind: Annotated[list[str] | None, typer.Option(help="Only this kind. Repeatable.")] = None,
    verbose: Annotated[bool, typer.Option(help="List every disagreement.")] = False,
) -> None:
    """Print the table. The exit code is 1 if a rest is wrong, or over 2% are left undecided."""

    def row(name: str, counts: np.ndarray) -> str:
        return f"| {name} | " + " | ".join(f"{count:,}" for count in counts) + " |"

    print("| communities | runs | CONVERGED | wrong | at rest by SciPy | of those, not CONVERGED |")
    print("|---" * 6 + "|")
    total = np.zeros(len(Tally._fields), int)
    for name in kind or KINDS:
        total += (counts := np.array(audit(name, size, seed, verbose)))
        print(row(name, counts), flush=True)
    print(row("all", total))
    tally = Tally(*total)
    raise typer.Exit(int(tally.wrong > 0 or tally.undecided > _MOST_UNDECIDED * tally.at_rest))


if __name__ == "__main__":
    typer.run(main)
