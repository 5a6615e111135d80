import diffrax
import jax
import numpy as np
import pytest
from scipy.linalg import expm

import hoi_jax as hoi
from hoi_jax.solvers import trajectory

pytestmark = pytest.mark.usefixtures("float64")


def test_the_gradient_from_rest_in_any_unit_of_time():
    def final(r, T, c):
        return trajectory(hoi.LotkaVolterra(c * r[None], -c * np.eye(1)), [1], T[None] / c)[0, 0]

    slope = jax.jit(jax.grad(final))
    for T in (0.1, 1.0, 10.0, 100.0, 3000.0):
        for c in (1e-9, 1.0, 1e12):
            assert slope(1.0, T, c) == pytest.approx(1 - np.exp(-T), abs=1e-6)


def test_derivatives_at_rest_are_the_exponential_of_the_jacobian():
    def final(x0, A):
        model = hoi.LotkaVolterra(-A.sum(axis=1), A)
        return trajectory(model, x0, [20.0], adjoint=diffrax.ForwardMode())[0]

    sensitivity = jax.jit(jax.jacfwd(final))
    centre, saddle, fast_and_slow = (
        [[0, -2], [1, 0]],
        [[-1, -1.2], [-1.2, -1]],
        [[-50, 0], [1, -0.1]],
    )
    for A in np.array([centre, saddle, fast_and_slow]):
        np.testing.assert_allclose(sensitivity(np.ones(2), A), expm(20 * A), rtol=1e-4, atol=1e-4)


def test_running_out_of_steps_is_a_warning_also_under_jit():
    model, times = hoi.LotkaVolterra([1, -1], [[0, -1], [1, 0]]), np.array([0.1, 1000])

    def run(x0):
        return trajectory(model, x0, times, max_steps=16)

    for call in (run, jax.jit(run)):
        with pytest.warns(RuntimeWarning, match="max_steps = 16"):
            x = np.asarray(call(np.array([2.0, 1.0])))
        assert np.isnan(x).tolist() == [[False, False], [True, True]]


@pytest.mark.parametrize("solver", [diffrax.HalfSolver(diffrax.Kvaerno3()), diffrax.KenCarp4()])
def test_wrapped_and_split_solvers_follow_the_logistic(solver):
    x = trajectory(hoi.LotkaVolterra([1], [[-1]]), [0.1], [3.0], solver=solver)
    assert x[0, 0] == pytest.approx(1 / (1 + 9 * np.exp(-3)), rel=1e-4)


@pytest.mark.parametrize("solver", [diffrax.Euler(), diffrax.ShARK(), "Tsit5", diffrax.Tsit5])
def test_a_solver_that_cannot_work_is_named(solver):
    with pytest.raises(
        (TypeError, ValueError), match=r"(Euler|ShARK) is not an adaptive|got .*Tsit5"
    ):
        trajectory(hoi.LotkaVolterra([1], [[-1]]), [0.1], [3.0], solver=solver)
