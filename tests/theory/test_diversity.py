import numpy as np
import pytest

import hoi_jax as hoi


def test_the_bounds_are_the_roots_of_equation_2():
    rng = np.random.default_rng(0)
    alpha, beta, gamma = 10 ** rng.uniform([-4, -2, -1], [-1, 0.2, 3], (200, 3)).T
    bounds = hoi.theory.diversity_bounds(alpha, beta, gamma)
    for k in range(200):
        roots = np.sort(np.roots([alpha[k], beta[k] - 1, gamma[k]]))
        found = [bounds.n_min[k], bounds.n_max[k]]
        if np.isreal(roots).all() and roots[0] > 0:
            np.testing.assert_allclose(found, roots)
            np.testing.assert_allclose(
                hoi.theory.effective_radius(found, alpha[k], beta[k], gamma[k]), 1
            )
        else:
            assert bounds.status[k] == hoi.Status.NO_SOLUTION and np.isnan(found).all()
    assert 20 < (bounds.status == hoi.Status.CONVERGED).sum() < 180


def test_limits():
    assert hoi.theory.diversity_bounds(0.1)[:2] == (0, 10)
    assert hoi.theory.diversity_bounds(0, gamma=7)[:2] == (7, np.inf)
    alpha = 0.5 / np.sqrt(1000)
    np.testing.assert_allclose(hoi.theory.diversity_bounds(alpha, 0, 1000 * alpha)[:3], 1000**0.5)


def test_full_tensors_give_the_variance_of_a_sampled_effective_matrix():
    n, rng = 60, np.random.default_rng(0)
    B = rng.normal(size=(n, n, n))
    sampled = np.sqrt(n) * ((B.sum(1) + B.sum(2)) / n).std()
    assert hoi.theory.effective_radius(n, beta=1, full_tensors=True) == pytest.approx(sampled, 0.04)


def test_the_feasible_strength_is_near_direct_integration_at_20_species():
    integrated = [0.00580, 0.100, 1.61]
    np.testing.assert_allclose(hoi.theory.feasible_strength(20, [2, 3, 4]), integrated, rtol=0.12)


def test_a_negative_variance_is_refused():
    with pytest.raises(ValueError, match="gamma must be at least 0"):
        hoi.theory.diversity_bounds(0.1, gamma=[1, -1])
