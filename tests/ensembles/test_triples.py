import itertools

import numpy as np
import pytest

import hoi_jax as hoi

N = 12


def effects(rho_B, **options):
    """For each member and triple, the three effects of a pair on the third species."""
    ensemble = hoi.random_lotka_volterra(N, mu_B=2, sigma_B=0.5, size=40, rho_B=rho_B, **options)
    B = -np.asarray(ensemble[:].B.to_dense())
    b = B + B.swapaxes(2, 3)
    i, j, k = np.array(list(itertools.combinations(range(N), 3))).T
    return np.stack([b[:, i, j, k], b[:, j, i, k], b[:, k, i, j]]).reshape(3, -1)


@pytest.mark.parametrize("rho_B", [-0.5, -0.2, 0, 0.6, 1])
def test_a_triples_terms_have_the_mean_variance_and_correlation_asked_for(rho_B):
    z = (effects(rho_B) - 2 * 2 / N**2) / (np.sqrt(2) * 0.5 / N)
    error = z.shape[1] ** -0.5
    np.testing.assert_allclose(z.mean(axis=1), 0, atol=4 * error)
    np.testing.assert_allclose(np.cov(z), rho_B + (1 - rho_B) * np.eye(3), atol=6 * error)


def test_every_form_has_the_same_correlated_terms():
    np.testing.assert_allclose(effects(0.6, form="constrained"), effects(0.6), atol=1e-12)


def test_coexistence_compares_with_the_theory_for_that_correlation():
    statistics = {"n_species": 4, "sigma_R": 0.5, "mu_B": 4, "sigma_B": 0.5, "rho_B": -0.5}
    assert statistics.items() <= hoi.random_lotka_volterra(**statistics).cavity_parameters().items()


@pytest.mark.parametrize("options", [{"rho_B": -0.6}, {"rho_B": 0.5, "distribution": "uniform"}])
def test_an_impossible_correlation_is_refused(options):
    with pytest.raises(ValueError, match="rho_B"):
        hoi.random_lotka_volterra(5, sigma_B=1, **options)
