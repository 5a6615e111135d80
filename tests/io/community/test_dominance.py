import numpy as np
import pytest

import hoi_jax as hoi

H = [[0.5, 1, 0.5], [0, 0.5, 1], [0.5, 0, 0.5]]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (",a,b,c\na,,1,*\nb,0,,1\nc,*,0,\n", {}),
        (",c,a,b\na,*,x,1\nb,1,0,x\nc,x,*,0\n", {}),
        ("c,b,a,\n*,1,,a\n1,,0,b\n,0,*,c\n", {}),
        (";a;b;c\na;0;1;0,5\nb;0;0;1\nc;0,5;0;0\n", {}),
        (",a,b,c\na,,1,*\nb,,,1\nc,,,\n", {}),
        (",a,b,c\na\nb,0\nc,*,0\n", {}),
        (",a,b,c\na,-,0,*\nb,1,-,0\nc,*,1,-\n", {"transpose": True}),
        (",a,b,c\na,,1,\nb,0,,1\nc,,0,\n", {"missing": 0.5}),
        (",a,b,c\na,0,7,2\nb,0,0,3\nc,2,0,0\n", {"counts": True}),
    ],
)
def test_ways_of_writing_who_wins(save, text, options):
    model = hoi.read_dominance(save(text), **options)
    assert (model.species, model.H.tolist()) == (("a", "b", "c"), H)


def test_without_names(save, tmp_path):
    cycle = [[0.5, 1, 0], [0, 0.5, 1], [1, 0, 0.5]]
    np.save(tmp_path / "H.npy", np.where(np.eye(3), np.nan, cycle))
    for file in (save(",1,0\n0,,1\n1,0,\n"), tmp_path / "H.npy"):
        assert hoi.read_dominance(file).H.tolist() == cycle


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b\na,,1\nb,1,\n", r"line 2, column 3 \(b\).*add up to 1"),
        (",a,b\na,,5\nb,1,\n", "line 2, column 3.*`counts=True`"),
        (",a,b\na,,1\nb,-1,\n", "line 3, column 2.*below 0"),
        (",a,b,c\na,,1,\nb,0,,1\nc,,0,\n", "line 2, column 4.*`missing=0.5`"),
    ],
)
def test_faults(save, text, message):
    with pytest.raises(ValueError, match=message):
        hoi.read_dominance(save(text))
