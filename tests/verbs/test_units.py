"""Communities whose answers are known, in units far from 1."""

import numpy as np
import pytest

import hoi_jax as hoi
from hoi_jax import LotkaVolterra as LV
from hoi_jax import Status

ONE_WAY = np.array([[-1, -0.5, 0], [0, -1, 0], [0, 0, -1]])  # loses a species at a strength of 4


@pytest.mark.parametrize("c", [1e9, 1, 0.01, 1e-5])
def test_the_critical_strength_does_not_depend_on_the_unit_of_time(c):
    found = hoi.critical_strength(LV([c] * 3, c * ONE_WAY))
    assert found.value == pytest.approx(4, rel=0.01) and np.isnan(found.long_run_value)


@pytest.mark.parametrize("method", ["auto", "bisection"])
@pytest.mark.parametrize(("c", "biased"), [(0.01, 6.86), (1e-5, 417_527)])
def test_a_short_t_max_is_honoured_and_its_bias_is_told(c, biased, method):
    with pytest.warns(RuntimeWarning, match="t_max is too short"):
        found = hoi.critical_strength(LV([c] * 3, c * ONE_WAY), method=method, t_max=1e4)
    assert found.value == pytest.approx(biased, rel=0.01)
    assert found.long_run_value == pytest.approx(4, rel=0.01) and "too short" in repr(found)


def test_the_critical_strength_does_not_depend_on_the_unit_of_abundance():
    A = np.array([[-1, -0.2, -1], [-1.5, -1, 0], [1, 0, -0.1]])
    values = [
        hoi.critical_strength(LV([1, 1, -0.2], A / K), bracket=(1, 100)).value
        for K in (1, 0.1, 0.001, np.array([1e9, 1e-6, 3]))
    ]
    assert np.isfinite(values[0]) and values == pytest.approx([values[0]] * 4, rel=0.006)


@pytest.mark.parametrize("c", [1e-7, 1e7])
def test_coexistence(c):
    assert hoi.coexistence(LV([c, c], c * np.array([[-1, -0.5], [-1.5, -1]]))).phi == 0.5


@pytest.mark.parametrize("K", [1, 1000, 1e-9])
def test_end_states(K):
    assert hoi.end_states(LV([1, 2], np.array([[-1, -2], [-4, -2]]) / K)).count == 2


@pytest.mark.parametrize("K", [1, 10, 1e12])
def test_obligate_mutualists_start_where_they_can_live(K):
    B = np.zeros((2, 2, 2))
    B[0, 0, 0] = B[1, 1, 1] = -1 / K**2
    out = hoi.simulate(LV(-0.2, np.array([[0, 1.2], [1.2, 0]]) / K, B))
    np.testing.assert_allclose(out.x, [K, K])


@pytest.mark.parametrize("K", [1, 1e-3, 1e9])
def test_a_food_chain(K):
    out = hoi.simulate(LV([1, -0.2, -0.1], np.array([[-1, -1, 0], [1, 0, -1], [0, 1, 0]]) / K))
    assert out.status == Status.CONVERGED
    np.testing.assert_allclose(out.x / K, [0.9, 0.1, 0.7])


@pytest.mark.parametrize("c", [1, 1e-5])
def test_a_game_with_small_payoffs(c):
    payoffs = c * np.array([[-2, 2], [0, 1]])
    for game in (hoi.Replicator(payoffs + np.eye(2)), hoi.Replicator(payoffs, self_regulation=0)):
        assert hoi.simulate(game, [0.9, 0.1], t_max=1e3 / c).x[0] == pytest.approx(1 / 3)


def test_a_rest_below_the_default_threshold_is_told():
    with pytest.warns(RuntimeWarning, match="below the default extinction threshold"):
        out = hoi.simulate(hoi.Replicator([[0, 1e-6], [1, 0]], self_regulation=0), t_max=1e12)
    assert out.x[0] == pytest.approx(1e-6, rel=1e-3) and not out.survivors[0]
