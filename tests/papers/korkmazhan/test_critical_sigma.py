import math

import numpy as np
import pytest

from hoi_jax.theory import closed_form_sigma, critical_sigma, threshold_diversity

N, R = np.geomspace(1, 1e9, 19)[:, None], np.array([0.01, 3000, 1e6])
RHO = np.linspace(-0.95, 0.95, 7)[:, None, None]


@pytest.mark.parametrize(
    ("model", "coefficients", "options"),
    [
        ("M_1", (1,), {"connectance": 0.3}),
        ("M_c", (1,), {"rho": RHO}),
        ("M_2", (1, 1), {}),
        ("M_2", (1, 0.01), {"beta": 0.01}),
        ("M_3", (1, 1, 1), {}),
        ("M_inf", "geometric", {}),
        ("M_E", "exponential", {}),
        ("M_c,-2", (1, -1), {"rho": RHO}),
    ],
)
def test_the_general_routine_gives_every_closed_form(model, coefficients, options):
    shared = {name: value for name, value in options.items() if name != "beta"}
    general = critical_sigma(N, R, coefficients, **shared)
    np.testing.assert_allclose(general, closed_form_sigma(model, N, R, **options), rtol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "value"),
    [
        ((400, 1000), 50),
        ((400, 1000, "geometric"), 14.2857),
        ((400, 1000, (1, 1, 1)), 18.2314),
        ((1e4, 3000, (1, -1), -0.5), 34.9603),
        ((5e4, 3000, (1, -1), 0.5), 9.5570),
    ],
)
def test_reference_values(arguments, value):
    assert critical_sigma(*arguments) == pytest.approx(value, abs=5e-5)


def test_long_polynomials_tend_to_their_series():
    factorials = [1 / math.factorial(p) for p in range(1, 30)]
    for coefficients, model in [([1] * 80, "M_inf"), (factorials, "M_E")]:
        expected = closed_form_sigma(model, 400, 1000)
        assert critical_sigma(400, 1000, coefficients) == pytest.approx(expected, rel=1e-9)


def test_random_polynomials_just_touch_zero_on_their_ellipse():
    rng, angle = np.random.default_rng(0), np.linspace(0, np.pi, 50_001)
    for rho in [*rng.uniform(-1, 1, 10), *[-0.999, -0.95, 0.95, 0.999] * 5]:
        coefficients, level = rng.normal(size=rng.integers(1, 14)), 10 ** rng.uniform(-2, 2)
        u = critical_sigma(100, 100 * level, coefficients, rho) / 10
        around = angle
        for _ in range(2):  # the second pass looks closely at the best point of the first
            edge = u * (np.exp(1j * around) + rho * np.exp(-1j * around))
            heights = np.polyval([*coefficients[::-1], 0], edge).real
            around = around[heights.argmax()] + 1e-4 * (angle - np.pi / 2)
        assert heights.max() == pytest.approx(level, rel=1e-6)


def test_the_pieces_join_at_the_threshold_diversity():
    rho = RHO.ravel()
    joins = threshold_diversity(3000, rho)
    gamma = 1 / (2 * (1 + ((1 - rho) / (1 + rho)) ** 2))
    for side in (1 - 1e-12, 1 + 1e-12):
        sigma = closed_form_sigma("M_c,-2", side * joins, 3000, rho=rho)
        np.testing.assert_allclose(sigma, gamma * np.sqrt(joins) / (1 + rho), rtol=1e-7)


def test_some_matrices_are_never_unstable():
    assert critical_sigma(100, 1, rho=-1) == np.inf  # every eigenvalue of G is imaginary
    assert critical_sigma(100, 26, (1, -1), rho=1) == np.inf  # z - z^2 is at most 1/4
    assert critical_sigma(100, 24, (1, -1), rho=1) == pytest.approx(2)


def test_neither_overflow_nor_a_narrow_peak_misleads_the_search():
    assert critical_sigma(1, 2400, (1, -1e-4), rho=1) == pytest.approx(2000)
    assert critical_sigma(1, 1, (1, *[0] * 18, -1), rho=1) == np.inf
    assert critical_sigma(1, 2.0**20, (*[0] * 19, -1)) == pytest.approx(2)


def test_a_series_that_diverges_is_unstable():
    assert critical_sigma(100, 1000, "geometric", rho=-0.5) == pytest.approx(10 / 1.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: critical_sigma(100, -1), "self_regulation must be above 0"),
        (lambda: critical_sigma(100, 1, (0, 0)), "not all zero"),
        (lambda: critical_sigma(100, 1, "exp"), "must be one of"),
        (lambda: critical_sigma(100, 1, rho=[0, 2]), r"rho must be at most 1, but entry \[1\]"),
        (lambda: closed_form_sigma("M_3", 100, 1, rho=0.5), "has no rho"),
        (lambda: closed_form_sigma("M_3", 100, 1, beta=0.5), "has no beta"),
        (lambda: closed_form_sigma("M3", 100, 1), "Did you mean 'M_3'"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
