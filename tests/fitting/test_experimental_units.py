"""Grouping the rows."""

import hoi_jax as hoi
from hoi_jax.fitting.experimental_units import arrange


def test_endpoints_that_cannot_show_an_exclusion_draw_a_note():
    x, added = [[2, 0], [0, 4], [2.1, 0]], [[1, 0], [0, 1], [1, 1]]
    guessed = arrange(hoi.Observations(["a", "b"], x))
    told = arrange(hoi.Observations(["a", "b"], x, introduced=added))
    assert (guessed.labels, told.labels) == (("a", "b"), ("a", "b", "a+b"))
    assert "give `introduced`" in " ".join(guessed.notes)
    assert not told.notes
