import pytest

import hoi_jax as hoi
from hoi_jax.io.observations.named_times import split_names


@pytest.mark.parametrize(
    "names",
    [
        "S1 S2 S3",
        "A_d0 B_d3",  # no series comes back
        "A_d0 A_d3 B",
        "A.d0.1 A.d3.1",  # day 3.1, or replicate 1 of day 3
        "A_d1_0h A_d1_6h A_d2_0h A_d2_6h",
        "Ad0 Ad3",
    ],
)
def test_names_without_one_clear_time_are_left_whole(names):
    assert split_names(names.split()) is None


def test_a_part_that_never_changes_belongs_to_the_series():
    assert split_names(["H2_t0", "H2_t0.5"]) == {"H2_t0": ("H2", "t0"), "H2_t0.5": ("H2", "t0.5")}


def test_the_rest_of_a_name_joins_the_treatments_that_were_given(save):
    file = save("food,name,wren\nlow,a_0h,1\nlow,a_6h,2\nlow,b_0h,1\nlow,b_6h,5\n")
    data = hoi.read_observations(file, time="name", treatment="food")
    assert data.treatments.tolist() == ["low / a"] * 2 + ["low / b"] * 2
    assert data.times.tolist() == [0, 6, 0, 6]
