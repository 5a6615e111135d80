"""Gibbs et al.: Fig. 2's panel of 30 species against LSODA, and the memory for Fig. 1C."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from scipy.integrate import odeint, solve_ivp

import hoi_jax as hoi
from hoi_jax._core.memory import format_bytes

from ..harness import Case, Measurement, in_new_process

T_MAX, RTOL, EXTINCT, AT_REST = 1e7, 1e-6, 1e-14, 0.01
_DIVERGED = 1e6

Vector = np.ndarray
Outcome = tuple[np.ndarray, np.ndarray]  # which members converge, and their survivors


def cases(quick: bool) -> Iterator[Case]:
    n, size, points = (10, 10, 2) if quick else (30, 100, 10)
    ensembles = [
        hoi.random_lotka_volterra(n, sigma_R=0.5, mu_B=mu, sigma_B=sigma, size=size)
        for mu in (1, 2)
        for sigma in np.linspace(0.01, 0.5, points)
    ]
    # Everyone gets the same tensors and starts, drawn beforehand.
    panel = hoi.LotkaVolterra(*(_joined(ensembles, name) for name in ("r", "A", "B")))
    x0 = np.concatenate([ensemble[:size]._protocol.start for ensemble in ensembles])
    members = list(zip(panel.r, panel.A, np.asarray(panel.B), x0, strict=True))

    def ours() -> Outcome:
        out = hoi.simulate(panel, x0, T_MAX, rtol=RTOL)
        return out.status == hoi.Status.CONVERGED, out.survivors

    def loop(integrate: Callable, count: int | None = None) -> Callable[[], Outcome]:
        return functools.partial(_loop, integrate, members[:count])

    peers = {"scipy_lsoda": _lsoda, "scipy_lsoda_loose": _loose, "scipy_lsoda_tuned": _tuned}
    yield Case(
        f"Gibbs's Fig. 2, {len(members):,} communities of {n} species",
        {"hoi_jax": ours} | {name: loop(peer) for name, peer in peers.items()},
        agree=_same_survivors,
        targets={"scipy_lsoda": 30, "scipy_lsoda_loose": 30},
        warm_ups={name: loop(peer, 1) for name, peer in peers.items()},
    )


def measurements(quick: bool) -> Iterator[Measurement]:
    n = 20 if quick else 300
    run = in_new_process(
        f"ensemble = hoi.random_lotka_volterra({n}, mu_R=1, mu_B=2, sigma_B=1, size=6)\n"
        "value = hoi.coexistence(ensemble, engine=hoi.Engine(threads=2)).phi"
    )
    yield Measurement(
        f"6 three-way communities of {n} species (Gibbs's Fig. 1C), on 2 threads",
        f"{format_bytes(run['peak'])}, {run['seconds']:.1f} s",
        "under 4 GB",
        run["peak"] < 4e9,
    )


def _joined(ensembles: list, name: str) -> np.ndarray:
    return np.concatenate([np.asarray(getattr(ensemble[:], name)) for ensemble in ensembles])


def _same_survivors(ours: Outcome, theirs: Outcome) -> float:
    """Among members that either finds to converge, those where both do, with the same survivors."""
    same = ours[0] & theirs[0] & (ours[1] == theirs[1]).all(axis=1)
    return same.sum() / (ours[0] | theirs[0]).sum()


def _loop(integrate: Callable, members: list) -> Outcome:
    converged, survivors = zip(*(_one(integrate, *member) for member in members), strict=True)
    return np.array(converged), np.array(survivors)


def _one(integrate: Callable, r: Vector, A: np.ndarray, B: np.ndarray, x0: Vector) -> Outcome:
    n, rows = len(r), B.reshape(-1, len(r))

    def growth(x: Vector) -> Vector:
        return r + (A + (rows @ x).reshape(n, n)) @ x

    def jacobian(x: Vector) -> np.ndarray:
        return A + 2 * (rows @ x).reshape(n, n)  # B is symmetric in its last two indices

    try:
        with np.errstate(all="ignore"):
            x = integrate(growth, jacobian, x0)
    except OverflowError:
        x = np.full(n, np.nan)
    rates, alive = growth(x), x > EXTINCT
    return (np.where(alive, np.abs(rates), rates) < AT_REST).all(), alive


def _bounded(x: np.ndarray) -> np.ndarray:
    """Gives up on a member that diverges, which LSODA would otherwise follow without end."""
    if not x @ x < _DIVERGED**2:
        raise OverflowError
    return x


def _lsoda(growth: Callable, jacobian: Callable, x0: Vector, atol: float = EXTINCT / 100) -> Vector:
    """The equations as written, with an absolute tolerance below the extinction threshold."""
    solution = solve_ivp(
        lambda t, x: x * growth(_bounded(x)), (0, T_MAX), x0, "LSODA", rtol=RTOL, atol=atol
    )
    return solution.y[:, -1]


def _loose(growth: Callable, jacobian: Callable, x0: Vector) -> Vector:
    """The same with deSolve's default, which the authors used: rare species are not resolved."""
    return _lsoda(growth, jacobian, x0, atol=1e-6)


def _tuned(growth: Callable, jacobian: Callable, x0: Vector) -> Vector:
    """What an expert would write: log abundances, an exact Jacobian, no Python between steps."""
    logs = odeint(
        lambda y, t: growth(_bounded(np.exp(y))),
        np.log(x0),
        [0, T_MAX],
        Dfun=lambda y, t: jacobian(np.exp(y)) * np.exp(y),
        rtol=RTOL / 1000,
        atol=RTOL,
        mxstep=100_000,
    )
    return np.exp(logs[-1])
