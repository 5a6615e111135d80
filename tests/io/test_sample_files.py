"""Small files in the shapes of published ones, which were once misread or refused."""

from pathlib import Path

import pytest

import hoi_jax as hoi
from benchmarks.files import CHECKS, READ_WITH

FILES = Path(__file__).with_name("files")


@pytest.mark.parametrize("name", sorted({file.name for file in FILES.iterdir()} - set(READ_WITH)))
def test_the_file_is_read_rightly(name):
    CHECKS[name](FILES / name)


def test_a_year_does_not_lose_its_month():
    with pytest.warns(UserWarning, match="'month' was added to the time"):
        data = hoi.read_observations(FILES / "year_month.csv", time="year")
    assert data.times.tolist() == [2030, 2030.5, 2031, 2031.5]
