"""Calls of every verb. Release 0.1.0 ran this file to write `format_1.zip`: never write it again.

Each call's results are kept beside its chunks, as `expected.npz`.
"""

import sys
from pathlib import Path

import diffrax
import equinox as eqx
import numpy as np

import hoi_jax as hoi


class Logistic(hoi.Model):
    capacity: np.ndarray
    n_species = 2

    def growth(self, x):
        return 1 - x / self.capacity


class Plain(eqx.Module):
    capacity: float
    n_species: int = eqx.field(static=True, default=2)

    def growth(self, x):
        return 1 - x / self.capacity


A = np.array([[-1.0, -0.5], [-0.25, -1.0]])
B = np.full((2, 2, 2), -0.125)
PAIR = hoi.LotkaVolterra([1, 1], A, species=["a", "b"])
REPLICATORS = hoi.random_replicator(5, gamma=1.0, size=6)
GIBBS = hoi.random_lotka_volterra(2, mu_A=0.5, sigma_A=0.25, size=3)
MATRICES = hoi.random_community_matrix(3, 1, size=2)
CYCLE = hoi.Tournament([[0.5, 1, 0], [0, 0.5, 1], [1, 0, 0.5]])
START = [0.25, 0.5]


def simulate(communities, *x0, **settings):
    return lambda engine: hoi.simulate(communities, *x0, engine=engine, **settings).x


def search(communities, **settings):
    return lambda engine: hoi.critical_strength(communities, engine=engine, **settings).value


CALLS = {
    "simulate": simulate(REPLICATORS, stop_at_extinction=True),
    "simulate to rest": simulate(GIBBS),
    "trajectory": lambda e: hoi.simulate(PAIR, START, times=[0, 1, 2], engine=e).trajectory,
    "critical_strength": search(REPLICATORS),
    "equilibrium": lambda e: hoi.equilibrium(PAIR, engine=e).x,
    "effective_matrix": lambda e: hoi.effective_matrix(PAIR, START, engine=e),
    "subsets": lambda e: hoi.subsets(PAIR, engine=e).x,
    "birth_death": lambda e: hoi.birth_death(CYCLE, 12, t_max=5, replicates=3, engine=e).counts,
    "open_community": lambda e: hoi.open_community(20, 0.1, snapshots=2, engine=e).richness,
    "spectrum": lambda e: hoi.spectrum(MATRICES, engine=e).rightmost,
    "spectrum of a matrix": lambda e: hoi.spectrum(A, engine=e).rightmost,
    "coexistence": lambda e: hoi.coexistence(GIBBS, engine=e).phi,
    "end_states": lambda e: hoi.end_states(PAIR, 4, engine=e).count,
    "remove_species": lambda e: hoi.remove_species(PAIR, 0, engine=e).x,
    "add_species": lambda e: hoi.add_species(PAIR, 0, engine=e).x,
    # The rest vary the community and the settings.
    "settings": simulate(PAIR, [START, START], t_max=50, rtol=1e-7, extinct_below=1e-6),
    "entropy": simulate(REPLICATORS, stopping="entropy", t_max=30),
    "solver": simulate(PAIR, solver=diffrax.Euler(), step_size=0.125, t_max=2, max_steps=50),
    "path": search(REPLICATORS, path=lambda s: {4: 2 * s}, bracket=(0.01, 100), method="bisection"),
    "slice": simulate(REPLICATORS[:3]),
    "list": simulate([PAIR, PAIR]),
    "broadcast": simulate(hoi.LotkaVolterra([[1, 1], [2, 1]], A)),
    "replicator": simulate(hoi.Replicator(A)),
    "three-way": simulate(hoi.LotkaVolterra([1, 1], A, B)),
    "sparse": simulate(hoi.LotkaVolterra([1, 1], A, hoi.Sparse([[0, 1, 1]], [-0.5], 2))),
    "saturating": simulate(hoi.Saturating([1, 1], A, B, 2)),
    "cubic": simulate(hoi.Cubic([1, 1], A)),
    "constrained": simulate(hoi.Constrained([1, 1], A, B)),
    "immigration": simulate(hoi.Immigration(PAIR, 0.125)),
    "higher order": simulate(hoi.random_higher_order(PAIR, beta=0.01, size=2, x0=START)),
    "higher order from the default": simulate(hoi.random_higher_order(PAIR, beta=0.01, size=2)),
    "tournaments": simulate(hoi.random_tournament(3, size=2), t_max=5),
    "own class": simulate(Logistic(np.array([2.0, 3.0]))),
    "own module": simulate(Plain(2.0)),
}

if __name__ == "__main__":
    for name, call in CALLS.items():
        folder = Path(sys.argv[1], name)
        np.savez(folder / "expected.npz", call(hoi.Engine(checkpoints=folder, chunk_size=4)))
