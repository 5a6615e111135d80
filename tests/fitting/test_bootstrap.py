"""The intervals."""

import numpy as np
import pytest
from scipy import stats

import hoi_jax as hoi
from hoi_jax.fitting.bootstrap import Refits


@pytest.mark.parametrize("size", [20, 200])
def test_intervals_from_few_refits_are_students_on_average(size):
    refits = np.random.default_rng(0).normal(size=(size, 4000))
    ends = Refits(refits, 8).interval(np.zeros(4000), refits).mean(axis=1)
    np.testing.assert_allclose(np.abs(ends), stats.t.isf(0.025, 8), rtol=0.13)


def test_failed_refits_widen_an_interval_without_limit():
    refits = np.append(np.linspace(-1, 1, 90), np.full(10, np.nan))
    assert Refits(refits, 50).interval(np.zeros(()), refits).tolist() == [-np.inf, np.inf]


@pytest.mark.slow
def test_a_fit_that_matches_everything_takes_its_noise_from_replicates_or_has_no_intervals():
    single = hoi.fit(hoi.Observations(["a"], [[2.0]]), folds=0)
    assert np.isinf(single.terms.low[1]) and "noise is unknown" in single.notes[-1]
    x = np.random.default_rng(0).normal(2, 0.02, 12)
    term = hoi.fit(hoi.Observations(["a"], x[:, None]), folds=0).terms.iloc[1]
    # The capacity is -1 / A, and its interval Student's.
    half = (1 / term.low - 1 / term.high) / 2
    assert half == pytest.approx(stats.t.isf(0.025, 11) * stats.sem(x), rel=0.1)
