import jax
import numpy as np
import pytest
from scipy.linalg import null_space

import hoi_jax as hoi


def assert_same_spectrum(found, expected):
    np.testing.assert_allclose(np.poly(found), np.poly(expected), atol=1e-8)


def test_pairwise_equilibria_are_the_linear_solutions_feasible_or_not():
    A = np.random.default_rng(0).normal(0, 0.5, (20, 3, 3)) - np.eye(3)
    found = hoi.equilibrium(hoi.LotkaVolterra(1, A))
    x = np.linalg.solve(A, -np.ones((20, 3, 1)))[..., 0]
    spectra = np.linalg.eigvals(x[..., None] * A)
    np.testing.assert_allclose(found.x, x, rtol=1e-9)
    np.testing.assert_array_equal(found.feasible, (x > 0).all(axis=1))
    np.testing.assert_array_equal(found.stable, (spectra.real < 0).all(axis=1))
    np.testing.assert_allclose(found.eigenvalues[:, 0].real, spectra.real.max(axis=1), atol=1e-8)
    assert 0 < found.feasible.sum() < 20


def test_the_replicators_spectrum_is_on_the_simplex():
    model = hoi.random_replicator(5, gamma=0.3)[0]
    found, C = hoi.equilibrium(model), np.asarray(model.C)

    def field(x):
        fitness = C @ x @ x @ x - x
        return x * (fitness - x @ fitness)

    assert found.x.sum() == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(field(found.x), 0, atol=1e-14)
    basis = null_space(np.ones((1, 5)))
    slopes = [(field(found.x + h) - field(found.x - h)) / 2e-6 for h in 1e-6 * basis.T]
    assert_same_spectrum(found.eigenvalues, np.linalg.eigvals(slopes @ basis))


def test_a_centre_is_not_stable_and_a_missing_species_gives_its_invasion_rate():
    A = [[0, -0.02, 0], [0.02, 0, 0], [0, -0.1, -1]]
    found = hoi.equilibrium(hoi.LotkaVolterra([0.1, -0.4, 0.2], A), [1, 1, 0])
    np.testing.assert_allclose(found.x, [20, 5, 0])
    assert_same_spectrum(found.eigenvalues, [0.2j, -0.2j, -0.3])
    assert not found.stable


def test_no_solution_is_a_status():
    found = hoi.equilibrium(hoi.LotkaVolterra([1], [[-1]], [[[[1]]], [[[-2]]]]))
    assert list(found.status) == [hoi.Status.NO_SOLUTION, hoi.Status.CONVERGED]
    np.testing.assert_allclose(found.x[:, 0], [np.nan, 0.5])
    assert list(found.feasible) == list(found.stable) == [False, True]


def test_the_pure_functions_jit_vmap_and_grad(float64):
    def model(harm):
        return hoi.LotkaVolterra(1, -np.eye(2) - harm * np.eye(2, k=1))

    def derivative(function):
        return jax.jit(jax.vmap(jax.grad(function)))(harms)

    harms, x0 = np.array([0.25, 0.5]), np.ones(2)
    np.testing.assert_allclose(
        derivative(lambda h: hoi.solvers.fixed_point(model(h), x0)[0][0]), -1
    )
    slopes = derivative(lambda h: hoi.solvers.threshold(model(h), x0))
    np.testing.assert_allclose(slopes, -2 / harms**3, rtol=1e-6)

    def logistic(h):
        return (1 - h) / (1 - h * np.exp(-(1 - h) * 2))

    slopes = derivative(lambda h: hoi.solvers.trajectory(model(h), x0, np.array([2.0]))[0, 0])
    np.testing.assert_allclose(
        slopes, (logistic(harms + 1e-6) - logistic(harms - 1e-6)) / 2e-6, 1e-4
    )


def test_long_steps_from_a_rare_start_overflow_neither_value_nor_gradient(float64):
    def final(a):
        return hoi.solvers.trajectory(hoi.LotkaVolterra(1, -a * np.eye(1)), [1e-12], [60.0])[0, 0]

    a = np.linspace(0.1, 10, 50)
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(final)))(a)
    np.testing.assert_allclose([value, slope], [1 / a, -1 / a**2], rtol=1e-3)
    simulated = hoi.simulate(hoi.LotkaVolterra(1, -a[:, None, None]), [1e-12], times=[60])
    np.testing.assert_allclose(simulated.x[:, 0], 1 / a, rtol=1e-5)
