import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import root

import hoi_jax as hoi


def random_community(seed, n=5):
    rng = np.random.default_rng(seed)
    return rng.normal(1, 0.5, n), -np.eye(n) + rng.normal(-0.4, 0.6, (n, n)) * (1 - np.eye(n))


def verdicts(found):
    return np.stack([found.feasible, found.stable, found.invadable])


@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_plain_linear_algebra_in_any_units(seed):
    r, A = random_community(seed)
    found = hoi.subsets(hoi.LotkaVolterra(r, A))
    every = [list(s) for k in range(1, 6) for s in itertools.combinations(range(5), k)]
    assert [np.flatnonzero(row).tolist() for row in found.members] == every
    for row, s in enumerate(every):
        x = np.zeros(5)
        x[s] = np.linalg.solve(A[np.ix_(s, s)], -r[s])
        rightmost = np.linalg.eigvals((x[:, None] * A)[np.ix_(s, s)]).real.max()
        invadable = (np.delete(r + A @ x, s) > 0).any()
        np.testing.assert_allclose([*found.x[row], found.rightmost[row]], [*x, rightmost], 1e-9)
        assert verdicts(found)[:, row].tolist() == [(x[s] > 0).all(), rightmost < 0, invadable]
    units = np.logspace(-9, 11, 5)
    rescaled = hoi.subsets(hoi.LotkaVolterra(1e-6 * r, 1e-6 * A / units))
    np.testing.assert_array_equal(verdicts(rescaled), verdicts(found))
    np.testing.assert_allclose(rescaled.x / units, found.x, 1e-8)


def test_neutral_and_singular_cases():
    prey = hoi.subsets(hoi.LotkaVolterra([0.1, -0.4], [[0, -0.02], [0.02, 0]]))
    assert prey.status.tolist() == [hoi.Status.NO_SOLUTION] * 2 + [hoi.Status.CONVERGED]
    assert (prey.feasible.tolist(), prey.stable.any()) == ([False, False, True], False)
    twins = hoi.subsets(hoi.LotkaVolterra([0.1, 0.3], -np.outer([0.1, 0.3], [0.7, 1.3])))
    assert (twins.invadable.any(), twins.status[2]) == (False, hoi.Status.NO_SOLUTION)
    # The second species' equilibrium abundance is exactly 0.
    edge = hoi.subsets(hoi.LotkaVolterra([0.3, 0.1], [[-2.1, -0.2], [-0.7, -1]]))
    assert not edge.feasible[2]


def test_with_higher_orders_it_is_the_equilibrium_that_the_dynamics_reach():
    r, A = random_community(1, 3)
    B = np.random.default_rng(2).normal(-0.2, 0.3, (3, 3, 3))
    found = hoi.subsets(hoi.LotkaVolterra(r, A, B))
    for members, x, reached in zip(found.members, found.x, found.reached, strict=True):
        run = solve_ivp(
            lambda t, x: x * (r + A @ x + B @ x @ x), (0, 500), r * members, rtol=1e-9, atol=1e-12
        )
        assert reached == (run.success and (run.y[members, -1] > 1e-6).all())
        if reached:
            np.testing.assert_allclose(x, run.y[:, -1], atol=1e-6)
    assert 0 < found.reached.sum() < 7


def test_the_dynamics_find_a_stable_state_that_newton_misses():
    # An Allee effect: growth is -(x - 1)(x - 3).
    model = hoi.LotkaVolterra([-3], [[4]], [[[-1]]])
    newton, auto = (hoi.subsets(model, x0=[1.5], method=method) for method in ("newton", "auto"))
    np.testing.assert_allclose([newton.x[0, 0], auto.x[0, 0]], [1, 3])
    assert (newton.stable[0], auto.stable[0], newton.reached) == (False, True, None)


def allee_pair(c=1, K=(1, 1)):
    """Alone, the two have the stable roots 4 and 5, above thresholds of 2."""
    B = np.zeros((2, 2, 2))
    B[0, 0, 0] = B[1, 1, 1] = -1
    return hoi.LotkaVolterra([-8 * c, -10 * c], c * np.diag([6, 7]) / K, c * B / np.outer(K, K))


def test_a_species_with_an_allee_effect_rests_at_its_capacity():
    model = hoi.LotkaVolterra([-1], [[6]], [[[-5]]])
    found = hoi.subsets(model)
    np.testing.assert_allclose([found.x[0], hoi.simulate(model).x, hoi.equilibrium(model).x], 1)
    assert found.end_state.all() and found.reached.all()


@pytest.mark.parametrize(("c", "K"), [(1, (1, 1)), (1e-9, (1, 1e12)), (1e12, (1e-9, 1))])
@pytest.mark.parametrize("start", [None, (1, 1), (2, 2), (1e-6, 9)])
def test_stable_roots_are_found_from_any_start_in_any_units(c, K, start):
    found = hoi.subsets(allee_pair(c, K), x0=start and np.multiply(start, K))
    np.testing.assert_allclose(found.x / K, [[4, 0], [0, 5], [4, 5]])
    np.testing.assert_allclose(found.rightmost / c, [-8, -15, -8])
    assert found.end_state.all()
    assert found.reached[2] == (start is None)


@pytest.mark.parametrize("K", [1e-9, 1, 10, 1e12])
def test_obligate_mutualists_have_an_end_state(K):
    B = np.zeros((2, 2, 2))
    B[0, 0, 0] = B[1, 1, 1] = -1 / K**2
    model = hoi.LotkaVolterra(-0.2, np.array([[0, 1.2], [1.2, 0]]) / K, B)
    found = hoi.subsets(model)
    np.testing.assert_allclose(found.x[found.end_state], [[K, K]])
    np.testing.assert_allclose(hoi.equilibrium(model).x, K)


def test_it_finds_the_stable_roots_that_many_starts_of_scipy_find():
    rng, expected = np.random.default_rng(0), 0
    for _ in range(40):
        r, A, B = rng.normal(-0.3, 1, 2), rng.normal(0.5, 1.5, (2, 2)), rng.normal(size=(2, 2, 2))
        B = B / 4 - 0.5 * np.eye(2)[:, :, None] * np.eye(2)
        both, exists = B + B.swapaxes(1, 2), False
        for start in 10 ** rng.uniform(-1.5, 1.5, (40, 2)):
            x = root(lambda x, r=r, A=A, B=B: r + A @ x + B @ x @ x, start)
            if x.success and (x := x.x).min() > 0:
                exists |= np.linalg.eigvals(x[:, None] * (A + both @ x)).real.max() < 0
        found = hoi.subsets(hoi.LotkaVolterra(r, A, B), sizes=2)
        assert found.end_state[0] == exists
        expected += exists
    assert 5 <= expected <= 35  # both answers occur


def test_it_says_what_may_be_missing_and_takes_the_solvers_settings():
    assert "may be other end states" in repr(hoi.subsets(allee_pair()))
    assert "other" not in repr(hoi.subsets(hoi.LotkaVolterra(1, -np.eye(2))))
    for settings in ({"t_max": 1e-3}, {"max_steps": 2}):
        hurried = hoi.subsets(allee_pair(), x0=[2.1, 2.1], **settings)
        assert (hurried.run_status == hoi.Status.UNDECIDED).all() and not hurried.reached.any()
        assert "3 of 3 runs were still changing" in repr(hurried)
        assert hurried.end_state.all()
    on_thresholds = hoi.subsets(allee_pair(), x0=[2, 2])
    assert on_thresholds.run_unstable.all() and "unstable equilibrium" in repr(on_thresholds)
    with pytest.raises(ValueError, match="rtol"):
        hoi.subsets(hoi.LotkaVolterra(1, -np.eye(2)), rtol=2)


def test_on_the_simplex():
    H = [[0.5, 1, 0], [0, 0.5, 1], [1, 0, 0.5]]
    found = hoi.subsets(hoi.Tournament(H, seedlings=3), method="newton")
    assert found.feasible.tolist() == [True] * 3 + [False] * 3 + [True]
    assert found.end_state.tolist() == [False] * 6 + [True]
    np.testing.assert_allclose(found.x[6], 1 / 3)


def test_sampling_and_the_limit():
    model = hoi.LotkaVolterra(1, -np.eye(5), species=list("abcde"))
    for count in (4, 25):
        samples = [hoi.subsets(model, sample=count, seed=seed) for seed in range(60)]
        assert all(len(np.unique(s.members, axis=0)) == count for s in samples)
        sizes = np.concatenate([s.members.sum(axis=1) for s in samples])
        assert sizes.mean() == pytest.approx(80 / 31, abs=0.25)
    assert "25, a sample of 31" in repr(samples[0])
    assert samples[0].to_xarray().x.sel(species="e").shape == (25,)
    assert hoi.subsets(model, sizes=[4, 1]).members.sum(axis=1).tolist() == [1] * 5 + [4] * 5
    with pytest.raises(ValueError, match=r"limit is 2\^20.*sample"):
        hoi.subsets(hoi.LotkaVolterra(1, -np.eye(2000)))
    with pytest.raises(ValueError, match="sizes must be from 1 to 5"):
        hoi.subsets(model, sizes=6)
    with pytest.raises(ValueError, match="one community"):
        hoi.subsets([model, model])
