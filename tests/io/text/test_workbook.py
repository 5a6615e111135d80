import numpy as np
import pytest

import hoi_jax as hoi

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

A, R = np.array([[-1, 0.25], [1.125, -2]]), np.array([0.5, 1.5])
ROWS = [[None, "a", "bb"], ["a", -1, 0.25], ["bb", 1.125, -2]]


def check(model):
    assert (model.species, model.A.tolist(), model.r.tolist()) == (
        ("a", "bb"),
        A.tolist(),
        R.tolist(),
    )


def test_workbooks(workbook):
    rows = [["Interactions"], [], *([None, *row] for row in ROWS)]
    rates = [["bb", "1,5"], ["a", 0.5]]
    file = workbook(About=[["Read me"]], A=rows, Rates=rates)
    check(hoi.read_community(f"{file}:A", f"{file}:rates"))
    with pytest.raises(ValueError, match=r"sheets 'A', 'Rates'.*book.xlsx:A"):
        hoi.read_community(file, 1)
    with pytest.raises(ValueError, match="no sheet 'B'"):
        hoi.read_community(f"{file}:B", 1)


@pytest.mark.parametrize(("cell", "message"), [("=1+1", "no saved value"), ("#DIV/0!", "#DIV/0!")])
def test_a_formula_without_a_value_is_not_a_gap(workbook, cell, message):
    file = workbook(data=[["time", "a"], [0, 1], [1, cell], [2, 3]])
    with pytest.raises(ValueError, match=f"book.xlsx:data, line 3, column 2.*{message}"):
        hoi.read_observations(file)
