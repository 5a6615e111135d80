"""Fits to data from known models. Compiling is most of the cost, so the tests share few shapes."""

import functools

import numpy as np
import pytest

import hoi_jax as hoi
from tests.fitting import planted

SPECIES = {"series": 3, "endpoints": 4}


@functools.cache
def fitted(kind, three_way):
    truth = planted.truth(SPECIES[kind], 0, three_way)
    # Endpoints cannot tell the growth rates, so they are given.
    rates = dict(enumerate(truth.r)) if kind == "endpoints" else None
    data = getattr(planted, kind)(truth, 0)
    resamples = 20 if three_way else 0
    options = {"repeated_indices": False, "restarts": 2, "folds": 4, "bootstrap": resamples}
    return truth, hoi.fit(data, 3, fixed=rates, **options)


@pytest.mark.parametrize("kind", SPECIES)
def test_planted_three_way_terms_are_recovered(kind):
    truth, found = fitted(kind, True)
    free = found.terms[found.terms.state != "fixed"]
    true = np.array([truth.value(row) for row in free.itertuples()])
    assert found.status == hoi.Status.CONVERGED and found.identified
    # No planted term is weaker than 0.35.
    np.testing.assert_allclose(free.value, true, atol=0.17)
    assert ((free.low < true) & (true < free.high)).mean() > 0.7
    assert found.held_out_error[3] < found.held_out_error[2] < found.baseline_error


def test_order_three_is_preferred_where_held_out_communities_can_show_it():
    assert fitted("endpoints", True)[1].preferred_order == 3


@pytest.mark.parametrize("kind", SPECIES)
def test_order_two_is_preferred_when_nothing_was_planted(kind):
    _, found = fitted(kind, False)
    assert found.preferred_order == 2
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
    assert hoi.plots.fit(found, treatment="flask 13").get_title() == "flask 13"
