import csv

import numpy as np
import pytest

import hoi_jax as hoi
from hoi_jax.io.csv_out import write_csv

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_names_stay_text_in_a_spreadsheet_and_come_back_the_same(tmp_path):
    risky = ["=1+1", "+a", "-a", "@SUM(A1)", "SEPT2", "1e5", "007", "3/4", "TRUE", "'=a"]
    names = [*risky, "plain", "a;=b", 'say "hi", é', "#1", "'quoted'"]
    rows = [[name, *row] for name, row in zip(names, -np.eye(len(names)) / 3, strict=True)]
    write_csv(file := tmp_path / "out.csv", ["species", *names], rows)
    header = next(csv.reader(file.read_text("utf-8-sig").splitlines()))
    assert header[1:] == ["'" + name for name in risky] + names[len(risky) :]
    model = hoi.read_community(file, 1)
    assert (model.species, model.A[0, 0]) == (tuple(names), -1 / 3)
