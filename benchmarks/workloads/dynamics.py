"""Away from equilibrium: Lyapunov exponents against SciPy, and noisy runs against Numba."""

from collections.abc import Callable, Iterator

import numba
import numpy as np
from scipy.integrate import odeint, solve_ivp

import hoi_jax as hoi

from ..harness import Case

RTOL, BLOCKS, STEP = 1e-6, 16, 0.02
_VANO_R = np.array([1, 0.72, 1.53, 1.27])
_VANO_A = np.array(
    [[1, 1.09, 1.52, 0], [0, 1, 0.44, 1.36], [2.33, 0, 1, 0.47], [1.21, 0.51, 0.35, 1]]
)


def cases(quick: bool) -> Iterator[Case]:
    yield _exponents(*((2, 1600) if quick else (32, 4000)))
    for n, size, t_max in [(5, 100, 10)] if quick else [(5, 1000, 100), (20, 300, 100)]:
        yield _noisy_runs(n, size, t_max, hoi.Noise(environmental=0.3))
        yield _noisy_runs(n, size, t_max, hoi.Noise(demographic=0.01))


def _exponents(size: int, window: float) -> Case:
    """Vano et al.'s community, with growth rates that differ by 1% between members."""
    r = _VANO_R * np.random.default_rng(0).uniform(0.99, 1.01, (size, 4))
    A, x0 = -r[:, :, None] * _VANO_A, np.full(4, 0.3)
    models = hoi.LotkaVolterra(r, A)
    settings = {"transient": window / BLOCKS, "window": window, "max_windows": 1, "rtol": RTOL}

    def by_rk45(field: Callable, y: np.ndarray, t: float) -> np.ndarray:
        return solve_ivp(field, (0, t), y, rtol=1e-3 * RTOL, atol=RTOL, t_eval=[t]).y[:, 0]

    def by_lsoda(field: Callable, y: np.ndarray, t: float) -> np.ndarray:
        return odeint(field, y, [0, t], rtol=1e-3 * RTOL, atol=RTOL, tfirst=True, mxstep=10**6)[1]

    def loop(solve: Callable) -> np.ndarray:
        return np.array([_exponent(*one, x0, window, solve) for one in zip(r, A, strict=True)])

    return Case(
        f"leading Lyapunov exponents of {size} chaotic communities",
        {
            "hoi_jax": lambda: hoi.attractor(models, x0, **settings).lyapunov[:, 0],
            "scipy": lambda: loop(by_rk45),
            "scipy odeint": lambda: loop(by_lsoda),
        },
        # Chaotic runs part, so they agree only to some standard errors, each about 0.1 / sqrt(t).
        agree=lambda ours, theirs: (np.abs(ours - theirs) < 0.6 / np.sqrt(window)).mean(),
        targets={"scipy": 20},
    )


def _exponent(
    r: np.ndarray, A: np.ndarray, x0: np.ndarray, window: float, solve: Callable
) -> float:
    n = len(r)

    def field(t: float, y: np.ndarray) -> np.ndarray:
        x = np.exp(y[:n])
        return np.concatenate([r + A @ x, A @ (x * y[n:])])

    y, stretches = np.concatenate([np.log(x0), np.cos(np.arange(n))]), []
    for _ in range(BLOCKS + 2):
        y = solve(field, y, window / BLOCKS)
        stretches.append(np.linalg.norm(y[n:]))
        y[n:] /= stretches[-1]
    return np.log(stretches[2:]).sum() / window


def _noisy_runs(n: int, size: int, t_max: float, noise: hoi.Noise) -> Case:
    """Each side has its own random numbers, so they agree on the ensemble's first two moments."""
    rng = np.random.default_rng(0)
    r, A = np.ones((size, n)), -rng.uniform(0, 1 / n, (size, n, n))
    A[:, range(n), range(n)] = -1
    models, steps = hoi.LotkaVolterra(r, A), round(t_max / STEP)
    s, T = (float(strength[0]) for strength in noise.by_species(n))
    peer = _numba_runs(n, s, T)

    def agree(ours: np.ndarray, theirs: np.ndarray) -> float:
        gaps = np.stack([(ours**k - theirs**k).mean(axis=1) for k in (1, 2)])
        return (np.abs(gaps.mean(axis=1)) < 4 * gaps.std(axis=1) / np.sqrt(size)).mean()

    return Case(
        f"{'environmental' if s else 'demographic'} noise, {size} communities of {n} species",
        {
            "hoi_jax": lambda: hoi.simulate(models, 1, t_max, noise=noise, step_size=STEP).x,
            "numba": lambda: peer(r, A, steps),
        },
        agree=agree,
        targets={"numba": 1},
    )


def _numba_runs(n: int, s: float, T: float) -> Callable:
    """The same scheme, compiled for n species and for this noise, as ours is."""

    @numba.njit(inline="always", fastmath=True)
    def drift(r: np.ndarray, A: np.ndarray, y: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
        for j in range(n):
            x[j] = np.exp(y[j])
        for i in range(n):
            total = r[i] - s * s / 2
            for j in range(n):
                total += A[i, j] * x[j]
            out[i] = total

    @numba.njit(inline="always", fastmath=True)
    def heun(r: np.ndarray, A: np.ndarray, y: np.ndarray, dt: float, work: np.ndarray) -> None:
        x, first, second, trial = work[0], work[1], work[2], work[3]
        drift(r, A, y, x, first)
        for i in range(n):
            if s > 0:
                y[i] += s * np.sqrt(dt) * np.random.standard_normal()  # noqa: NPY002
            trial[i] = y[i] + dt * first[i]
        drift(r, A, trial, x, second)
        for i in range(n):
            y[i] += dt * (first[i] + second[i]) / 2

    @numba.njit(inline="always", fastmath=True)
    def births_and_deaths(y: np.ndarray) -> None:
        for i in range(n):
            left = np.exp(y[i]) / (T * STEP) - np.random.standard_exponential()  # noqa: NPY002
            if left > 0:
                along = np.random.standard_normal() + np.sqrt(2 * left)  # noqa: NPY002
                across = np.random.standard_normal()  # noqa: NPY002
                y[i] = np.log(T * STEP * (along * along + across * across) / 2)
            else:
                y[i] = -1e30

    @numba.njit(parallel=True, fastmath=True)
    def runs(r: np.ndarray, A: np.ndarray, steps: int) -> np.ndarray:
        y = np.zeros_like(r)
        for member in numba.prange(len(r)):
            own, work = np.zeros(n), np.empty((4, n))
            for _ in range(steps):
                heun(r[member], A[member], own, STEP / 2 if T > 0 else STEP, work)
                if T > 0:
                    births_and_deaths(own)
                    heun(r[member], A[member], own, STEP / 2, work)
            y[member] = own
        return np.exp(y)

    return runs
