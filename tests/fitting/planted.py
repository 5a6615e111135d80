"""Data from known models, integrated by SciPy. Sets of one kind share their shapes."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import hoi_jax as hoi


class Truth(NamedTuple):
    r: np.ndarray
    A: np.ndarray
    B: np.ndarray

    def run(self, x0, times):
        def field(t, x):
            return x * (self.r + self.A @ x + self.B @ x @ x)

        solution = solve_ivp(field, (0, times[-1]), x0, "LSODA", times, rtol=1e-10, atol=1e-14)
        return solution.y.T.clip(0)

    def value(self, row):
        """The coefficient of a row of `Fit.terms`."""
        i, *acting = ("abcde".index(name) for name in [row.affected, *row.by.split("*")] if name)
        tensor = self[len(acting)][i]
        return sum(tensor[entry] for entry in set(itertools.permutations(acting)))


def truth(n, seed, planted):
    """Competitors mild enough to coexist. If `planted`, each also feels one pair of the others."""
    rng = np.random.default_rng(seed)
    r = rng.uniform(0.7, 1.3, n)
    A = np.where(np.eye(n), -1, -rng.uniform(0.05, 0.25, (n, n)))
    B = np.zeros((n, n, n))
    if planted:
        for i in range(n):
            B[i, (i + 1) % n, (i + 2) % n] = -0.5 * r[i]
    return Truth(r, A * r[:, None], B)


def communities(n):
    return np.array(list(itertools.product([False, True], repeat=n))[1:])


def series(model, seed, noise=0.03):
    """Every community, from two starts, at uneven times, with a tenth of the values missing."""
    rng, rows, times, treatments = np.random.default_rng([seed, 1]), [], [], []
    n = len(model.r)
    for k, present in enumerate(np.repeat(communities(n), 2, axis=0)):
        moments = np.concatenate([[0], np.cumsum(rng.uniform(0.4, 1.6, 7 + k % 2))])
        rows.append(model.run(present * 10 ** rng.uniform(-1.5, 0.2, n), moments))
        times += list(moments + k)
        treatments += [f"flask {k}"] * len(moments)
    x = np.vstack(rows)
    x *= np.exp(noise * rng.normal(size=x.shape))
    x.flat[np.flatnonzero(x)[4::10]] = np.nan
    return hoi.Observations(list("abcde"[:n]), x, times, treatments)


def endpoints(model, seed, noise=0.05, replicates=4):
    """Where every community comes to rest."""
    n = len(model.r)
    added = communities(n)
    x = np.array([model.run(0.01 * present, [2000.0])[0] for present in added])
    x = np.repeat(np.where(x > 1e-9, x, 0), replicates, axis=0)
    x *= 1 + noise * np.random.default_rng([seed, 2]).normal(size=x.shape)
    return hoi.Observations(list("abcde"[:n]), x, introduced=np.repeat(added, replicates, axis=0))


def with_a_consumer():
    """A, and exact endpoints in which d eats the others. It is never alone, nor is a with b."""
    r, A = np.array([1, 1, 1, -1]), np.where(np.eye(4), -1, -0.2)
    A[3, :3] = [2, 1.5, 1.8]
    sets = [row for row in communities(4) if row[:3].any() and not row[:2].all()]
    x = np.zeros((len(sets), 4))
    for row, members in zip(x, sets, strict=True):
        row[members] = np.linalg.solve(A[np.ix_(members, members)], -r[members])
    return A, hoi.Observations(list("abcd"), x)


SPECIES = {"series": 3, "endpoints": 4}


@functools.cache
def fitted(kind, three_way):
    """The truth, and a fit to its data. Compiling is most of the cost, so tests share these."""
    model = truth(SPECIES[kind], 0, three_way)
    # Endpoints do not identify the growth rates, so they are given.
    rates = dict(enumerate(model.r)) if kind == "endpoints" else None
    data = {"series": series, "endpoints": endpoints}[kind](model, 0)
    resamples = 20 if three_way else 0
    options = {"repeated_indices": False, "restarts": 2, "folds": 4, "bootstrap": resamples}
    return model, hoi.fit(data, 3, fixed=rates, **options)
