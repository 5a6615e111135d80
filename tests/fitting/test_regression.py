"""What needs no optimiser: the linear fit, identification, the folds and the checks."""

import numpy as np
import pytest
from typer.testing import CliRunner

import hoi_jax as hoi
from hoi_jax.cli import app
from hoi_jax.fitting import cross_validation, experimental_units
from tests.fitting import planted

TRUTH = planted.truth(4, 1, True)
EXACT = planted.endpoints(TRUTH, 0, noise=0, replicates=1)


def regress(data=EXACT, order=3, **options):
    return hoi.fit(data, order, method="regression", folds=0, **options)


@pytest.mark.parametrize("unit", [1, 1e8])
def test_exact_endpoints_give_the_exact_model_in_any_unit(unit):
    data = hoi.Observations(EXACT.species, unit * EXACT.abundances, introduced=EXACT.introduced)
    found = regress(data, fixed=dict(enumerate(TRUTH.r)), repeated_indices=False)
    true = [TRUTH.value(row) for row in found.terms.itertuples()]
    values = found.terms.value * float(unit) ** (found.terms.order - 1)
    np.testing.assert_allclose(values, true, atol=1e-7)
    assert found.identified


def test_terms_that_the_data_cannot_identify_are_reported():
    pairs = EXACT.introduced.sum(axis=1) <= 2
    data = hoi.Observations(EXACT.species, EXACT.abundances[pairs])
    found = regress(data, repeated_indices=False)
    loose = found.terms[found.terms.state == "unidentified"]
    assert len(loose) == 12 and set(loose.order) == {3} and not found.identified
    assert "cannot identify 12 of 12 terms of order 3" in " ".join(found.notes)


@pytest.mark.parametrize("seed", range(5))
def test_no_community_is_on_both_sides_of_a_fold(seed):
    data = planted.series(planted.truth(3, seed, False), seed)
    arranged = experimental_units.arrange(data)
    training = cross_validation.split(arranged, data.species, 3, seed).training
    assert ((~training).sum(axis=0) == 1).all()
    for used in training:
        sides = [set(map(bytes, arranged.present[side])) for side in (used, ~used)]
        assert sides[1] and not sides[0] & sides[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 1}, "order must be at least 2"),
        ({"order": 60}, "the limit is 5,000"),
        ({"fixed": {("a", "z"): 0}}, "must be one of 'a', 'b'"),
        ({"fixed": {("a", "b", "c"): 0}}, "Raise `order`"),
        ({"bootstrap": 5}, "at least 20"),
        ({"errors": "logs"}, "Did you mean 'log'"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        hoi.fit(EXACT, **options)


def test_the_command_writes_a_model_and_keeps_an_earlier_one(tmp_path):
    (tmp_path / "ends.csv").write_text("a,b\n2,0\n0,4\n1,2\n")
    words = ["fit", str(tmp_path / "ends.csv"), "--method", "regression", "--out", str(tmp_path)]
    assert CliRunner().invoke(app, words).exit_code == 0
    np.testing.assert_allclose(hoi.load_model(tmp_path / "model.json").A, [[-0.5, -0.25]] * 2)
    assert (tmp_path / "fit.png").exists()
    assert "already holds a fit" in str(CliRunner().invoke(app, words).exception)
