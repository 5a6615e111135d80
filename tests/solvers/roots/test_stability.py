import jax
import numpy as np
import pytest
from scipy.linalg import null_space

import hoi_jax as hoi
from hoi_jax.solvers.roots.stability import stability


def in_other_units(matrices, rng):
    """The same communities with time and every species rescaled, and the species reordered."""
    count, n, _ = matrices.shape
    units, order = 10 ** rng.uniform(-9, 12, (count, n)), rng.permutation(n)
    speed = 10 ** rng.uniform(-9, 12, (count, 1, 1))
    return (speed * units[:, :, None] * matrices / units[:, None, :])[:, order][:, :, order]


def test_a_slow_species_is_stable_for_every_verb():
    slow = np.diag([-1, -1e-14])
    model = hoi.LotkaVolterra([1, 1e-14], slow)
    assert hoi.spectrum(slow).stable
    assert hoi.equilibrium(model).stable
    assert hoi.subsets(model).stable.all()


@pytest.mark.parametrize("n", [2, 3, 6])
@pytest.mark.parametrize("sparse", [False, True])
def test_verdicts_known_from_a_lyapunov_function_hold_at_any_speeds_and_in_any_units(n, sparse):
    # For any positive diagonal D, D A is stable if A + A' is negative definite, and neutral if
    # it is zero. Reversing one row of a stable D A gives its determinant the wrong sign.
    rng = np.random.default_rng(n)
    G = rng.normal(size=(300, n, n)) * (rng.random((300, n, n)) < (0.3 if sparse else 1))
    speeds = 10 ** rng.uniform(-14, 0, (300, n, 1))
    neutral = speeds * (G - G.mT)
    damped = neutral - speeds * (np.eye(n) + 0.1 * G @ G.mT)
    saddle = damped * np.where(np.arange(n) == 0, -1, 1)[:, None]
    for matrices, expected in [(damped, True), (neutral, False), (saddle, False)]:
        assert (stability(matrices).stable == expected).all()
        assert (stability(in_other_units(matrices, rng)).stable == expected).all()


def test_a_zero_eigenvalue_is_not_stable_and_a_defective_negative_one_is():
    rng = np.random.default_rng(0)
    flows = rng.random((200, 4, 4))
    conserving = flows - np.eye(4) * flows.sum(axis=1, keepdims=True)
    assert not stability(in_other_units(conserving, rng)).stable.any()
    chain = np.diag([-1, -1e-14, -1e-14, -1e-14]) + np.diag([1, 1e-14, 1e-14], 1)
    assert stability(in_other_units(np.tile(chain, (50, 1, 1)), rng)).stable.all()


def test_the_leading_eigenvalue_and_its_gradient_through_the_equilibrium(float64):
    # Two rivals rest at 1 / (1 + a), where the eigenvalues are -1 and (a - 1) / (a + 1).
    def leading(a):
        model = hoi.LotkaVolterra(1, -np.eye(2) - a * (1 - np.eye(2)))
        return hoi.solvers.leading_eigenvalue(model, hoi.solvers.fixed_point(model, [1, 1])[0])

    a = np.array([0.5, 2.0])
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(leading)))(a)
    np.testing.assert_allclose([value, slope], [(a - 1) / (a + 1), 2 / (a + 1) ** 2], rtol=1e-9)


@pytest.mark.parametrize("x", [[0.2, 0.5, 0.3], [0.6, 0, 0.4]])
def test_the_leading_eigenvalue_on_the_simplex_agrees_with_differences(x, float64):
    A = np.random.default_rng(0).normal(0, 0.3, (3, 3))

    def field(x):
        return x * (A @ x - x - x @ (A @ x - x))

    basis = null_space(np.ones((1, 3)))
    jacobian = np.array([field(x + h) - field(x - h) for h in 1e-6 * basis.T]) @ basis / 2e-6
    found = jax.jit(hoi.solvers.leading_eigenvalue)(hoi.Replicator(A), np.array(x))
    assert found == pytest.approx(np.linalg.eigvals(jacobian).real.max(), abs=1e-8)
