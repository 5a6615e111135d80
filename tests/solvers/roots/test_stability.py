import numpy as np
import pytest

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
