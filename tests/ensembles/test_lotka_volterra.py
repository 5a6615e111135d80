import tracemalloc

import jax
import numpy as np
import pytest
from scipy import stats

import hoi_jax as hoi

STATISTICS = {"sigma_R": 0.5, "mu_A": 2, "sigma_A": 0.6, "mu_B": 3, "sigma_B": 0.7}


@pytest.mark.parametrize("distribution", ["normal", "uniform"])
@pytest.mark.parametrize("scaled", [True, False])
def test_entries_follow_the_stated_distributions(distribution, scaled):
    S, options = 6, {"distribution": distribution, "scaled": scaled, "form": "constrained"}
    batch = hoi.random_lotka_volterra(S, **STATISTICS, size=1000, rho_A=-0.6, **options)[:]
    A, B, n = -batch.A, -np.asarray(batch.B), S if scaled else 1
    law = stats.norm if distribution == "normal" else stats.uniform(-np.sqrt(3), np.sqrt(12))
    above, below = np.triu_indices(S, 1), np.triu_indices(S, 1)[::-1]
    for standard in [
        (batch.r - 1.5) / 0.5,
        (A[:, *above] - 2 / n) * np.sqrt(n) / 0.6,
        (A[:, *below] - 2 / n) * np.sqrt(n) / 0.6,
        (B[:, :, *above] - 3 / n**2) * n / 0.7,
        (B[:, 0, range(1, S), range(1, S)] - 3 / n**2) * n / 0.7,
    ]:
        assert stats.kstest(standard.ravel(), law.cdf).pvalue > 1e-3
    for first, second, rho in [
        (A[:, *above], A[:, *below], -0.6),
        (B[..., *above], B[..., *below], 0),
    ]:
        assert np.corrcoef(first.ravel(), second.ravel())[0, 1] == pytest.approx(rho, abs=0.016)
    assert (A[:, range(S), range(S)] == 1).all()
    assert (B[:, range(S), range(S), range(S)] == 0).all() and (B == 0).sum() == 1000 * S


@pytest.mark.parametrize("distribution", ["normal", "uniform"])
def test_a_member_is_the_same_in_every_form_and_every_ensemble(distribution):
    options = STATISTICS | {"distribution": distribution, "seed": 3}
    linear = hoi.random_lotka_volterra(5, size=4, **options)[2]
    ordered = hoi.random_lotka_volterra(5, size=90, form="constrained", **options)[[7, 2]]
    packed = hoi.LotkaVolterra(ordered.r[1], ordered.A[1], np.asarray(ordered.B)[1])
    for name in ("r", "A", "B"):
        np.testing.assert_allclose(getattr(linear, name), getattr(packed, name), atol=1e-15)


def test_starts_are_uniform_and_each_members_own():
    starts = hoi.random_lotka_volterra(20)[:]._protocol.start
    assert stats.kstest(starts.ravel(), "uniform").pvalue > 1e-3
    np.testing.assert_array_equal(hoi.random_lotka_volterra(20)[7]._protocol.start, starts[7])


@pytest.mark.parametrize(
    "options",
    [{}, {"form": "constrained"}, {"form": "saturating", "h": 2}, {"immigration": 0.1}],
    ids=str,
)
def test_strength_scales_the_variance_and_leaves_the_means(options, float64):
    def ensemble(**changes):
        return hoi.random_lotka_volterra(5, **STATISTICS | options | changes)

    member = ensemble()[0]
    for strength, changes in [(4.0, {"sigma_A": 1.2, "sigma_B": 1.4}), ({3: 0.0}, {"sigma_B": 0})]:
        models = member.scaled(strength), ensemble(**changes)[0]
        for ours, theirs in zip(*map(jax.tree.leaves, models), strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-15)


def test_scaling_needs_a_variance():
    with pytest.raises(ValueError, match="no variance to scale"):
        hoi.critical_strength(hoi.random_lotka_volterra(5, mu_A=1))
    with pytest.raises(ValueError, match="no interactions of order 3"):
        hoi.critical_strength(hoi.random_lotka_volterra(5, sigma_A=1), path=lambda s: {3: s})


@pytest.mark.parametrize("distribution", ["normal", "uniform"])
def test_a_large_member_is_drawn_without_its_dense_tensor(distribution):
    ensemble = hoi.random_lotka_volterra(200, **STATISTICS, distribution=distribution)
    tracemalloc.start()
    ensemble[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ensemble.member_bytes < peak < 1.5 * ensemble.member_bytes < 8 * 200**3


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"sigma_A": -1}, ValueError, "sigma_A must be at least 0"),
        ({"rho_A": 1.1}, ValueError, "rho_A must be at most 1"),
        ({"mu_B": [1, 2]}, TypeError, "mu_B must be one number"),
        ({"form": "saturated"}, ValueError, "Did you mean 'saturating'"),
        ({"form": "saturating"}, ValueError, "go together"),
        ({"h": 3}, ValueError, "go together"),
        ({"scaled": "no"}, TypeError, "True or False"),
        ({"n_species": 100_000, "sigma_B": 1}, MemoryError, "fewer species"),
    ],
)
def test_bad_recipes(arguments, error, message):
    with pytest.raises(error, match=message):
        hoi.random_lotka_volterra(**{"n_species": 5} | arguments)
