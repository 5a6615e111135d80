"""Every kind of community, as two members of three species, and a call of every verb."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

import hoi_jax as hoi
from hoi_jax.models.adapter import as_model
from hoi_jax.models.contract import Wrapper

RNG = np.random.default_rng(0)
R = RNG.uniform(0.8, 1.5, (2, 3))
# The second member's competition is strong enough to exclude a species.
A = -np.eye(3) - RNG.uniform(0.5, 1, (2, 3, 3)) * (1 - np.eye(3)) * [[[0.3]], [[1.2]]]
B = RNG.normal(-0.03, 0.05, (2, 3, 3, 3))
H = [[0.5, 0.9, 0.2], [0.1, 0.5, 0.7], [0.8, 0.3, 0.5]]


class Subclass(hoi.Model):
    r: np.ndarray
    A: np.ndarray
    theta: float

    @property
    def n_species(self):
        return len(self.r)

    def growth(self, x):
        return self.r + self.A @ x - 0.1 * x**self.theta


class PlainModule(eqx.Module):
    r: np.ndarray
    A: np.ndarray
    n_species: int = eqx.field(static=True, default=3)

    def growth(self, x):
        return self.r - x + self.A @ jnp.log1p(x)


def _drawn(rng):
    return hoi.LotkaVolterra(rng.uniform(0.8, 1.5, 3), A[0])


PAIRWISE = hoi.LotkaVolterra(R, A)
MODELS = {
    "pairwise": PAIRWISE,
    "LotkaVolterra": hoi.LotkaVolterra(R, A, B),
    "Replicator": hoi.Replicator(A + np.eye(3), B),
    "Saturating": hoi.Saturating(R, A, B, h=[0.5, 2]),
    "Constrained": hoi.Constrained(R, A, B),
    "Cubic": hoi.Cubic(R, A),
    "Immigration": hoi.Immigration(PAIRWISE, [[0.01], [0.02]] * np.ones(3)),
    "Tournament": hoi.Tournament(H, seedlings=[3, 4]),
    "random_higher_order": hoi.random_higher_order(PAIRWISE[0], beta=0.01, size=2),
    "random_at_equilibrium": hoi.random_at_equilibrium(PAIRWISE[0], 0.8, size=2),
    "random_models": hoi.random_models(_drawn, size=2),
    "random_replicator": hoi.random_replicator(3, alpha=0.05, beta=0.05, size=2),
    "random_lotka_volterra": hoi.random_lotka_volterra(
        3, mu_A=1, sigma_A=0.5, mu_B=0.5, sigma_B=0.2, size=2
    ),
    "random_tournament": hoi.random_tournament(3, seedlings=3, size=2),
    "random_community_matrix": hoi.random_community_matrix(3, 3, sigma=0.5, size=2),
    "Subclass": [Subclass(R[k], A[k], 2.0 + k) for k in range(2)],
    "PlainModule": [PlainModule(R[k], A[k]) for k in range(2)],
}

# Drawn starts depend on a member's place in its batch, so these are given.
STARTS = [[0.2, 0.3, 0.5], [0.7, 0.2, 0.1]]
# A verb's arguments, and the fields of its result that have a row for each member.
VERBS = {
    "simulate": ({}, "x survivors status unstable"),
    "coexistence": ({}, "x survivors counted status"),
    "end_states": ({"starts": STARTS}, "count state x status"),
    "remove_species": ({}, "before x lost status"),
    "add_species": ({"residents": [0]}, "before x gained lost status"),
    "critical_strength": ({"thresholds": True}, "thresholds threshold_status"),
    "equilibrium": ({}, "x feasible stable eigenvalues status"),
    "subsets": ({}, "x feasible stable invadable rightmost status"),
    "effective_matrix": ({}, ""),
    "spectrum": ({}, "eigenvalues stable status"),
    "birth_death": ({"n_individuals": 30, "t_max": 5}, "counts status"),
}

# Each takes one community, and adds nothing to its equations.
WRAPPERS = {
    "Wrapper": lambda model: Wrapper(as_model(model)),
    "no_immigrants": lambda model: hoi.Immigration(model, 0),
    "no_higher_orders": lambda model: hoi.random_higher_order(model, beta=1e-60, size=1)[0],
}


def ask(verb, communities, engine=None):
    """The verb's answers, by name."""
    arguments, fields = VERBS[verb]
    result = getattr(hoi, verb)(communities, **arguments, engine=engine)
    return {name: getattr(result, name) for name in fields.split()} or {"matrix": result}
