import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hoi_jax as hoi


def rivals(a, n=10):
    return hoi.LotkaVolterra(1, -a - (1 - a) * np.eye(n))


def dense(members):
    return np.asarray(members.B.to_dense())


def test_every_member_of_an_ensemble_is_at_rest_at_the_target():
    pairwise = hoi.random_lotka_volterra(5, sigma_R=1, mu_A=2, sigma_A=1, size=7)
    x = np.array([1e-3, 0.5, 1, 2, 40])
    members = hoi.random_at_equilibrium(pairwise, x, concentration=0.01)[:]
    np.testing.assert_array_equal(members.A, pairwise[:].A)
    growth = members.r + members.A @ x + np.einsum("mijk,j,k", dense(members), x, x).T
    np.testing.assert_allclose(growth, 0, atol=1e-12)
    for repeated in ("miik", "miji", "mijj"):
        assert not np.einsum(f"{repeated}->mi", np.abs(dense(members))).any()


@pytest.mark.parametrize(("a", "others", "common"), [(0.05, -1.05, -0.55), (0.2, -1.2, 0.8)])
def test_equal_shares_give_the_closed_form_eigenvalues(a, others, common):
    members = hoi.random_at_equilibrium(rivals(a), 1, 1, concentration=np.inf)[:]
    found = np.linalg.eigvalsh(members.A[0] + 2 * dense(members)[0].sum(axis=-1))
    np.testing.assert_allclose(found, [others] * 9 + [common])


def test_shares_are_dirichlet_and_depend_on_the_seed_and_index_alone():
    ensemble = hoi.random_at_equilibrium(rivals(0, 4), 0.5, 300)
    shares = -2 * dense(ensemble[:])[:, 0, 1, 2] * 0.5**2 / (1 - 0.5)
    assert stats.kstest(shares, stats.beta(1, 2).cdf).pvalue > 0.01
    np.testing.assert_array_equal(dense(ensemble[7]), dense(ensemble[:])[7])
    other = hoi.random_at_equilibrium(rivals(0, 4), 0.5, seed=1)
    assert not np.allclose(dense(ensemble[7]), dense(other[7]))


def test_the_target_is_matched_by_name():
    model = hoi.LotkaVolterra(1, -np.eye(3), species=["a", "b", "c"])
    member = hoi.random_at_equilibrium(model, pd.Series({"c": 3.0, "a": 1.0, "b": 2.0}))[0]
    assert member.species == ("a", "b", "c")
    np.testing.assert_allclose(member.growth(np.array([1.0, 2, 3])), 0, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((rivals(0, 2), 1), "3 species or more"),
        ((rivals(0, 3), [1, 0, 1]), "above 0"),
        ((rivals(0, 3), [1, 1]), "each of the 3 species"),
        ((hoi.Cubic(1, -np.eye(3)), 1), "only r and A"),
        ((hoi.LotkaVolterra(1, -np.eye(3), np.ones((3, 3, 3))), 1), "only r and A"),
        (([rivals(0, 3)] * 2, 1, 5), "has 2 members"),
    ],
)
def test_what_cannot_be_held_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        hoi.random_at_equilibrium(*arguments)
