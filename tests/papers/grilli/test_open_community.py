import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import hoi_jax as hoi
from hoi_jax.solvers.moran.speciation import dominance
from hoi_jax.verbs import open_community


@pytest.mark.parametrize(("size", "nu"), [(1, 0.3), (40, 1e-9), (500, 0.01), (5000, 0.99)])
def test_the_neutral_formulas_agree_with_each_other(size, nu):
    exact, theta = hoi.theory.neutral(size, nu), size * nu / (1 - nu)
    assert exact.richness == pytest.approx(sum(theta / (theta + i) for i in range(size)), rel=1e-12)
    assert exact.preston.sum() == pytest.approx(exact.richness, rel=1e-9)
    assert np.isfinite(exact.mean_age).all() and (np.diff(exact.mean_age) > 0).all()


def test_neutral_richness_abundances_and_ages_are_exact_in_a_small_forest():
    out = hoi.open_community(40, 0.05, 1, replicates=60, spacing=40)
    exact = hoi.theory.neutral(40, 0.05)
    assert abs(out.mean_richness - exact.richness) < 3 * out.mean_richness_se
    # Precise enough to tell the exact value from the paper's approximation.
    assert abs(out.mean_richness - exact.large_richness) > 8 * out.mean_richness_se
    assert (np.abs(out.preston - exact.preston) < 4 * out.preston_se).all()
    assert (np.abs(out.mean_age - exact.mean_age) < 4 * out.mean_age_se).all()
    assert (out.abundance.sum(axis=-1) == 40).all()
    np.testing.assert_array_equal(out.richness, np.isfinite(out.age).sum(axis=-1))


@pytest.mark.parametrize("complete", [False, True])
def test_three_seedlings_match_a_plain_loop_that_stores_h(complete):
    rng, H, trees, richness, ages = np.random.default_rng(0), {}, [0] * 40, [], []
    events = 200_000
    draws = zip(rng.integers(40, size=(events, 4)).tolist(), rng.random((events, 5)).tolist())  # noqa: B905
    for event, ((gap, *parents), u) in enumerate(draws, 1):
        winner = trees[parents[0]]
        for k in (1, 2):
            older, younger = sorted([winner, trees[parents[k]]])
            chance = H.setdefault((older, younger), round(u[k + 2]) if complete else u[k + 2])
            winner = older if u[k] < chance else younger
        trees[gap] = event if u[0] < 0.05 else winner
        if event % 40 == 0:
            richness.append(len(set(trees)))
            ages.append(sum(event - birth for birth in set(trees)) / 40)
    out = hoi.open_community(40, 0.05, 3, replicates=40, spacing=10, complete=complete)
    for ours, theirs in [(out.richness, richness), (np.nansum(out.age, axis=-1), ages)]:
        blocks = np.reshape(theirs, (25, -1)).mean(axis=1)
        assert stats.ttest_ind(ours.mean(axis=1), blocks, equal_var=False).pvalue > 1e-3


def test_hashed_chances_make_a_random_hypertournament(float64):
    names = jnp.arange(200)
    H = np.asarray(dominance(np.uint64(0), names[:, None], names, False))
    upper = np.triu_indices(200, 1)
    np.testing.assert_array_equal((H + H.T)[upper], 1)
    assert stats.kstest(H[upper], "uniform").pvalue > 1e-3
    # Any structure would show as an eigenvalue outside the semicircle.
    edge = 2 * np.sqrt(200 / 3)
    assert np.linalg.norm(H - H.T, 2) == pytest.approx(edge, rel=0.05)


def test_contests_flatten_age_against_abundance():
    out = hoi.open_community(500, 0.01, 3, snapshots=40)
    neutral = hoi.theory.neutral(500, 0.01).mean_age
    assert out.mean_age[6] < 1.3 * out.mean_age[4] and out.mean_age[6] < neutral[6] / 3


def test_every_tree_can_be_its_own_species():
    out = hoi.open_community(40, 1, 1, replicates=3)
    assert (out.richness == 40).all() and (out.abundance == 1).all()


def test_lists_that_prove_too_short_lose_no_species(monkeypatch):
    usual = hoi.open_community(40, 0.2, 1, replicates=3)
    monkeypatch.setattr(open_community, "_likely_most_species", lambda size, speciation: 2)
    cramped = hoi.open_community(40, 0.2, 1, replicates=3)
    np.testing.assert_array_equal(cramped.abundance, usual.abundance)
    np.testing.assert_array_equal(cramped.age, usual.age)


def test_snapshots_are_spaced_by_the_founders_life_whatever_the_engine():
    usual = hoi.open_community(40, 0.05, 1, replicates=3)
    np.testing.assert_allclose(usual.events, 101 * 40 * usual.founder_lost_at)
    engine = hoi.Engine(schedule="lanes", lanes=2, chunk_size=3)
    other = hoi.open_community(40, 0.05, 1, replicates=5, engine=engine)
    np.testing.assert_array_equal(other.richness[:3], usual.richness)


@pytest.mark.parametrize("max_events", [5000, 2100])
def test_running_out_of_events_is_a_status_and_a_warning(max_events):
    with pytest.warns(RuntimeWarning, match="reached max_events"):
        out = hoi.open_community(40, 0.05, 1, max_events=max_events)
    assert (out.status == hoi.Status.CENSORED).all() and (out.events <= max_events).all()
    assert np.isnan(out.richness[:, -1]).all()
    assert out.mean_richness == pytest.approx(np.nanmean(out.richness))


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"speciation": 0}, "above 0"),
        ({"speciation": 1e-13}, "max_events"),
        ({"seedlings": [2, 3]}, "one number"),
        ({"spacing": 0}, "spacing"),
        ({"n_individuals": 10**13}, "Use fewer individuals"),
    ],
)
def test_bad_arguments_are_named(option, message):
    with pytest.raises((ValueError, MemoryError), match=message):
        hoi.open_community(**{"n_individuals": 40, "speciation": 0.1} | option)
