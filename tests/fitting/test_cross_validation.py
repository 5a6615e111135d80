"""The folds."""

import pytest

import hoi_jax as hoi
from hoi_jax.fitting import cross_validation, experimental_units
from tests.fitting import planted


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
    ("name", "held"),
    [("mix", ["mix / 1", "mix / 2"]), ("a+b", ["mix / 1", "mix / 2"]), ("mix / 2", ["mix / 2"])],
)
def test_a_treatment_or_a_community_is_held_out_with_its_replicates(name, held):
    treatments = ["mix / 1", "mix / 2", "mixed / 1"] * 2
    x = [[1, 1], [1, 1], [1, 0], [2, 3], [3, 4], [5, 0]]
    data = hoi.Observations(["a", "b"], x, [0, 0, 0, 1, 1, 1], treatments)
    units = experimental_units.arrange(data)
    parts = cross_validation.given_split(units, data.species, [[name]])
    assert [label for label, k in zip(units.labels, parts.fold, strict=True) if k == 0] == held
    assert parts.by_species == (len(held) == 2)
