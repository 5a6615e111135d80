import numpy as np
import pytest
from scipy.stats import norm

import hoi_jax as hoi


def test_the_lines_are_bunins_closed_forms():
    # Where abundances diverge, the truncated normal has mean / spread = d, and w_k are its moments.
    d, rho = np.array([2, 1, 0.3, -0.3, -0.6, -0.3]), np.array([0, 0, 0, 0, 0.5, -0.5])
    w0 = norm.cdf(d)
    w1, w2 = d * w0 + norm.pdf(d), (1 + d**2) * w0 + d * norm.pdf(d)
    v = 1 + rho * w0 / w2
    lines = hoi.theory.phase_boundaries("sigma_A", mu_R=1, mu_A=-d / (v * w1), rho_A=rho)
    np.testing.assert_allclose(lines.unbounded, 1 / (v * np.sqrt(w2)), rtol=1e-4)
    np.testing.assert_allclose(lines.unstable, np.where(d < 0, 2**0.5 / (1 + rho), np.nan), 1e-8)


def test_a_phase_that_never_changes_or_has_changed_at_zero():
    lines = hoi.theory.phase_boundaries("sigma_A", mu_A=[4, -2] * 3, rho_A=[-1, 0] * 3)
    assert lines.unbounded[:2].tolist() == [np.inf, 0]
    np.testing.assert_array_equal(lines.unstable[:2], [np.inf, np.nan])


def test_what_is_sought_cannot_be_given():
    with pytest.raises(ValueError, match="give it no value"):
        hoi.theory.phase_boundaries("sigma_B", sigma_B=1)


def test_correlated_triples_change_the_mean_abundance_as_an_independent_solution_does():
    found = hoi.theory.cavity(1, mu_B=4, sigma_B=0.8, rho_B=[-0.5, 0])
    np.testing.assert_allclose(found.phi * found.mean, [0.38169, 0.39041], atol=5e-6)
