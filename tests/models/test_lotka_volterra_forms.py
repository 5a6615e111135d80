import itertools

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hoi_jax as hoi

N = 4
RNG = np.random.default_rng(0)
r, x = RNG.uniform(0.5, 1.5, (2, N))
A, B = 0.3 * RNG.normal(size=(N, N)) - np.eye(N), 0.2 * RNG.normal(size=(N, N, N))


def between(value, a, b):
    return sorted([value, a, b])[1]


# The effect of j on i per head of j, written entry by entry.
FORMS = {
    "saturating": (
        hoi.Saturating(r, A, B, h=3),
        lambda i, j: A[i, j] + sum(B[i, j, k] * x[k] / (1 + 3 * x[j] * x[k]) for k in range(N)),
    ),
    "cubic": (hoi.Cubic(r, A, B), lambda i, j: A[i, j] * (x[i] if i == j else 1) + B[i, j] @ x),
    "text": (hoi.Constrained(r, A, B), lambda i, j: between(A[i, j] + B[i, j] @ x, 0, 2 * A[i, j])),
    "code": (
        hoi.Constrained(r, A, B, version="code"),
        lambda i, j: between(A[i, j] + (i != j) * (B[i] @ x).sum(), 0, 2 * A[i, j]),
    ),
    "immigration": (
        hoi.Immigration(hoi.LotkaVolterra(r, A, B), 0.1),
        lambda i, j: A[i, j] + B[i, j] @ x + (i == j) * 0.1 / x[i] ** 2,
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_growth_and_jacobian(form, float64):
    model, effect = FORMS[form]
    expected = r.copy()
    for i, j in itertools.product(range(N), repeat=2):
        expected[i] += effect(i, j) * x[j]
    growth = jax.jit(lambda x: model.growth(x))
    np.testing.assert_allclose(growth(x), expected, rtol=1e-12)
    differences = [(growth(x + step) - growth(x - step)) / 2e-6 for step in 1e-6 * np.eye(N)]
    jacobian = jax.jit(lambda x: model.jacobian(x))(x)
    np.testing.assert_allclose(jacobian, np.transpose(differences), atol=1e-8)


def test_extra_parameters_are_batch_axes():
    assert hoi.Saturating(r, A, np.stack([B, B]), h=[[0], [1], [2]]).h.shape == (3, 2)
    opened = hoi.Immigration(hoi.Cubic(r, A, B), np.ones((3, N)))
    assert all(len(leaf) == 3 for leaf in jax.tree.leaves(opened))


def test_absent_species_arrive_only_if_they_immigrate():
    rates, times = np.array([1e-3, 1e-3, 0]), np.linspace(0, 40, 21)
    growth, pairs = np.array([1.0, -1, 1]), -np.eye(3) - 0.1
    model = hoi.Immigration(hoi.LotkaVolterra(growth, pairs), rates)
    exact = solve_ivp(
        lambda t, x: x * (growth + pairs @ x) + rates,
        (0, 40),
        np.zeros(3),
        t_eval=times,
        rtol=1e-11,
        atol=1e-16,
    ).y.T
    out = hoi.simulate(model, np.zeros(3), times=times)
    np.testing.assert_allclose(out.trajectory, exact, rtol=1e-4, atol=1e-14)
    assert out.status == hoi.Status.CONVERGED and out.x[2] == 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hoi.Saturating(r, A, B, h=-1), "h must be at least 0"),
        (lambda: hoi.Saturating(r, A, None, h=1), "B are required"),
        (lambda: hoi.Saturating(r, A, hoi.Dense(np.ones((N,) * 4), 4), h=1), "order 3"),
        (lambda: hoi.Constrained(r, A, hoi.Dense(np.ones((N,) * 4), 4)), "order 3"),
        (lambda: hoi.Constrained(r, A, B, version="cod"), "Did you mean 'code'"),
        (lambda: hoi.Constrained(r, A, hoi.LotkaVolterra(r, A, B).B), "original array"),
        (lambda: hoi.Immigration(hoi.Replicator(A), 0.1), "must sum to 1"),
        (lambda: hoi.Immigration(hoi.LotkaVolterra(r, A), -1), "rate must be at least 0"),
        (lambda: hoi.Immigration(hoi.LotkaVolterra(r, A), [1, 2]), "rate has 2"),
    ],
)
def test_bad_models(build, message):
    with pytest.raises(ValueError, match=message):
        build()
