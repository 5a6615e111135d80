import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hoi_jax as hoi
from hoi_jax.solvers.roots.newton import newton


def test_the_line_search_and_the_limit_on_distance(float64):
    # Undamped, Newton's method for arctan diverges from beyond 1.39.
    def f(x):
        return jnp.arctan(x - 5)

    def solve(start, **options):
        def linearise(x):
            return f(x), jnp.diag(1 / (1 + (x - 5) ** 2)), 2 * x

        x0 = jnp.array([start])
        return newton(linearise, x0, scale=jnp.ones(1), max_iterations=30, **options)

    assert not solve(7.0).converged
    damped = solve(7.0, residual=f)
    assert damped.converged
    np.testing.assert_allclose([damped.x, damped.linearisation[2]], [[5], [10]], rtol=1e-13)
    limited = solve(6.0, max_distance=0.5)
    assert (limited.converged, limited.iterations) == (False, 1)


def test_a_root_has_its_first_and_second_derivatives(float64):
    def root(r):  # of r - x^2
        model = hoi.LotkaVolterra(r[None], [[0.0]], [[[-1.0]]])
        return hoi.solvers.fixed_point(model, [1.0])[0][0]

    slope, curvature = jax.jit(jax.value_and_grad(jax.grad(root)))(4.0)
    assert (slope, curvature) == pytest.approx((1 / 4, -1 / 32))
