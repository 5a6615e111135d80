"""Trajectories and their derivatives, against SciPy and finite differences."""

import jax
import numpy as np
from scipy.integrate import solve_ivp

from hoi_jax.fitting.predictors import Series


def test_a_diluted_series_and_its_derivatives(float64):
    x0, factor, added = np.array([0.1, 0.5]), np.array([0.2, 1]), np.array([0.05, 0])
    theta = np.array([[1, -1, -0.4, 0, -0.3, 0.1], [0.6, 0.2, -1, -0.2, 0, 0]])

    def by_scipy(params):
        def field(t, x):
            return x * (params[:12].reshape(2, 6) @ [1, *x, x[0] ** 2, x.prod(), x[1] ** 2])

        def after(duration, x):
            return solve_ivp(field, (0, duration), x, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]

        return np.log(after(1.5, factor * after(2, x0 * np.exp(params[12:])) + added))

    events = np.array([[1, 1], factor, [1, 1]]), np.array([[0, 0], added, [0, 0]])
    where, unit = (np.array([2, 2]), np.array([0, 1])), np.zeros(3, int)
    series = Series(
        where, unit, np.array(True), x0[None], (2, 6), 3, np.array([0, 2, 1.5]), *events
    )
    params = np.append(theta, [0.1, -0.2])
    found = jax.jit(Series.linearise)(series, params, np.ones(1, bool), 0, 1e-8)
    slopes = [(by_scipy(params + h) - by_scipy(params - h)) / 2e-5 for h in 1e-5 * np.eye(14)]
    np.testing.assert_allclose(found.values, by_scipy(params), atol=1e-6)
    derivatives = np.hstack([leaf[-1] for leaf in found.sensitivities])
    np.testing.assert_allclose(derivatives, np.transpose(slopes), atol=1e-5)
