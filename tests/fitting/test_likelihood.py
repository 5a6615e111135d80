"""The censored likelihood, against SciPy's normal distribution."""

import numpy as np
from scipy import stats

from hoi_jax.fitting.likelihood import misfit


def test_a_censored_misfit_and_its_derivatives_hold_far_into_the_tails(float64):
    residuals, sd, h = np.array([-20, -1, 0, 0.3, 4, 12, 13, 200.0]), 0.5, 1e-3
    below, at, above = (-(sd**2) * stats.norm.logcdf(-(residuals + d) / sd) for d in (-h, 0, h))
    found = misfit(residuals, np.ones(8, bool), np.array(sd**2))
    expected = [2 * at, (above - below) / (2 * h), (above - 2 * at + below) / h**2]
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=1e-9)
