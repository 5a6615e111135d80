"""Most communities here are padded to four species, so that they share their compiled code."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hoi_jax as hoi

R = np.array([1, 0.72, 1.53, 1.27])
ALPHA = np.array(
    [[1, 1.09, 1.52, 0], [0, 1, 0.44, 1.36], [2.33, 0, 1, 0.47], [1.21, 0.51, 0.35, 1]]
)
VANO = hoi.LotkaVolterra(R, -R[:, None] * ALPHA)
MAY_LEONARD = -np.array([[1, 0.8, 1.3], [1.3, 1, 0.8], [0.8, 1.3, 1]])


def padded(r, A, x0):
    n, rates, pairs, start = len(r), np.ones(4), -np.eye(4), np.zeros(4)
    rates[:n], pairs[:n, :n], start[:n] = r, A, x0
    return hoi.LotkaVolterra(rates, pairs), start


def attractor(model, x0=None, **settings):
    return hoi.attractor(model, x0, exponents=4, **settings)


def test_vanos_spectrum():
    found = attractor(VANO, window=40_000, rtol=1e-6)
    assert (found.kind, found.status) == ("chaos", hoi.Status.FLUCTUATING)
    spectrum = [0.0204, 0, -0.2749, -1.0290]
    assert (np.abs(found.lyapunov - spectrum) < 4 * found.lyapunov_error + 1e-4).all()
    assert found.lyapunov_error.max() < 1e-3 and np.isnan(found.period)
    assert found.lyapunov.sum() == pytest.approx(-1.283397, abs=2e-4)
    # Time averages obey the equilibrium's equations, and give the trace exactly.
    assert (np.abs(found.mean - np.linalg.solve(ALPHA, np.ones(4))) < 4 * found.mean_error).all()
    assert found.lyapunov.sum() == pytest.approx(-R @ found.mean, abs=1e-5)
    assert "chaos" in repr(found) and found.to_xarray().lyapunov.dims == ("exponent",)


def test_a_cycles_period_range_and_variation():
    def field(t, y):
        return [y[0] * (1 - y[1]), y[1] * (y[0] - 1), y[0] ** 2]

    def rising(t, y):
        return y[1] - 1

    rising.direction = 1
    exact = solve_ivp(field, (0, 20), [10, 1, 0], events=rising, rtol=1e-11, atol=1e-14)
    period, squares = exact.t_events[0][-1], exact.y_events[0][-1][2]
    found = attractor(*padded([1, -1], [[0, -1], [1, 0]], [10, 1]), transient=10, window=2000)
    assert found.kind == "cycle" and found.period == pytest.approx(period, rel=1e-4)
    assert found.lyapunov[0] <= found.lyapunov_error[0] < 0.01  # it is 0
    assert found.minimum[0] == pytest.approx(4.54206e-4, rel=1e-3)
    assert found.maximum[0] == pytest.approx(10, rel=1e-4)
    assert abs(found.mean[0] - 1) < found.mean_error[0] < 0.03
    assert abs(found.cv[0] - np.sqrt(squares / period - 1)) < found.cv_error[0] < 0.03
    assert found.survivors.tolist() == [True, True, False, False]


def test_a_damped_spiral_is_an_equilibrium():
    model, start = padded([1, -1], [[-0.01, -1], [1, 0]], [2, 1])
    assert hoi.simulate(model, start, t_max=1000).status == hoi.Status.FLUCTUATING
    found = attractor(model, start)
    assert (found.kind, found.status) == ("equilibrium", hoi.Status.CONVERGED)
    np.testing.assert_allclose(found.lyapunov, [-0.005, -0.005, np.nan, np.nan], rtol=1e-6)
    np.testing.assert_allclose(found.mean, [1, 0.99, 0, 0])
    slower = padded([1, -1], [[-1e-5, -1], [1, 0]], [2, 1])
    assert attractor(*slower, transient=10, window=1000).kind == "undecided"


@pytest.mark.parametrize("start", [[1, 1, 1], [0.1, 0.2, 0.3]])
@pytest.mark.parametrize("window", [200, None])
def test_a_heteroclinic_cycle_is_undecided(start, window):
    found = attractor(
        *padded([1, 1, 1], MAY_LEONARD, start), transient=window, window=window, rtol=1e-6
    )
    assert (found.kind, found.status) == ("undecided", hoi.Status.UNDECIDED)
    assert "heteroclinic" in repr(found)


def test_a_dying_species_adds_no_exponent_and_a_slow_one_prevents_a_verdict():
    def beside_a_cycle(rate):
        pairs = [[0, -1, 0], [1, 0, 0], [1, 0, 0]]
        return attractor(*padded([1, -1, rate - 1], pairs, [2, 1, 1]), transient=10, window=1000)

    found = beside_a_cycle(-0.05)
    assert found.kind == "cycle" and np.isnan(found.lyapunov).tolist() == [False, False, True, True]
    assert not found.survivors[2] and found.mean[2] == 0
    assert beside_a_cycle(-0.001).kind == "undecided"


def test_each_member_has_a_status_in_any_units():
    unit, pace = np.array([1e9, 1e-6, 1, 1e3]), 1e-5
    scaled = hoi.LotkaVolterra(pace * VANO.r, pace * VANO.A / unit)
    rivals, start = padded([1, 1], [[-1, -2], [-2, -1]], [1, 1])  # on a saddle's stable manifold
    mutualists = padded([1, 1], [[-1, 2], [2, -1]], [1, 1])[0]
    found = attractor([scaled, rivals, mutualists], [0.3 * unit, start, start], rtol=1e-6)
    assert found.kind.tolist() == ["chaos", "equilibrium", "undecided"]
    assert found.status[2] == hoi.Status.DIVERGED and np.isnan(found.mean[2]).all()
    assert abs(found.lyapunov[0, 0] - 0.0204 * pace) < 4 * found.lyapunov_error[0, 0]
    np.testing.assert_allclose(found.mean[0] / unit, np.linalg.solve(ALPHA, np.ones(4)), rtol=0.02)
    assert found.survivors[1].sum() == 1 and found.lyapunov[1, 0] == pytest.approx(-1)


def test_a_run_that_uses_up_its_steps_is_undecided():
    found = attractor(VANO, transient=10, max_steps=900)
    assert found.kind == "undecided" and found.steps == 900 and np.isnan(found.lyapunov).all()


class Seasonal(eqx.Module):
    beat: np.ndarray  # how much the amplitude varies, with a period that it does not share

    def growth(self, x, t):
        return 1 + 0.8 * (1 + self.beat * jnp.sin(t / 500**0.5)) * jnp.sin(t) - x


def test_a_forced_cycle_has_the_period_of_its_forcing():
    found = hoi.attractor(Seasonal(np.array(0.0)), [1], transient=50, window=200 * np.pi)
    assert found.kind == "cycle" and found.period == pytest.approx(2 * np.pi, rel=1e-6)
    assert [*found.lyapunov, *found.mean] == pytest.approx([-1, 1], rel=1e-5)


@pytest.mark.parametrize("transient", [50, 51, 52])
def test_a_lone_species_that_passes_one_abundance_regularly_need_not_be_on_a_cycle(transient):
    found = hoi.attractor(Seasonal(np.array(0.05)), [1], transient=transient, window=200 * np.pi)
    assert found.kind == "undecided"


@pytest.mark.parametrize(
    "settings", [{"exponents": 5}, {"exponents": 0}, {"window": 0}, {"max_windows": 0}]
)
def test_bad_settings_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        hoi.attractor(VANO, **settings)


@pytest.mark.slow
def test_frequencies_have_one_exponent_fewer():
    game = np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0]])
    models = [hoi.Replicator(game + np.eye(3)), hoi.Replicator(game)]  # the first is zero-sum
    found = hoi.attractor(models, [0.334, 0.333, 0.333], 3, transient=100, window=500)
    assert found.kind.tolist() == ["cycle", "equilibrium"]
    assert found.period[0] == pytest.approx(2 * np.pi * np.sqrt(3), rel=1e-4)
    np.testing.assert_allclose(
        found.lyapunov, [[0, 0, np.nan], [-1 / 3, -1 / 3, np.nan]], atol=1e-4
    )
