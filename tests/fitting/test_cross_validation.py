"""The folds."""

import pytest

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
