"""Small communities drawn so that their rest is hard to judge, in units near 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

N = 4  # a smaller community has absent species


class Community(NamedTuple):
    """Growth is r + Ax + Bxx; on the simplex that is fitness, and r is 0."""

    r: np.ndarray
    A: np.ndarray
    B: np.ndarray
    x0: np.ndarray


def _powers_of_ten(rng: np.random.Generator, low: float, high: float, size: int = 1) -> np.ndarray:
    return 10 ** rng.uniform(low, high, size)


def _small(rng: np.random.Generator, low: float, high: float) -> float:
    return float(rng.choice([-1, 1]) * _powers_of_ten(rng, low, high)[0])


def _self_limitation(strengths: np.ndarray) -> np.ndarray:
    B = np.zeros((N, N, N))
    B[np.diag_indices(N, 3)] = -strengths
    return B


def _with_diagonal(A: np.ndarray, diagonal: np.ndarray | float) -> np.ndarray:
    np.fill_diagonal(A, diagonal)
    return A


def competitors(rng: np.random.Generator) -> Community:
    A = _with_diagonal(-rng.uniform(0, 1.6, (N, N)), -1)
    return Community(
        rng.uniform(0.5, 1.5, N), A, np.zeros((N, N, N)), _powers_of_ten(rng, -6, 1, N)
    )


def near_saddles(rng: np.random.Generator) -> Community:
    """Rivals that exclude each other, starting next to the boundary between their basins."""
    A = _with_diagonal(np.full((N, N), -1 - _powers_of_ten(rng, -3, 0)[0]), -1)
    present = np.arange(N) < rng.integers(2, N + 1)
    x0 = rng.uniform(0.05, 1) * (1 + _small(rng, -7, -1) * rng.normal(size=N))
    return Community(np.ones(N), A, np.zeros((N, N, N)), np.abs(x0) * present)


def near_folds(rng: np.random.Generator) -> Community:
    """A species whose two equilibria have just met, or are about to, and two that it affects."""
    r, A = np.array([-1 + _small(rng, -7, -2), 1, 0.5, 1]), np.diag([2.0, -1, -1, -1])
    A[1:, 0] = rng.uniform(-0.8, 0.8, N - 1)
    x0 = np.array([1 + _small(rng, -3, 0) / 1.01, *rng.uniform(0.1, 2, 2), 0])
    return Community(r, A, _self_limitation(np.eye(N)[0]), x0)


def non_normal(rng: np.random.Generator) -> Community:
    """An equilibrium at 1, from which small disturbances grow a long way before they decay."""
    gain = _powers_of_ten(rng, 0, 1.5)[0]
    A = np.triu(gain * rng.normal(size=(N, N)), 1) + np.tril(rng.normal(size=(N, N)), -1) / gain**3
    A, B = _with_diagonal(A, -rng.uniform(0.1, 1, N)), 0.05 * rng.normal(size=(N, N, N))
    B += _self_limitation(np.full(N, 0.2))
    x0 = np.exp(_small(rng, -4, -0.5) * rng.normal(size=N))
    return Community(-A.sum(axis=1) - B.sum(axis=(1, 2)), A, B, x0)


def nearly_neutral(rng: np.random.Generator) -> Community:
    difference = _small(rng, -6, -2)
    r, A = 1 + difference * rng.normal(size=N), difference * rng.normal(size=(N, N)) - 1
    return Community(r, A, np.zeros((N, N, N)), rng.dirichlet(np.ones(N)))


def predators(rng: np.random.Generator) -> Community:
    """A food chain with little self-limitation, and now and then an omnivore."""
    attack = np.diag(rng.uniform(0.5, 2, N - 1), 1) + np.diag(rng.random(N - 2) < 0.3, 2) * 0.3
    A = _with_diagonal(attack.T * rng.uniform(0.1, 1) - attack, -_powers_of_ten(rng, -3, 0, N))
    A[np.diag_indices(N)] *= (np.arange(N) == 0) | (rng.random(N) < 0.5)
    r = np.append(1, -_powers_of_ten(rng, -2, 0, N - 1))
    return Community(r, A, np.zeros((N, N, N)), _powers_of_ten(rng, -3, 0.5, N))


def mutualists(rng: np.random.Generator) -> Community:
    """Some cannot live alone, and only three-way terms limit them."""
    A, B = _with_diagonal(rng.uniform(0, 0.8, (N, N)), 0), _self_limitation(rng.uniform(0.5, 2, N))
    return Community(rng.uniform(-0.8, 0.1, N), A, B, _powers_of_ten(rng, -1.5, 0.5, N))


def allee_effects(rng: np.random.Generator) -> Community:
    """Each species starts near the threshold below which it declines when alone."""
    threshold = rng.uniform(0.1, 0.9, N)
    A = _with_diagonal(_small(rng, -4, -1) * rng.normal(size=(N, N)), 1 + threshold)
    x0 = threshold * np.exp(_small(rng, -4, 0) * rng.normal(size=N))
    return Community(-threshold, A, _self_limitation(np.ones(N)), x0)


def fast_and_slow(rng: np.random.Generator) -> Community:
    """Random pairs and triples, among species whose rates differ up to a millionfold."""
    speed = _powers_of_ten(rng, -6, 0, N)
    A, B = _with_diagonal(rng.normal(-0.3, 0.5, (N, N)), -1), rng.normal(-0.1, 0.2, (N, N, N))
    B += _self_limitation(np.full(N, 0.5))
    return Community(speed, speed[:, None] * A, speed[:, None, None] * B, rng.uniform(0.01, 1, N))


def games(rng: np.random.Generator) -> Community:
    """Frequencies, with payoffs that are partly cyclic."""
    cyclic = rng.normal(size=(N, N))
    A = cyclic - cyclic.T + _powers_of_ten(rng, -1.5, 0.5) * rng.normal(size=(N, N)) - np.eye(N) / 4
    return Community(np.zeros(N), A, 0.3 * rng.normal(size=(N, N, N)), rng.dirichlet(np.ones(N)))


KINDS: dict[str, Callable[[np.random.Generator], Community]] = {
    "competitors": competitors,
    "near saddles": near_saddles,
    "near folds": near_folds,
    "non-normal": non_normal,
    "nearly neutral": nearly_neutral,
    "predators": predators,
    "mutualists": mutualists,
    "Allee effects": allee_effects,
    "fast and slow": fast_and_slow,
    "games": games,
}
