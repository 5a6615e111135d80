"""No verb's answer depends on the units of time or of any species, or on the species' order."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import hoi_jax as hoi

N = 3
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 10**6)
factors = st.floats(-9, 12).map(lambda exponent: 10.0**exponent)


class Change(NamedTuple):
    """Rates are multiplied by `speed` and abundances by `unit`, and then put in `order`."""

    speed: float
    unit: np.ndarray
    order: np.ndarray

    def of_model(self, model):
        unit, order = self.unit, self.order
        A, B = model.A / unit, np.asarray(model.B) / unit[:, None] / unit
        terms = model.r[order], A[np.ix_(order, order)], B[np.ix_(order, order, order)]
        return hoi.LotkaVolterra(*(self.speed * term for term in terms))

    def of_abundances(self, x):
        return (x * self.unit)[..., self.order]


changes = st.builds(
    Change,
    factors,
    st.tuples(*[factors] * N).map(np.array),
    st.permutations(range(N)).map(np.array),
)


def community(seed, most_pairwise=0.7):
    """Competitors, consumers and mutualists, which three-way terms keep bounded."""
    rng = np.random.default_rng(seed)
    r = rng.uniform(0.5, 1.5, N) * [1, 1, 1 if most_pairwise < 0.5 else rng.choice([1, -0.3])]
    A = most_pairwise * rng.normal(-0.3, 1, (N, N))
    np.fill_diagonal(A, -rng.uniform(0.3, 1, N))
    B = -rng.uniform(0, 0.15, (N, N, N))
    B[np.diag_indices(N, 3)] = -rng.uniform(0.2, 0.5, N)
    return hoi.LotkaVolterra(r, A, B)


def assert_same_abundances(found, expected, change):
    assert_allclose(
        found / change.of_abundances(np.ones(N)), expected[..., change.order], 1e-4, 1e-9
    )


@quick
@given(seeds, changes)
def test_simulate(seed, change):
    model = community(seed)
    plain, changed = hoi.simulate(model), hoi.simulate(change.of_model(model))
    assert changed.status == plain.status
    assert_array_equal(changed.survivors, plain.survivors[change.order])
    assert_same_abundances(changed.x, plain.x, change)
    # A run is found to be heading for its rest at the end of one of the solver's steps.
    assert changed.t * change.speed == pytest.approx(plain.t, rel=0.5)


@quick
@given(seeds, st.floats(0, 3))
def test_simulate_agrees_with_scipy(seed, decades):
    model, x0, t_max = community(seed), np.random.default_rng(seed).random(N), 10**decades
    r, A, B = model.r, model.A, np.asarray(model.B)

    def growth(t, log_x):
        return r + (A + B @ np.exp(log_x)) @ np.exp(log_x)

    exact = solve_ivp(growth, (0, t_max), np.log(x0), "LSODA", rtol=1e-10, atol=1e-10).y[:, -1]
    assert_allclose(hoi.simulate(model, x0, t_max).x, np.exp(exact), rtol=2e-4, atol=1e-14)


@quick
@given(seeds, changes)
def test_equilibrium_and_effective_matrix(seed, change):
    model, order = community(seed), change.order
    plain, changed = hoi.equilibrium(model), hoi.equilibrium(change.of_model(model))
    assert changed.feasible == plain.feasible
    if plain.feasible:  # which of several roots with negative entries is found is not defined
        assert changed.stable == plain.stable
        assert_same_abundances(changed.x, plain.x, change)
        assert_allclose(changed.eigenvalues.real / change.speed, plain.eigenvalues.real, 1e-6)
    matrix = hoi.effective_matrix(change.of_model(model)) * change.unit[order] / change.speed
    assert_allclose(matrix, hoi.effective_matrix(model)[np.ix_(order, order)], 1e-6)


@quick
@given(seeds, changes)
def test_subsets(seed, change):
    model = community(seed)
    plain, changed = hoi.subsets(model), hoi.subsets(change.of_model(model))
    rows = [changed.members.tolist().index(row) for row in plain.members[:, change.order].tolist()]
    for name in ("feasible", "end_state"):
        assert_array_equal(getattr(changed, name)[rows], getattr(plain, name))
    assert_same_abundances(changed.x[rows][plain.feasible], plain.x[plain.feasible], change)


@quick
@given(seeds, changes)
def test_coexistence_and_end_states(seed, change):
    model = community(seed)
    assert_array_equal(hoi.coexistence(change.of_model(model)).phi, hoi.coexistence(model).phi)
    starts = np.random.default_rng(seed).random((5, N))
    changed = hoi.end_states(change.of_model(model), change.of_abundances(starts))
    assert_array_equal(changed.state, hoi.end_states(model, starts).state)
    # Random starts go with a species' place, so only the units may change.
    change = change._replace(order=np.arange(N))
    changed = hoi.end_states(change.of_model(model), 5)
    assert_same_abundances(changed.x, hoi.end_states(model, 5).x, change)


@quick
@given(seeds, changes, st.sampled_from([hoi.remove_species, hoi.add_species]))
def test_removing_and_adding(seed, change, verb):
    model = community(seed)
    plain, changed = verb(model, int(change.order[0])), verb(change.of_model(model), 0)
    assert_array_equal(changed.status, plain.status)
    assert_array_equal(changed.lost, plain.lost[:, change.order])
    assert_same_abundances(changed.x, plain.x, change)


@quick
@given(seeds, changes)
def test_critical_strength(seed, change):
    model = community(seed, most_pairwise=0.3)
    plain, changed = (
        hoi.critical_strength(m, path=lambda s: {2: s}, bracket=(0.01, 100), resolution=0.02)
        for m in (model, change.of_model(model))
    )
    assert changed.status == plain.status
    assert_allclose(changed.value, plain.value, rtol=0.021)


@quick
@given(seeds, changes)
def test_spectrum(seed, change):
    M, order = np.random.default_rng(seed).normal(size=(N, N)) - np.eye(N), change.order
    changed = hoi.spectrum(change.speed * (change.unit[:, None] * M / change.unit)[order][:, order])
    assert changed.stable == hoi.spectrum(M).stable
    assert changed.rightmost / change.speed == pytest.approx(np.linalg.eigvals(M).real.max())


@quick
@given(seeds, factors)
def test_birth_death(seed, speed):
    H = [[0.5, 1, 0], [0, 0.5, 1], [1, 0, 0.5]]
    plain, changed = (
        hoi.birth_death(hoi.Tournament(H, mortality=rate), 30, seed=seed) for rate in (1, speed)
    )
    assert_array_equal(changed.counts, plain.counts)
    assert_allclose(changed.lost_at * speed, plain.lost_at)
