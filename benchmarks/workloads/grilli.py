"""Grilli et al.: birth-death events against Numba, and Fig. S5's integration against SciPy."""

import functools
from collections.abc import Callable, Iterator

import numba
import numpy as np
from scipy.integrate import RK45, odeint

import hoi_jax as hoi
from hoi_jax.verbs._replicates import draw_seed, replicate_rng

from ..harness import Case

RTOL, AT_REST, EXTINCT = 1e-6, 1e-4, 1e-5
_CYCLE = [[0.5, 1, 0], [0, 0.5, 1], [1, 0, 0.5]]

Outcome = tuple[np.ndarray, np.ndarray]  # which members come to rest, and their frequencies


def cases(quick: bool) -> Iterator[Case]:
    replicates, t_max = (4, 2) if quick else (64, 100)
    yield _events(hoi.Tournament(_CYCLE, 3), 10_000, t_max, replicates)
    if not quick:
        yield _events(hoi.random_tournament(50, 3, spread=0.1)[0], 10_000, t_max / 2, replicates)
    yield _figure_s5(*(([10], 1, 200) if quick else ([10, 20, 30], 3, 20_000)))


def _events(model: hoi.Tournament, size: int, t_max: float, replicates: int) -> Case:
    """Both draw the same random numbers, so every run must end with the very same trees."""
    n = model.n_species
    counts = np.diff(np.linspace(0, size, n + 1).astype(int))
    origins = np.array([draw_seed(replicate_rng(0, 0, k)) for k in range(replicates)])
    arrays, peer = (
        (model.H, model.fecundity, model.mortality),
        _numba_forests(n, len(model.mixture)),
    )
    return Case(
        f"Birth and death, {n} species, {size * t_max * replicates:.1e} events",
        {
            "hoi_jax": lambda: (
                hoi.birth_death(model, size, counts, t_max, replicates=replicates).counts
            ),
            "numba": lambda: peer(arrays, counts, float(t_max), origins),
        },
        agree=lambda ours, theirs: (ours == theirs).all(axis=1).mean(),
        targets={"numba": 0.5},
    )


@numba.njit(inline="always")
def _uniform(origin: np.uint64, position: int) -> float:
    z = origin + np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@functools.cache
def _numba_forests(n: int, m: int) -> Callable:
    """Compiled for n species and m seedlings, as ours is, so that its short loops unroll."""

    @numba.njit(inline="always")
    def draw(totals: np.ndarray, u: float) -> int:
        mark, found, left = u * totals[n - 1], 0, n
        if n <= 4:
            for k in range(n - 1):
                found += totals[k] <= mark
            return found
        while left > 1:
            half = left // 2
            found += half * (totals[np.uint64(found + half - 1)] <= mark)
            left -= half
        return found

    @numba.njit(error_model="numpy")
    def forest(model: tuple, start: np.ndarray, t_max: float, key: np.uint64) -> np.ndarray:
        (H, f, d), counts = model, start.copy()
        seeds, deaths = np.cumsum(f * counts), np.cumsum(d * counts)
        t, first = -np.log(1 - _uniform(key, 0)) / deaths[n - 1], 1
        while t <= t_max:
            dead = draw(deaths, _uniform(key, first + 2 * m))
            winner = draw(seeds, _uniform(key, first + 1))
            for k in range(1, m):
                rival = draw(seeds, _uniform(key, first + 2 * k))
                winner += (rival - winner) * (_uniform(key, first + 2 * k + 1) >= H[winner, rival])
            counts[winner] += 1
            counts[dead] -= 1
            f_in, f_out, d_in, d_out = f[winner], f[dead], d[winner], d[dead]
            for i in range(n):
                seeds[i] += (i >= winner) * f_in - (i >= dead) * f_out
                deaths[i] += (i >= winner) * d_in - (i >= dead) * d_out
            t -= np.log(1 - _uniform(key, first + 2 * m + 1)) / deaths[n - 1]
            first += 2 * m + 2
        return counts

    @numba.njit(parallel=True)
    def forests(model: tuple, start: np.ndarray, t_max: float, origins: np.ndarray) -> np.ndarray:
        ends = np.empty((len(origins), n), np.int64)
        for run in numba.prange(len(origins)):
            ends[run] = forest(model, start, t_max, origins[run])
        return ends

    return forests


def _figure_s5(sizes: list[int], each: int, t_max: float) -> Case:
    """A sample of the figure's grid. Many members cycle for ever, so all stop at a shorter time."""
    groups = []
    for n in sizes:
        ensembles = [hoi.random_tournament(n, 3, each, k, spread=k / 10) for k in range(6)]
        starts = np.concatenate([ensemble[:each]._protocol.start for ensemble in ensembles])
        groups.append(([model for ensemble in ensembles for model in ensemble], starts))
    members = [member for group in groups for member in zip(*group, strict=True)]

    def ours() -> Outcome:
        runs = [hoi.simulate(*group, t_max, rtol=RTOL, max_steps=10**7) for group in groups]
        resting = np.concatenate([run.status == hoi.Status.CONVERGED for run in runs])
        return resting, [x for run in runs for x in run.x]

    peers = {"scipy": _stepped, "scipy_lsoda_tuned": _tuned}
    return Case(
        f"Grilli's Fig. S5, {len(members)} communities to t = {t_max:,}",
        {"hoi_jax": ours}
        | {name: functools.partial(_loop, peer, members, t_max) for name, peer in peers.items()},
        agree=_same_ends,
        targets={"scipy": 20},
        warm_ups={n: functools.partial(_loop, peer, members[:1], 1) for n, peer in peers.items()},
    )


def _same_ends(ours: Outcome, theirs: Outcome) -> float:
    """Among members that either finds at rest (or all, if none), those that end alike."""
    alike = np.array([np.abs(a - b).max() < 2e-3 for a, b in zip(ours[1], theirs[1], strict=True)])
    resting = ours[0] | theirs[0]
    return alike[resting].mean() if resting.any() else alike.mean()


def _loop(integrate: Callable, members: list, t_max: float) -> Outcome:
    """In log abundances and by the recursion, with our tolerances and our test for rest."""
    ends = [_one(integrate, model, x0, t_max) for model, x0 in members]
    return np.array([resting for resting, _ in ends]), [x for _, x in ends]


def _one(integrate: Callable, model: hoi.Tournament, x0: np.ndarray, t_max: float) -> tuple:
    H, f, d, n = model.H, model.fecundity, model.mortality, len(x0)
    slow, extinct = AT_REST * d / n, np.log(EXTINCT / n)

    def growth(t: float, logs: np.ndarray) -> np.ndarray:
        x = np.exp(logs)
        each = f / (f @ x)
        seeds = each * x
        wins = H @ seeds
        return 2 * (d @ x) * each * (H @ (seeds * wins) + wins * wins) - d

    def at_rest(logs: np.ndarray, rates: np.ndarray) -> bool:
        return ((np.abs(rates) < slow) | (rates < 0) & (logs < extinct)).all()

    with np.errstate(all="ignore"):
        logs = integrate(growth, at_rest, np.log(x0), t_max)
    return at_rest(logs, growth(0, logs)), np.exp(logs) / np.exp(logs).sum()


def _stepped(growth: Callable, at_rest: Callable, logs: np.ndarray, t_max: float) -> np.ndarray:
    """RK45, as in the other SciPy loops."""
    solver = RK45(growth, 0, logs, t_max, rtol=RTOL / 1000, atol=RTOL)
    while solver.status == "running" and not at_rest(solver.y, solver.f):
        solver.step()
    return solver.y


def _tuned(growth: Callable, at_rest: Callable, logs: np.ndarray, t_max: float) -> np.ndarray:
    """LSODA with no Python between its steps, and a test for rest every 500 time units."""
    for t in np.arange(0, t_max, 500):
        span = [t, min(t + 500, t_max)]
        logs = odeint(growth, logs, span, rtol=RTOL / 1000, atol=RTOL, mxstep=10**6, tfirst=True)[1]
        if at_rest(logs, growth(0, logs)):
            break
    return logs
