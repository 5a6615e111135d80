"""What needs no optimiser: the linear fit, identification and the checks."""

import numpy as np
import pytest

import hoi_jax as hoi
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
