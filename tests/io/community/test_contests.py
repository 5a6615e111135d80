import pandas as pd
import pytest

import hoi_jax as hoi

H = [[0.5, 0.75, 0], [0.25, 0.5, 0.5], [1, 0.5, 0.5]]
PAIRS = "a,b|a,b|a,b|b,a|b,c|c,b|c,a"


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        ("winner,loser|" + PAIRS, []),
        ("Winner Loser|" + PAIRS.replace(",", " "), []),
        ("x,y|" + PAIRS, ["columns"]),
        ("winner,loser,n|a,b,3|B,A,1|b,c,2|c,b,2|c,a,1", []),
        ("winner,loser,draw|a,b,FALSE|a,b,TRUE|b,c,TRUE|c,a,FALSE", []),
        ("sp1,sp2,winner|a,b,a|a,b,draw|b,c,coexist|a,c,c|a,c,NA", []),
        ("sp1;sp2;outcome|a;b;win|a;b;tie|b;c;tie|a;c;loss", []),
        ("sp1,sp2,wins1,wins2|a,b,3,1|b,c,2,2|a,c,0,5", []),
        ("s1,s2,s2.win,s2.loss,draw|a,b,0,1,1|b,c,0,0,1|a,c,1,0,0", []),
        ('"","s1","s2","wins","losses"|"1","a","b",3,1|"2","b","c",1,1|"3","a","c",0,2', []),
        ("A,B,p|a,b,0.75|b,c,0.5|a,c,0", ["columns"]),
        ("site,winner,loser,n|x,a,b,3|y,b,a,1|x,c,a,1", ["missing", "ignore"]),
    ],
)
def test_lists_of_contests(save, follow, text, choices):
    model = follow(hoi.read_dominance, save(text.replace("|", "\n")), choices)
    assert (model.species, model.H.tolist()) == (("a", "b", "c"), H)


def test_a_data_frame():
    frame = pd.DataFrame(
        [pair.split(",") for pair in PAIRS.split("|")], columns=["winner", "loser"]
    )
    assert hoi.read_dominance(frame).H.tolist() == H


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "sp1,sp2,winner|a,b,a|a,b,b|a,b,c",
            {},
            r"line 4, column 3 \(winner\): 'c' is not a result",
        ),
        ("sp1,sp2,p|a,b,2", {"columns": [1, 2, 3]}, "'2' is not a result"),
        ("winner,loser,n|a,b,-1", {}, "line 2, column 3.*below 0"),
        ("winner,loser|a,b", {"transpose": True}, "leave out `transpose`"),
    ],
)
def test_faults(save, text, options, message):
    with pytest.raises(ValueError, match=message):
        hoi.read_dominance(save(text.replace("|", "\n")), **options)
