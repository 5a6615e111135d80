"""Thresholds that absorb, pulses, growth that depends on time, and survival with immigration."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hoi_jax as hoi

PREDATION = hoi.LotkaVolterra([1, -1], [[0, -1], [1, 0]])
LOGISTIC = hoi.LotkaVolterra([1, 1], -np.eye(2))


def test_a_dip_is_for_good_only_if_the_threshold_absorbs():
    out = hoi.simulate(PREDATION, [10, 1], extinct_below=1e-3, absorbing=True, t0=100)
    # Without prey the predator, which the conserved quantity puts at y, declines at the rate 1.
    y = solve_ivp(lambda t, x: x * [1 - x[1], x[0] - 1], (0, 1.850813), [10, 1], rtol=1e-10).y[
        1, -1
    ]
    np.testing.assert_allclose(out.lost_at - 100, 1.850813 + np.log([1, y / 1e-3]), atol=2e-5)
    assert out.status == hoi.Status.CONVERGED and not out.x.any() and not out.survivors.any()
    free = hoi.simulate(PREDATION, [10, 1], times=np.linspace(0, 14, 5001), extinct_below=1e-3)
    assert free.trajectory[:, 0].min() == pytest.approx(4.54206e-4, rel=1e-5)
    assert free.feasible and free.lost_at is None


@pytest.mark.parametrize(("threshold", "lost"), [(4.5425e-4, True), (4.5415e-4, False)])
def test_a_dip_within_one_step_is_seen(threshold, lost):
    out = hoi.simulate(PREDATION, [10, 1], t_max=5, extinct_below=threshold, absorbing=True)
    assert np.isfinite(out.lost_at[0]) == lost


def test_survivors_come_to_rest_and_absent_species_have_no_time_of_loss():
    model = hoi.LotkaVolterra([1, -2], [[-1, 0], [0, 0]])
    starts = [[0.1, 1], [0.1, 0], [1e-7, 1e-6]]
    out = hoi.simulate(model, starts, extinct_below=1e-6, absorbing=True)
    np.testing.assert_allclose(out.lost_at, [[np.nan, np.log(1e6) / 2], [np.nan] * 2, [0, 0]])
    np.testing.assert_allclose(out.x, [[1, 0], [1, 0], [0, 0]], rtol=1e-4)
    assert (out.status == hoi.Status.CONVERGED).all()


def test_serial_transfer_loses_a_species_at_a_dilution_and_a_pulse_brings_it_back():
    model, times = hoi.LotkaVolterra([1, 0.5], -np.diag([1, 0.5])), np.arange(5, 101, 5)

    def run(added):
        pulses = hoi.Pulses(times, factor=1 / 30, added=added)
        return hoi.simulate(model, times=times, pulses=pulses, extinct_below=1e-4, absorbing=True)

    x, transfers = 1 / 30, 1
    while x >= 1e-4:
        x, transfers = 1 / (1 + (1 / x - 1) * np.exp(-2.5)) / 30, transfers + 1
    out = run(0)
    np.testing.assert_allclose(out.x, [0.803274, 0], rtol=1e-6)
    np.testing.assert_array_equal(out.lost_at, [np.nan, 5 * transfers])
    back = run(np.outer(times == 95, [0, 0.1]))
    assert back.feasible and np.isnan(back.lost_at).all() and back.trajectory[-2, 1] == 0


@pytest.mark.parametrize("factor", [0, 1e-4])
def test_a_pulse_can_be_the_first_loss(factor):
    pulses = hoi.Pulses([3], factor=[1, factor])
    out = hoi.simulate(
        LOGISTIC, None, 50, stop_at_extinction=True, extinct_below=1e-3, pulses=pulses
    )
    assert (out.status, out.t) == (hoi.Status.EXTINCTION, 3)
    np.testing.assert_allclose(out.x, [1, factor])


class Seasons(hoi.Model):
    """The second species follows the first, `speed` times faster. A heatwave lasts a moment."""

    amplitude: float
    heatwave: float = 0.0
    speed: float = 1.0
    n_species = 2

    def growth(self, x, t):
        r = 1 + self.amplitude * jnp.sin(t) - self.heatwave * jnp.exp(-((4 * (t - 70)) ** 2))
        return jnp.stack([r - x[0], self.speed * (x[0] - x[1])])


@pytest.mark.parametrize("model", [Seasons(0.8), Seasons(0.0, 5.0), Seasons(0.8, speed=1e6)])
def test_growth_that_depends_on_time(model):
    def field(t, x):
        r = 1 + model.amplitude * np.sin(t) - model.heatwave * np.exp(-((4 * (t - 70)) ** 2))
        return x * [r - x[0], model.speed * (x[0] - x[1])]

    times = [40, 72]
    settings = {"method": "LSODA", "rtol": 1e-11, "atol": 1e-13, "max_step": 0.1}
    exact = solve_ivp(field, (2, 72), [1, 1], t_eval=times, **settings).y.T
    out = hoi.simulate(model, [1, 1], times=times, t0=2)
    np.testing.assert_allclose(out.trajectory, exact, rtol=1e-6)
    np.testing.assert_allclose(out.growth[0], field(72, exact[-1])[0] / exact[-1, 0], atol=1e-5)
    assert out.steps < 20_000 and out.status != hoi.Status.CONVERGED


def test_a_forced_run_is_at_rest_only_at_its_end():
    out = hoi.simulate(Seasons(0.0, 5.0), [1, 1], times=[72, 200])
    assert (out.status, out.t) == (hoi.Status.CONVERGED, 200) and out.trajectory[0, 0] < 0.9
    with pytest.raises(ValueError, match="t_max or times"):
        hoi.simulate(Seasons(0.8))


def test_a_differentiable_trajectory_follows_time(float64):
    def log_abundance(amplitude):
        return jnp.log(hoi.solvers.trajectory(Seasons(amplitude), [1e-20, 0], [2.0])[0, 0])

    assert jax.jit(log_abundance)(0.5) == pytest.approx(np.log(1e-20) + 2 + (1 - np.cos(2)) / 2)


@pytest.mark.parametrize(
    "verb",
    [
        hoi.equilibrium,
        hoi.end_states,
        hoi.coexistence,
        hoi.subsets,
        hoi.remove_species,
        hoi.effective_matrix,
        lambda model: hoi.critical_strength([model] * 100),
        lambda model: hoi.equilibrium(hoi.Immigration(model, 0.1)),
        lambda model: hoi.solvers.fixed_point(model, np.ones(2)),
    ],
)
def test_verbs_that_need_equilibria_refuse_it(verb):
    with pytest.raises(TypeError, match="Seasons depends on time"):
        verb(Seasons(0.8))


def test_a_species_that_only_immigrants_keep_is_a_sink():
    def rivals(effect):
        return hoi.Immigration(hoi.LotkaVolterra([1, 1], [[-1, 0], [-effect, -1]]), 1e-6)

    with pytest.warns(RuntimeWarning, match="In 1 of 2 runs.*only because its immigrants"):
        out = hoi.simulate([rivals(0.99), rivals(1.01)])
    assert out.survivors.all() and out.sinks.tolist() == [[False, False], [False, True]]
    out = hoi.simulate([rivals(0.99), rivals(1.01)], extinct_below=1e-3)
    assert out.feasible.tolist() == [True, False] and not out.sinks.any()
    with pytest.raises(ValueError, match="none can be lost for good"):
        hoi.simulate(rivals(1.01), absorbing=True)
