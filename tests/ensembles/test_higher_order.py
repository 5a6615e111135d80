import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hoi_jax as hoi

R = np.array([1, 0.8, 1.2, -1])
A = -np.eye(4) - 0.2 * np.random.default_rng(0).random((4, 4))
OWN = np.zeros((4, 4, 4))
OWN[0, 1, 2] = -0.3
MEASURED = hoi.LotkaVolterra(R, A, hoi.Sparse([[0, 1, 2]], [-0.3], 4), species=list("abcd"))
X = np.array([0.5, 0.6, 0.9, 0])


def test_only_the_random_terms_are_scaled(float64):
    ensemble = pickle.loads(pickle.dumps(hoi.random_higher_order(MEASURED, 0.5, 2, seed=3, x0=X)))
    drawn, x = hoi.random_replicator(3, beta=0.5, gamma=2, seed=3)[7], X[:3]
    own = (R + A @ X + OWN @ X @ X)[:3]
    three, four = np.asarray(drawn.B) @ x @ x, np.asarray(drawn.C) @ x @ x @ x
    assert ensemble.species == ("a", "b", "c")
    np.testing.assert_allclose(ensemble[7].scaled(9.0).growth(x), own + 3 * (three + four))
    np.testing.assert_allclose(ensemble[7].scaled({4: 9.0}).growth(x), own + three + 3 * four)


def test_each_threshold_is_where_plain_integration_first_loses_a_species():
    ensemble = hoi.random_higher_order(MEASURED, beta=1, size=6, x0=X)
    found = hoi.critical_strength(ensemble, 0.5, thresholds=True, extinct_below=1e-6)

    def keeps_all(member, strength):
        B = OWN[:3, :3, :3] + strength**0.5 * np.asarray(hoi.random_replicator(3, beta=1)[member].B)

        def leaves(t, logs):
            return min(logs.min() - np.log(1e-6), 8 - logs.max())

        def growth(t, logs):
            x = np.exp(logs)
            return R[:3] + A[:3, :3] @ x + B @ x @ x

        leaves.terminal = True
        return (
            solve_ivp(growth, (0, 3000), np.log(X[:3]), "LSODA", events=leaves, rtol=1e-8).status
            == 0
        )

    for member, threshold in enumerate(found.thresholds):
        assert keeps_all(member, 0.95 * threshold)
        assert not keeps_all(member, 1.05 * threshold)


def test_relative_terms_are_free_of_units(float64):
    units = np.array([1e6, 1, 1e-3, 1])
    members = [
        hoi.random_higher_order(hoi.LotkaVolterra(k * R, k * A / u), 1, x0=X * u, relative=True)[0]
        for k, u in [(1, 1), (60, units)]
    ]
    x = np.array([0.2, 0.3, 0.4])
    np.testing.assert_allclose(60 * members[0].growth(x), members[1].growth(x * units[:3]))


def test_on_the_simplex_it_is_the_replicator_with_both_terms(float64):
    member = hoi.random_higher_order(hoi.Replicator(A), beta=1)[0]
    both, x = hoi.Replicator(A, hoi.random_replicator(4, beta=1)[0].B), np.arange(1, 5) / 10
    np.testing.assert_allclose(member.growth(x), both.growth(x))


def test_bad_input():
    with pytest.raises(ValueError, match="variance above 0"):
        hoi.random_higher_order(MEASURED)
    with pytest.raises(ValueError, match="x0 has 2"):
        hoi.random_higher_order(MEASURED, 1, x0=[1, 1])
    with pytest.raises(ValueError, match="one community"):
        hoi.random_higher_order([MEASURED] * 2, 1)
