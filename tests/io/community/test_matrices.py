import logging

import numpy as np
import pandas as pd
import pytest

import hoi_jax as hoi

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = ["a", "b", "c"]
A = pd.DataFrame([[-1, 0.25, 0], [0.5, -2, 0.125], [0, -0.75, -3]], NAMES, NAMES)


@pytest.mark.parametrize(
    ("name", "summary"), [("Total", "sum"), ("Summe", "sum"), ("Mean", "mean")]
)
def test_margins_are_no_species(save, follow, name, summary):
    table = A.assign(**{name: A.agg(summary, axis=1)})
    table.loc[name] = table.agg(summary)
    model = follow(hoi.read_community, save(table.round(3).to_csv()), ["ignore"], growth=1)
    np.testing.assert_array_equal(model.A, A)


def test_a_species_is_left_out_with_its_column():
    model = hoi.read_community(A, pd.DataFrame({"r": [3, 1]}, ["c", "a"]), ignore="b")
    assert (model.species, model.r.tolist()) == (("a", "c"), [1, 3])
    assert model.A.tolist() == [[-1, 0], [0, -3]]


def test_the_roles_of_the_columns_are_logged(save, caplog):
    with caplog.at_level(logging.INFO, "hoi_jax.io"):
        hoi.read_community(A.assign(r=1, mass=2), ignore="mass")
        hoi.read_community(save("focal,by,estimate,se\na,a,-1,0.1\n"), 1)
    assert "species: 'a', 'b', 'c'; parameters: 'r'; ignored: 'mass'" in caplog.messages[0]
    assert "acting: 'by'; value: 'estimate'; left out: 'se'" in caplog.messages[1]
