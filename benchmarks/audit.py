"""`python -m benchmarks.audit`: are `simulate`'s statuses true? SciPy is the judge.

Each community is given to hoi_jax with every species' abundance in its own unit, from 1e-9 to
1e12, and to SciPy in units near 1. It is run twice: with the default horizon, and its time in
such a unit too; and with `t_max=1000`. SciPy integrates log abundances at a tolerance of 1e-11.
"""

import warnings
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numba
import numpy as np
import typer
from scipy.integrate import ode

import hoi_jax as hoi
from hoi_jax.engine import Job, run_chunks
from hoi_jax.ensembles.batch import as_ensemble
from hoi_jax.verbs._arguments import scales_of

from .hard_communities import KINDS, Community, N

T_MAX = 1000.0
_LONG_RUN = 1e4  # as a multiple of the default horizon
_AGREEMENT, _AT_REST = 1e-3, 1e-5  # relative differences in abundance
_STEPS, _MOST_STEPS = 10_000, 500_000  # for each of SciPy's intervals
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


def reference(
    community: Community, simplex: bool, times: list[float], second_try: bool = False
) -> np.ndarray:
    """SciPy's abundances at increasing `times`; NaN from where it ran out of steps or diverged.

    LSODA can stay with its non-stiff method at rest, so the second try is VODE's stiff one.
    """
    present = np.flatnonzero(community.x0)
    r, A, B = (term[np.ix_(*[present] * term.ndim)] for term in community[:3])
    solver = ode(lambda t, log_x: _log_field(log_x, r, A, B, simplex))
    options = {"rtol": 1e-12, "atol": 1e-11, "first_step": 1e-6}
    if second_try:
        solver.set_integrator(
            "vode", method="bdf", with_jacobian=True, nsteps=_MOST_STEPS, **options
        )
    else:
        solver.set_integrator("lsoda", nsteps=_STEPS, **options)
    solver.set_initial_value(np.log(community.x0[present]))
    found = np.full((len(times), N), np.nan)
    for k, t in enumerate(times):
        with warnings.catch_warnings(action="ignore"):
            log_x = solver.integrate(t)
        if not (solver.successful() and log_x.max() < 50):
            break
        found[k] = 0
        found[k, present] = np.exp(log_x) / (np.exp(log_x).sum() if simplex else 1)
    return found


def _is_close(x: np.ndarray, y: np.ndarray, threshold: np.ndarray, rtol: float) -> bool:
    return bool(((np.abs(x - y) <= rtol * y) | (x <= threshold) & (y <= threshold)).all())


def _in_units(drawn: Community, simplex: bool, time: np.ndarray, unit: np.ndarray) -> hoi.Model:
    A = drawn.A * time[:, None, None] / unit[:, None, :]
    B = drawn.B * time[:, None, None, None] / unit[:, None, :, None] / unit[:, None, None, :]
    if simplex:
        return hoi.Replicator(A, B, self_regulation=0)
    return hoi.LotkaVolterra(drawn.r * time[:, None], A, B if B.any() else None)


def audit(kind: str, size: int, seed: int, verbose: bool = False) -> Iterator[Tally]:
    """The tallies of one kind of community: with the default horizon, and then with `T_MAX`."""
    rng, simplex = np.random.default_rng([seed, list(KINDS).index(kind)]), kind == "games"
    communities = [KINDS[kind](rng) for _ in range(size)]
    drawn = Community(*map(np.stack, zip(*communities, strict=True)))
    unit = 10 ** (rng.uniform(-9, 12, (size, N)) * (not simplex))
    for t_max, time in [(None, 10 ** rng.uniform(-9, 12, size)), (T_MAX, np.ones(size))]:
        model, x0 = _in_units(drawn, simplex, time, unit), drawn.x0 * unit
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            ours = hoi.simulate(model, x0, t_max)
        scales = run_chunks(
            lambda chunk: scales_of(chunk, chunk.given),
            as_ensemble(model),
            job=Job("scales", 1),
            given=x0,
        )
        converged = ours.status == hoi.Status.CONVERGED
        wrong, at_rest = np.zeros((2, size), bool)
        for i, community in enumerate(communities):
            horizon, threshold = (
                t_max or scales.t_max[i] * time[i],
                scales.extinct_below[i] / unit[i],
            )
            times, x = [horizon, _LONG_RUN * horizon], ours.x[i] / unit[i]
            then, later = reference(community, simplex, times)
            if converged[i] and np.isnan(later if t_max is None else then).any():
                then, later = reference(community, simplex, times, second_try=True)
            truth = later if t_max is None else then
            wrong[i] = converged[i] and not _is_close(x, truth, threshold, _AGREEMENT)
            at_rest[i] = _is_close(then, later, threshold, _AT_REST)
            if verbose and (wrong[i] or (at_rest[i] and not converged[i])):
                status = hoi.Status(ours.status[i]).name
                print(f"  {kind} {i}, t_max {t_max}: {status} at {x}; SciPy {then}, then {later}")
        yield Tally(size, converged.sum(), wrong.sum(), at_rest.sum(), (at_rest & ~converged).sum())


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
        total += (counts := np.sum(list(audit(name, size, seed, verbose)), axis=0))
        print(row(name, counts), flush=True)
    print(row("all", total))
    tally = Tally(*total)
    raise typer.Exit(int(tally.wrong > 0 or tally.undecided > _MOST_UNDECIDED * tally.at_rest))


if __name__ == "__main__":
    typer.run(main)
