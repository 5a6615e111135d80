import itertools

import jax
import numpy as np
import pytest

import hoi_jax as hoi
from hoi_jax.tensors import monomials, pack

pytestmark = pytest.mark.usefixtures("float64")


def by_loops(dense, x):
    total = np.zeros(len(x))
    for index in np.ndindex(dense.shape):
        total[index[0]] += dense[index] * x[list(index[1:])].prod()
    return total


def layouts(dense):
    entries = np.array(list(np.ndindex(dense.shape)))
    return [
        hoi.Dense(dense, dense.ndim),
        pack(dense, dense.ndim),
        hoi.Sparse(entries, dense.ravel(), len(dense)),
    ]


@pytest.mark.parametrize(("order", "n"), [(2, 4), (3, 1), (3, 4), (3, 15), (4, 8), (5, 3), (6, 2)])
def test_every_layout_contracts_and_differentiates_like_plain_loops(order, n):
    rng = np.random.default_rng(order)
    dense, x = rng.standard_normal((n,) * order), rng.random(n)
    slopes = np.transpose(
        [(by_loops(dense, x + h) - by_loops(dense, x - h)) / 2e-6 for h in 1e-6 * np.eye(n)]
    )
    for tensor in layouts(dense):
        value, jacobian = jax.jit(lambda t: (t.contract(x), t.jacobian(x)))(tensor)
        np.testing.assert_allclose(value, by_loops(dense, x), atol=1e-12)
        np.testing.assert_allclose(jacobian, slopes, atol=1e-7)
        np.testing.assert_allclose(by_loops(np.asarray(tensor), x), by_loops(dense, x), atol=1e-12)


@pytest.mark.parametrize(("order", "n"), [(3, 50), (4, 18), (5, 11)])
def test_a_large_packed_jacobian_and_its_derivative_match_the_dense_sums(order, n):
    rng = np.random.default_rng(n)
    dense, x = rng.standard_normal((n,) * order), rng.random(n)
    expected = sum(np.moveaxis(dense, axis, 1) for axis in range(1, order))
    for _ in range(order - 2):
        expected = expected @ x
    jacobian, along_x = jax.jit(lambda t: jax.jvp(t.jacobian, (x,), (x,)))(pack(dense, order))
    np.testing.assert_allclose(jacobian, expected, atol=1e-10)
    np.testing.assert_allclose(along_x, (order - 2) * expected, atol=1e-10)  # Euler's theorem


@pytest.mark.parametrize(("n", "degree"), [(1, 3), (4, 1), (5, 3), (3, 4)])
def test_monomials_are_the_multisets_with_their_orderings(n, degree):
    factors = monomials.factors(n, degree)
    multisets = list(itertools.combinations_with_replacement(range(n), degree))
    assert sorted(map(tuple, factors)) == multisets
    orderings = [len(set(itertools.permutations(row))) for row in factors]
    np.testing.assert_array_equal(monomials.multiplicities(n, degree), orderings)
    np.testing.assert_array_equal(monomials.position(factors[:, ::-1], n), range(len(factors)))


def test_packing_is_the_same_traced_threaded_and_one_member_at_a_time():
    dense = np.random.default_rng(0).standard_normal((2, 150, 8, 8, 8, 8))
    packed = pack(dense, 4)
    assert packed.values.shape == (2, 150, 8, 120)
    np.testing.assert_allclose(
        jax.jit(lambda d: pack(d, 4).values)(dense), packed.values, atol=1e-13
    )
    np.testing.assert_array_equal(pack(dense[1, 149], 4).values, packed.values[1, 149])


@pytest.mark.parametrize(
    ("indices", "message"),
    [([[0, 1, 3]], r"entry \[0, 2\] is 3"), ([[0, -1, 1]], "from 0 to 2"), ([0, 1, 2], "shape")],
)
def test_sparse_indices_are_checked(indices, message):
    with pytest.raises(ValueError, match=message):
        hoi.Sparse(indices, [1.0], 3)
