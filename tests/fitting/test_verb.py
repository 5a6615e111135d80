"""Fits to data from known models. Compiling is most of the cost, so the tests share few shapes."""

import numpy as np
import pytest

import hoi_jax as hoi
from tests.fitting import planted
from tests.fitting.planted import SPECIES, fitted


@pytest.mark.parametrize("kind", SPECIES)
def test_planted_three_way_terms_are_recovered(kind):
    truth, found = fitted(kind, True)
    free = found.terms[found.terms.state != "fixed"]
    true = np.array([truth.value(row) for row in free.itertuples()])
    assert found.status == hoi.Status.CONVERGED and found.identified
    # No planted term is weaker than 0.35.
    np.testing.assert_allclose(free.value, true, atol=0.17)
    assert ((free.low < true) & (true < free.high)).mean() > 0.9
    assert found.held_out_error[3] < min(found.held_out_error[2], *found.baselines.values())


def test_order_three_is_preferred_where_held_out_communities_can_show_it():
    _, found = fitted("endpoints", True)
    assert (found.preferred_order, found.verdict) == (3, "higher-order")
    assert repr(found).split("\n")[1].split()[:3] == ["verdict", "higher-order.", "Order"]


def test_three_species_series_with_strong_terms_are_not_called_pairwise():
    # Only one community has a three-way term, so no fit that leaves it out can learn one.
    _, found = fitted("series", True)
    assert (found.preferred_order, found.verdict) == (2, "undecided")
    assert "improve the fit" in found.reason


@pytest.mark.parametrize("kind", SPECIES)
def test_order_two_is_preferred_when_nothing_was_planted(kind):
    _, found = fitted(kind, False)
    assert (found.preferred_order, found.verdict) == (2, "pairwise")
    assert found.terms[found.terms.order == 3].value.abs().max() < 0.1


def test_the_reported_curves_are_the_models_own():
    _, found = fitted("series", True)
    model = planted.Truth(found.model.r, found.model.A, np.asarray(found.model.B))
    for x0, times, predicted in zip(found.x0, found.sampled, found.predicted, strict=True):
        distinct = np.unique(times)
        np.testing.assert_allclose(predicted[: len(distinct)], model.run(x0, distinct), atol=1e-5)
    assert found.rmse == pytest.approx(0.03, rel=0.25)  # the noise that was added


def test_held_terms_keep_their_values():
    truth, found = fitted("endpoints", True)
    np.testing.assert_array_equal(found.model.r, truth.r)
    assert not np.einsum("iij->ij", np.asarray(found.model.B)).any()


def test_a_fitted_model_saves_loads_and_goes_into_the_verbs(tmp_path):
    truth, found = fitted("series", True)
    hoi.save_model(found.model, tmp_path / "model.json")
    model = hoi.load_model(tmp_path / "model.json")
    assert model.species == ("a", "b", "c")
    np.testing.assert_array_equal(model.B.values, found.model.B.values)
    end = truth.run(np.ones(3), [1000.0])[0]
    np.testing.assert_allclose(hoi.simulate(model).x, end, atol=0.05)
    np.testing.assert_allclose(hoi.subsets(model, sizes=3).x, [end], atol=0.05)
    assert hoi.simulate(found.bootstrap).x.shape == (20, 3)


def test_the_report_converts_and_draws():
    _, found = fitted("series", True)
    assert found.to_xarray().community_error.sizes == {"order": 2, "community": 7}
    assert "preferred order" in repr(found)
    assert found.to_xarray().verdict == found.verdict
    ax = hoi.plots.fit(found, treatment="flask 13")
    dashed = [line.get_ydata()[-1] for line in ax.lines if line.get_linestyle() == "--"]
    assert ax.get_title() == "flask 13"
    np.testing.assert_allclose(dashed, found.held_out[-1, 13, -1])
    crosses = [line for line in hoi.plots.fit(found).lines if line.get_marker() == "x"]
    assert sum(len(line.get_xdata()) for line in crosses) == (found.observed[:, 1:] > 0).sum()


@pytest.mark.parametrize("kind", SPECIES)
def test_a_fit_does_not_depend_on_the_units(kind):
    truth, found = fitted(kind, False)
    data, per, slower = found.data, 10.0 ** np.array([9, -6, 3, 0])[: SPECIES[kind]], 3600
    times = None if data.times is None else data.times * slower + 1e5
    other = hoi.fit(
        hoi.Observations(
            data.species, data.abundances * per, times, data.treatments, data.introduced
        ),
        3,
        fixed=dict(enumerate(truth.r / slower)) if kind == "endpoints" else None,
        repeated_indices=False,
        restarts=2,
        folds=4,
    )
    np.testing.assert_allclose(other.model.A * per * slower, found.model.A, atol=1e-5)
    np.testing.assert_allclose(other.terms.high[0] * slower, found.terms.high[0], rtol=1e-5)
    assert other.held_out_error == pytest.approx(found.held_out_error, rel=1e-4)
    assert other.reason == found.reason


@pytest.mark.parametrize("x0", ["fitted", "observed"])
def test_series_that_no_order_predicts_are_undecided_from_either_start(x0):
    # Every flask blooms and declines on one schedule, whatever its start, as protists can.
    data, rng = fitted("series", False)[1].data, np.random.default_rng(0)
    since = data.times - [int(name.split()[1]) for name in data.treatments]
    logs = 2 * np.sin(since / 2)[:, None] + 0.3 * rng.normal(size=data.abundances.shape)
    x = np.where(data.abundances > 0, np.exp(logs), data.abundances)
    bloom = hoi.Observations(data.species, x, data.times, data.treatments)
    found = hoi.fit(bloom, 3, x0=x0, restarts=1, folds=3)
    assert found.verdict == "undecided" and "mean at each time" in found.reason


def test_starts_are_treated_alike_in_training_and_scoring():
    _, found = fitted("series", False)
    options = {"repeated_indices": False, "restarts": 2, "folds": 4}
    observed = hoi.fit(found.data, 3, x0="observed", **options)
    assert observed.held_out_error == pytest.approx(found.held_out_error)
    known = ~np.isnan(found.observed[:, 0])
    np.testing.assert_allclose(found.held_out[0, :, 0][known], found.observed[:, 0][known])


def test_a_split_of_the_users_own_predicts_what_it_never_saw():
    truth, found = fitted("endpoints", False)
    data, options = found.data, {"fixed": dict(enumerate(truth.r)), "repeated_indices": False}
    doubled = data.abundances * np.where(data.treatments == "a+b+c+d", 2, 1)[:, None]
    first, second = (
        hoi.fit(one, 3, folds=[["a+b+c+d", "a+b"]], restarts=1, **options)
        for one in (data, hoi.Observations(data.species, doubled, introduced=data.introduced))
    )
    assert set(first.communities) == {"a+b+c+d", "a+b"} and first.verdict == "undecided"
    assert np.isnan(first.held_out[:, first.fold < 0]).all()
    end = truth.run(np.full(4, 0.01), [2000.0])
    for one in (first, second):
        np.testing.assert_allclose(one.held_out[0, -1], end, atol=0.06)
    assert second.held_out_error[2] > 5 * first.held_out_error[2]


def test_bounds_hold_the_terms_and_their_intervals():
    truth, found = fitted("series", False)
    bounds = {("?", "?"): "negative", ("a", "b"): "positive", "c": (None, 0.9 * truth.r[2])}
    options = {"repeated_indices": False, "restarts": 1, "folds": 0}
    bounded = hoi.fit(found.data, 3, bounds=bounds, **options)
    assert bounded.model.A[0, 1] == 0 and bounded.model.r[2] == pytest.approx(0.9 * truth.r[2])
    assert bounded.terms.query("affected == 'a' and by == 'b'").low.item() == 0
    # An active bound gives the fit that holding the term there does.
    held = hoi.fit(found.data, 3, fixed={("a", "b"): 0, "c": 0.9 * truth.r[2]}, **options)
    np.testing.assert_allclose(bounded.model.A, held.model.A, atol=0.01)
