"""Runs that slow down without being at rest. The right values are closed forms or SciPy's."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hoi_jax as hoi
from benchmarks.hard_communities import non_normal
from hoi_jax import LotkaVolterra as LV
from hoi_jax import Status

VANO_R = np.array([1, 0.72, 1.53, 1.27])
VANO_A = [[1, 1.09, 1.52, 0], [0, 1, 0.44, 1.36], [2.33, 0, 1, 0.47], [1.21, 0.51, 0.35, 1]]
# Two rivals that a shared predator holds together.
RIVALS_AND_PREDATOR = LV([1, 1, -0.1], [[-1, -1.2, -1], [-1.2, -1, -1], [0.5, 0.5, -0.1]])


def rivals(competition):
    return LV([1, 1], [[-1, -competition], [-competition, -1]])


def fold(r):
    """Growth is r + 2x - x^2, with a second species that is absent, so as to share a kernel."""
    B = np.zeros((2, 2, 2))
    B[0, 0, 0] = -1
    return LV([r, 1], [[2, 0], [0, -1]], B)


def test_a_start_outside_a_small_basin_collapses():
    B = np.zeros((2, 2, 2))
    B[1, 0, 0] = -1
    out = hoi.simulate(LV([-0.9, -0.9], [[-0.1, 1], [2, -0.1]], B), [[1, 0.99], [1, 0.99999]])
    assert (out.status == Status.CONVERGED).all()
    np.testing.assert_allclose(out.x, [[0, 0], [1, 1]], atol=1e-9)


def test_a_run_that_is_passing_a_saddle_at_t_max_is_not_at_rest():
    out = hoi.simulate(rivals(1.01), [0.1, 0.101], t_max=1000)
    assert out.status == Status.UNDECIDED and out.t == 1000
    np.testing.assert_allclose(out.x, [0.208, 0.788], atol=1e-3)
    assert "Raise t_max" in repr(out)


def test_nearly_equal_rivals_have_two_end_states():
    assert hoi.end_states(rivals(1.001)).count == 2


def test_chaos_has_no_end_state():
    out = hoi.end_states(LV(VANO_R, -VANO_R[:, None] * VANO_A), starts=5, max_steps=20_000)
    assert out.count == 0 and (out.status == Status.FLUCTUATING).all()
    assert "still oscillating" in repr(out)


def test_slow_exclusion_goes_to_the_end():
    out = hoi.simulate(LV([1, 1 - 9e-5], -np.ones((2, 2))), [0.5, 0.5], t_max=1e7)
    assert out.status == Status.CONVERGED
    np.testing.assert_allclose(out.x, [1, 0], atol=1e-14, rtol=1e-6)


def test_a_loser_is_followed_to_t_max_if_it_ends_near_the_threshold():
    model, loss = LV([1, 1], [[-1, 0], [-1 - 2e-6, -1]]), 2e-6
    exact = loss / ((1 + loss) * np.exp(loss * 1e7) - 1)
    assert hoi.simulate(model, [1, 1], t_max=1e7).x[1] == pytest.approx(exact, rel=0.01)
    assert hoi.end_states(model).count == 1


def test_slow_losers_of_a_large_community_make_no_further_end_states():
    ensemble = hoi.random_lotka_volterra(50, mu_R=1, mu_B=4, sigma_B=1.25, size=1)
    out = hoi.end_states(ensemble, 10)
    assert out.count[0] == 1 and (out.survivors[0].sum(axis=-1) == 46).all()


def test_the_ghost_of_an_equilibrium_is_passed():
    late = hoi.simulate(fold(-1.00005), [2, 0], t_max=5000)
    assert late.status == Status.CONVERGED and late.x[0] < 1e-14
    early = hoi.simulate(fold(-1.0002), [2, 0], t_max=150)
    exact = solve_ivp(lambda t, x: x * (-1.0002 + 2 * x - x**2), (0, 150), [2], rtol=1e-10).y[0, -1]
    assert early.status == Status.UNDECIDED and early.x[0] == pytest.approx(exact, rel=1e-4)


def test_a_saddle_is_carried_up_by_every_verb():
    with pytest.warns(RuntimeWarning, match="unstable equilibrium"):
        removed = hoi.remove_species(RIVALS_AND_PREDATOR, 2, x0=[0.1] * 3)
    assert removed.unstable.all() and "(unstable)" in repr(removed)
    with pytest.warns(RuntimeWarning, match="unstable equilibrium"):
        added = hoi.add_species(RIVALS_AND_PREDATOR, 2, x0=[0.1] * 3)
    assert added.before_unstable and "unstable before" in repr(added)
    states = hoi.end_states(rivals(2), [[0.1, 0.1], [0.1, 0.2]])
    assert states.count == 1 and states.unstable.tolist() == [True, False]
    with pytest.warns(RuntimeWarning, match="Only 0 of 1"):
        found = hoi.coexistence(rivals(2), [0.1, 0.1])
    assert found.unstable and not found.counted and "saddle" in repr(found)
    with pytest.warns(RuntimeWarning, match="unstable equilibrium at some strength"):
        assert hoi.critical_strength(rivals(0.5)).unstable == 1
    assert hoi.critical_strength(rivals(0.5), x0=[1, 0.5]).value == pytest.approx(4, rel=0.02)


def test_a_line_of_equilibria_is_neutral():
    out = hoi.end_states(rivals(1), starts=4)
    assert out.neutral.all() and "depends on the start" in repr(out)
    np.testing.assert_allclose(out.x.sum(axis=-1), 1, rtol=1e-4)


def test_a_looser_tolerance_takes_fewer_steps():
    ensemble = hoi.random_replicator(20, alpha=0.003)
    usual, loose = (hoi.simulate(ensemble, stop_at_extinction=True, rtol=r) for r in (None, 1e-4))
    assert (loose.status == Status.CONVERGED).all() and loose.steps.sum() < usual.steps.sum()


def test_a_species_with_almost_no_growth_of_its_own_comes_to_rest():
    out = hoi.simulate(LV([1, 1e-12], [[-1, -0.5], [0.5, -1]]))
    assert out.status == Status.CONVERGED
    np.testing.assert_allclose(out.x, [0.8, 0.4])


def test_secondary_extinctions_in_a_cycle_do_not_depend_on_its_phase():
    # Without its second prey the predator cycles with the first, which dips below the threshold.
    web = LV([1, 1, -1], [[0, 0, -1], [0, -1, 0], [1, 0, 0]])
    for t_max in np.linspace(200, 210, 6):
        out = hoi.remove_species(web, 1, x0=[6, 1, 1], t_max=t_max, extinct_below=0.1)
        assert out.status == Status.FLUCTUATING and not out.lost.any()
        assert out.survivors.tolist() == [[True, False, True]]


class ThetaLogistic(hoi.Model):
    A: np.ndarray
    theta: float
    n_species = 3

    def growth(self, x):
        return 1 - x**self.theta + self.A @ x


@pytest.mark.slow
def test_a_loser_whose_self_limitation_has_no_derivative_at_zero():
    rng = np.random.default_rng(0)
    models = [
        ThetaLogistic(-rng.uniform(0, 1.5, (3, 3)) * (1 - np.eye(3)), theta)
        for theta in (0.2, 0.5, 0.9)
        for _ in range(30)
    ]
    out = hoi.simulate(models, [0.3, 0.5, 0.7], t_max=1e7)
    assert (out.status == Status.CONVERGED).all() and not out.neutral.any()
    assert not out.feasible.all()
    for model, x in zip(models, out.x, strict=True):
        run = solve_ivp(
            lambda t, y, m=model: m.growth(np.exp(y)),
            (0, 1e7),
            np.log([0.3, 0.5, 0.7]),
            "LSODA",
            rtol=1e-9,
            atol=1e-9,
        )
        np.testing.assert_allclose(x, np.exp(run.y[:, -1]), rtol=2e-4, atol=1e-14)


@pytest.mark.slow
def test_single_precision_takes_no_slow_passage_for_rest():
    models = [rivals(1.001), rivals(1.003), LV([1 - 1e-5, 1], -np.ones((2, 2)))]
    out = hoi.simulate(models, [0.1, 0.101], 1e8, engine=hoi.Engine(precision="float32"))
    np.testing.assert_allclose(out.x, [[0, 1]] * 3, atol=1e-4)


def test_single_precision_does_not_call_a_slowly_repelling_saddle_neutral():
    # The rivals part at a rate of 1e-4, beside a fastest rate of 1.
    out = hoi.simulate(rivals(1.0002), [0.5, 0.5001], engine=hoi.Engine(precision="float32"))
    assert out.status != Status.CONVERGED or out.survivors.tolist() == [False, True]


@pytest.mark.slow
def test_single_precision_does_not_damp_a_spiral_beside_a_fast_species():
    A, B = np.array([[1.006, -1, 0], [1, 0, 0], [0, 0, -1000]]), np.zeros((3, 3, 3))
    B[0, 0, 0] = -0.5  # at x = 1 the eigenvalues are -1000 and 0.003 +/- i
    model = LV(-A.sum(axis=1) - B.sum(axis=(1, 2)), A, B)
    out = hoi.simulate(model, [1.0001, 1, 1.1], engine=hoi.Engine(precision="float32"))
    assert out.status == Status.FLUCTUATING and abs(out.x[:2] - 1).max() > 0.1


def test_the_classic_predator_and_prey_cycle_from_the_default_start():
    out = hoi.simulate(LV([1, -0.5], [[0, -0.1], [0.02, 0]]), t_max=200)
    assert out.status == Status.FLUCTUATING


def test_end_states_above_the_lowest_capacity_or_in_a_narrow_basin():
    class Budworm(hoi.Model):
        n_species = 1

        def growth(self, x):
            return 0.5 * (1 - x / 10) - x / (1 + x**2)

    out = hoi.end_states(Budworm())
    np.testing.assert_allclose(np.unique(out.x.round(2)), [0.68, 7.32])
    assert hoi.end_states(LV([1, 1], [[-1, -1.1], [-30, -1]]), starts=100).count == 2


@pytest.mark.slow
def test_the_implicit_solver_does_not_damp_a_spiral_that_grows():
    # A chaotic community from the audit, whose run passes close to a saddle-focus.
    rng = np.random.default_rng([0, 3])
    r, A, B, x0 = [non_normal(rng) for _ in range(1867)][-1]
    out = hoi.simulate(LV(r, A, B), x0, t_max=1000)
    assert out.status == Status.FLUCTUATING and not out.unstable
