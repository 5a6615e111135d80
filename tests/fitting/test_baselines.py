"""The predictions that have no dynamics."""

import numpy as np
import pytest

import hoi_jax as hoi
from tests.fitting import planted


def test_ridge_on_presence_learns_additive_effects_that_the_means_miss():
    added, rng = planted.communities(4), np.random.default_rng(0)
    x = added * (3 - added @ rng.uniform(0.1, 0.6, (4, 4)))
    found = hoi.fit(hoi.Observations(list("abcd"), x), method="regression", folds=15)
    assert found.baselines["ridge on presence"] < 1e-3 < 0.1 < found.baseline_error


def test_the_mean_at_each_time_is_that_of_the_other_series():
    logs = np.random.default_rng(0).normal(size=(5, 6))
    times, names = np.tile(np.arange(6), 5), np.repeat(list("vwxyz"), 6)
    data = hoi.Observations(["a"], np.exp(logs).reshape(-1, 1), times, names)
    found, later = hoi.fit(data, method="regression"), logs[:, 1:]
    others = (later.sum(axis=0) - later) / 4
    for name, guess in [("mean at each time", others), ("species' means", others.mean(1)[:, None])]:
        error = np.sqrt(((guess - later) ** 2).mean(axis=1)).mean()
        assert found.baselines[name] == pytest.approx(error)
