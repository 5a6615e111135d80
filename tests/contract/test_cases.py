"""What users rely on in any community: its members, its wrappers, indexing and `replace`."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hoi_jax as hoi
from hoi_jax.models.adapter import as_model, scales_on_host
from tests.contract.communities import MODELS, PAIRWISE, WRAPPERS, A, B, R

X = np.array([0.2, 0.3, 0.5])
BUILT_IN = [name for name, members in MODELS.items() if not isinstance(members, list)]


def test_a_slice_and_a_member_replay_the_ensemble():
    ensemble = hoi.random_lotka_volterra(5, mu_R=1, mu_A=8, sigma_A=0.5, size=40)
    whole = hoi.simulate(ensemble)
    assert len(np.unique(whole.survivors, axis=0)) > 3  # so the starts decide
    np.testing.assert_array_equal(hoi.simulate(ensemble[:]).x, whole.x)
    np.testing.assert_array_equal(hoi.simulate(ensemble[7]).x, whole.x[7])


def test_a_slice_has_the_ensembles_critical_strength():
    ensemble = hoi.random_lotka_volterra(5, mu_A=2, sigma_A=0.3, size=40)
    whole, sliced = hoi.critical_strength(ensemble), hoi.critical_strength(ensemble[:])
    assert sliced.value == whole.value == pytest.approx(0.738, rel=0.01)


def test_negligible_higher_orders_leave_a_replicators_effective_matrix():
    pairs = np.array([[0, 0.5, 0], [0, 0, 0.2], [0.1, 0, 0]])
    ensemble = hoi.random_higher_order(hoi.Replicator(pairs), beta=1e-30, size=1)
    np.testing.assert_allclose(hoi.effective_matrix(ensemble)[0], pairs - np.eye(3), atol=1e-12)


@pytest.mark.parametrize("verb", [hoi.remove_species, hoi.subsets])
def test_immigration_is_noticed_under_a_wrapper(verb):
    member = hoi.random_higher_order(hoi.Immigration(PAIRWISE[0], [0, 0, 0.1]), beta=0.01)[0]
    with pytest.raises(ValueError, match="With immigration no species stays absent"):
        verb(member)


@pytest.mark.filterwarnings("ignore:Marked.jacobian")
def test_a_plain_modules_own_jacobian_is_used():
    class Marked(eqx.Module):
        n_species = 2

        def growth(self, x):
            return 1 - x

        def jacobian(self, x):
            return jnp.full((2, 2), 7.0)

    np.testing.assert_array_equal(hoi.effective_matrix(Marked()), 7)


def test_tensors_have_a_shape_and_entries():
    symmetric = (B + B.swapaxes(-1, -2)) / 2
    rows = np.argwhere(np.ones((3, 3, 3)))
    sparse = hoi.Sparse(rows, B.reshape(2, -1), 3)
    for given, array in [(B, symmetric), (hoi.Dense(B, 3), B), (sparse, B)]:
        batch = hoi.LotkaVolterra(R, A, given)
        assert (batch.B.shape, batch[0].B.shape) == ((2, 3, 3, 3), (3, 3, 3))
        assert batch[1].B[0, 1, 1] == pytest.approx(B[1, 0, 1, 1])
        for index in [1, (..., 0), (0, -1, slice(1, None)), ([1, 0], 2), (None, 0), B > 0]:
            np.testing.assert_allclose(batch.B[index], array[index])
        with pytest.raises(IndexError):
            batch.B[0, 3]


def test_a_batch_is_indexed_like_an_array():
    r = np.arange(1.0, 25).reshape(4, 2, 3)
    batch = hoi.LotkaVolterra(r, A, B)
    assert (len(batch), len(batch[0]), len(list(batch))) == (4, 2, 4)
    for index in [-1, (2, 1), slice(1, 3), (..., 0), [3, 0], r[..., 0] > 9, (None, 1)]:
        expected = r[(*index, slice(None)) if isinstance(index, tuple) else index]
        np.testing.assert_array_equal(batch[index].r, expected)
        assert batch[index].batch_shape == batch[index].B.batch_shape == expected.shape[:-1]
    with pytest.raises(IndexError):
        batch[0, 0, 0]
    with pytest.raises(TypeError, match="LotkaVolterra is one community"):
        len(batch[0, 0])


@pytest.mark.parametrize("name", BUILT_IN)
def test_replacing_nothing_changes_nothing(name):
    for model in (MODELS[name][:], MODELS[name][1]):
        if not isinstance(model, list):
            assert eqx.tree_equal(dataclasses.replace(model), model, rtol=1e-14)


def test_a_parameter_can_be_replaced_and_is_checked(float64):
    model = hoi.LotkaVolterra(R[0], A[0], B[0], species=list("abc"))
    changed = dataclasses.replace(model, r=[1, 2, 3])
    np.testing.assert_allclose(changed.growth(X), [1, 2, 3] + A[0] @ X + B[0] @ X @ X)
    assert changed.species == ("a", "b", "c")
    assert len(dataclasses.replace(model, r=R)) == 2
    with pytest.raises(ValueError, match="r has 2, A has 3"):
        dataclasses.replace(model, r=[1, 2])
    member = MODELS["random_lotka_volterra"][1]
    starts = [m.typical_scales().start for m in (member, dataclasses.replace(member, r=2))]
    np.testing.assert_array_equal(*starts)


@pytest.mark.parametrize("name", MODELS)
def test_what_a_model_says_of_its_growth_is_true(float64, name):
    def claims_and_truths(model, x):
        alone = [model.growth(jnp.where(jnp.arange(3) == k, x, 0))[k] for k in range(3)]
        claims = model.jacobian(x), model.growth_alone(x)
        return claims, (jax.jacfwd(model.growth)(x), jnp.stack(alone))

    claims, truths = eqx.filter_jit(claims_and_truths)(as_model(MODELS[name][1]), X)
    for claim, truth in zip(claims, truths, strict=True):
        np.testing.assert_allclose(claim, truth, atol=1e-12)


def test_a_subclass_with_new_equations_gets_their_scales():
    class PerSecond(hoi.LotkaVolterra):
        def growth(self, x):
            return super().growth(x) / 86400

    np.testing.assert_allclose(scales_on_host(PerSecond(R[0], A[0])).rate, R[0] / 86400)


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_stated_scales_are_used_and_forwarded(wrapper):
    class Stated(eqx.Module):
        n_species = 2
        typical_abundance = (10.0, 20.0)
        extinct_below = 0.5

        def growth(self, x):
            return 1 - x

        def typical_rate(self):
            return 4.0

        @property
        def default_start(self):
            return jnp.array([3.0, 5.0])

    scales = scales_on_host(WRAPPERS[wrapper](Stated()))
    np.testing.assert_array_equal(scales[:4], [[10, 20], [4, 4], [3, 5], [0.5, 0.5]])
    assert scales.t_max == 1e4 / 4
