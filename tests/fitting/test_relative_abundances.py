"""Shares are recognised, and abundances are not taken for them."""

import numpy as np
import pytest

import hoi_jax as hoi
from hoi_jax.fitting.experimental_units import arrange
from tests.fitting import planted

TRUTH = planted.truth(3, 0, False)
ENDS, SERIES = planted.endpoints(TRUTH, 0), planted.series(TRUTH, 0)


def shares(data, whole, digits=12):
    x = np.round(whole * data.abundances / data.abundances.sum(axis=1, keepdims=True), digits)
    return hoi.Observations(data.species, x, data.times, data.treatments, data.introduced)


@pytest.mark.parametrize("data", [ENDS, SERIES], ids=["endpoints", "series"])
@pytest.mark.parametrize(("whole", "digits"), [(1, 12), (1, 2), (100, 0), (5000, 0)])
def test_relative_abundances_are_refused_with_the_reason(data, whole, digits):
    with pytest.raises(ValueError, match=r"relative abundances.*not identifiable.*absolute=True"):
        hoi.fit(shares(data, whole, digits))


def test_shares_are_recognised_beside_monocultures_given_as_densities():
    alone = ENDS.introduced.sum(axis=1, keepdims=True) == 1
    x = np.where(alone, ENDS.abundances / 7, shares(ENDS, 1).abundances)
    with pytest.raises(ValueError, match="relative abundances"):
        hoi.fit(hoi.Observations(ENDS.species, x))


def test_one_mixture_with_the_same_total_draws_only_a_note():
    found = hoi.fit(hoi.Observations(["a", "b"], [[1, 0], [0.5, 0.5]]), method="regression")
    assert "If these are relative abundances" in " ".join(found.notes)


def test_a_constant_total_can_be_insisted_on():
    found = hoi.fit(shares(ENDS, 1), method="regression", folds=0, absolute=True)
    assert "taken as absolute" in " ".join(found.notes)


def test_inocula_of_one_total_are_not_relative_abundances():
    first = np.append(True, SERIES.treatments[1:] != SERIES.treatments[:-1])
    x = np.where(first[:, None], shares(SERIES, 1).abundances, SERIES.abundances)
    data = hoi.Observations(SERIES.species, x, SERIES.times, SERIES.treatments)
    assert "relative" not in " ".join(hoi.fit(data, method="regression", folds=0).notes)


@pytest.mark.parametrize(
    ("species", "roles", "noted"),
    [
        (["ASV1", "ASV2"], {}, True),
        (["a", "b"], {"reads": "abundance"}, True),
        (["a", "b"], {"taxonomy": "note"}, True),
        (["ASV1", "ASV2"], {"qPCR": "load"}, False),
        (["a", "b"], {"count": "abundance"}, False),
    ],
)
def test_reads_of_uneven_depth_draw_a_note(species, roles, noted):
    data = hoi.Observations(species, [[900, 100], [2000, 1500], [300, 900]], [0, 1, 2], roles=roles)
    assert any("sequencing reads" in note for note in arrange(data).notes) == noted
    assert not any("sequencing reads" in note for note in arrange(data, absolute=True).notes)
