import numpy as np
import pytest
import scipy.io

import hoi_jax as hoi

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = np.array([[1, 0], [2.5, 0], [1, 3], [np.nan, 1200.5], [4, 0]])
TIMES, TREATMENTS = [0, 1.5, 0, 2, 7], ["alone", "alone", "both", "both", "both"]
WIDE = "treatment,time,a,b\nalone,0,1,0\nalone,1.5,2.5,0\nboth,0,1,3\nboth,2,,1200.5\nboth,7,4,0\n"
LONG = """Series,Day,Taxon,Count
alone,0,a,1
alone,1.5,a,2.5
both,0,a,1
both,0,b,3
Both,2,A,NA
both,2,b,1200.5
both,7,b,0
both,7,a,4
"""


def check(data):
    assert (data.species, data.times.tolist()) == (("a", "b"), TIMES)
    assert data.treatments.tolist() == TREATMENTS
    np.testing.assert_array_equal(data.abundances, X)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (WIDE, {}),
        (LONG, {}),
        (WIDE.replace("time", "Time (h)").replace(",,", ",n/a,"), {}),
        (WIDE.replace("1200.5", '"1,200.5"'), {}),
        (WIDE.replace(",", ";").replace(".", ",").replace("1200", "1.200"), {}),
        ("Growth curves\nOperator,Lab 3\nTemperature,25\n\n" + WIDE, {}),
        (WIDE.replace("treatment,time", "Ansatz,Zeit"), {"time": "zeit", "treatment": 1}),
        (WIDE.replace("\n", ",7\n").replace("b,7", "b,pH"), {"ignore": "pH"}),
        (WIDE.replace("\n", ",7\n").replace("b,7", "b,pH"), {"species": ["a", "b"]}),
        (WIDE.replace("a,b", "OD a,OD b"), {"abundance": "od *"}),
        (WIDE.replace("treatment", "id"), {}),
        (LONG.replace("Taxon,Count", "Art,Zahl"), {"species": "Art", "abundance": "Zahl"}),
        (LONG.replace("both,7,b,0\n", ""), {"unlisted": "absent"}),
        (LONG.replace("Both,2,A,NA\n", ""), {"unlisted": "unmeasured"}),
        (
            "\n".join(map(",".join, zip(*(r.split(",") for r in WIDE.split()), strict=True))),
            {"transpose": True, "header": 1},
        ),
    ],
)
def test_layouts_of_a_time_series(save, text, options):
    check(hoi.read_observations(save(text), **options))


def test_arrays(tmp_path):
    variables = {"abundances": X, "times": TIMES, "treatments": TREATMENTS, "species": ["a", "b"]}
    np.savez(tmp_path / "data.npz", **variables, introduced=X != 0)
    scipy.io.savemat(tmp_path / "data.mat", variables)
    check(data := hoi.read_observations(tmp_path / "data.npz"))
    np.testing.assert_array_equal(data.introduced, X != 0)
    check(hoi.read_observations(tmp_path / "data.mat"))
    np.save(file := tmp_path / "data.npy", np.column_stack([range(5), X]))
    with pytest.raises(ValueError, match="`time=1`"):
        hoi.read_observations(file)
    assert hoi.read_observations(file, time=1).times.tolist() == [0, 1, 2, 3, 4]


def test_replicates_are_series_of_their_own(save):
    data = hoi.read_observations(save("plot,rep,t,a\nx,1,0,1\nx,1,1,2\nx,2,0,1\nx,2,1,3\n"))
    assert data.treatments.tolist() == ["x / 1", "x / 1", "x / 2", "x / 2"]
    with pytest.warns(UserWarning, match="starts more than once"):
        hoi.read_observations(save("t,a,b\n0,1,0\n1,2,0\n0,0,1\n1,0,2\n"))


def test_row_names_do_not_shift_the_columns_unnoticed(save):
    assert hoi.read_observations(save('"t" "a"\n"1" 0 5\n"2" 3 6\n')).times.tolist() == [0, 3]
    with pytest.warns(UserWarning, match="one cell short"):
        hoi.read_observations(save("t,a\n0,1,5\n3,2,5\n"))
    with pytest.raises(ValueError, match="column 3: this column has no name"):
        hoi.read_observations(save("t,a,\n1,1,5\n2,2,5\n"))


def test_dates_become_days(save):
    data = hoi.read_observations(save("date,a\n2024-02-28,1\n2024/03/01 12:00,2\n3 Mar 2024,1"))
    assert data.times.tolist() == [0, 2.5, 4]


def test_species_may_be_numbers_or_the_letter_t(save):
    assert hoi.read_observations(save("time,1,2\n0,5,6\n1,7,8\n")).species == ("1", "2")
    assert hoi.read_observations(save("S,T\n5,6\n3,8\n")).species == ("S", "T")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "b in,a in,a out,b out\n0,1,2,0\nyes,TRUE,0,3\n",
            {"abundance": "* out", "introduced": "* in"},
        ),
        ("sample,species,value,introduced\n1,a,2,1\n2,a,0,1\n2,b,3,1\n1,b,0,0\n", {}),
    ],
)
def test_endpoints_with_what_was_added(save, text, options):
    data = hoi.read_observations(save(text), **options)
    assert (data.species, data.times, data.treatments.tolist()) == (("a", "b"), None, ["a", "a+b"])
    assert data.abundances.tolist() == [[2, 0], [0, 3]]
    assert data.introduced.tolist() == [[True, False], [True, True]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE.replace("2.5", "-2.5"), r"line 3, column 3 \(a\): -2.5 is below 0"),
        (WIDE.replace("2.5", "<0.1"), "line 3, column 3.*'<0.1'"),
        (WIDE.replace("1.5", ""), "line 3, column 2.*needs its time"),
        (WIDE.replace("\nalone,1.5", "\n,1.5"), "line 3, column 1.*blank"),
        (WIDE[:-3], "line 6 has 3 cells"),
        (WIDE.replace("time", "Zeit"), "column 2.*`time='Zeit'`"),
        (WIDE.replace("a,b", "a,a"), "column 4: 'a' heads two columns"),
        (WIDE.replace("a,b", "a,day"), "`time='time'`"),
        (WIDE + "Total,0,8.5,1203.5\n", "line 7.*not data"),
        (",a\n0,5\n2,1\n4,3\n", "column 1.*`time=1`"),
        ("a,b,all\n3,1,4\n2,0,2\n", "'all' does not look like a species"),
        ("date,a\n01/02/2024,1\n", "line 2.*one meaning"),
        ("0.5,1\n1.5,2\n", "no header"),
        (LONG.replace("both,7,b,0\n", ""), "line 8.*no row for 'b'.*`unlisted="),
        (LONG + "both,7,a,5\n", "line 10.*already, on line 9"),
        ("species,count\na,1\nb,2\n", "which rows are one sample"),
        ("species,s1,s2\na,1,2\nb,2,3\n", "`transpose=True`"),
    ],
)
def test_faults_name_the_file_the_cell_and_the_remedy(save, text, message):
    with pytest.raises(ValueError, match=f"table.csv.*{message}"):
        hoi.read_observations(save(text))


def test_observations_from_arrays():
    data = hoi.Observations(["<b>", "c"], X, TIMES, TREATMENTS)
    assert "5 rows in 2 treatments" in repr(data)
    assert "<b>" not in data._repr_html_()
    assert data.to_xarray().abundances.sel(species="c").max() == 1200.5
    for options, message in [
        ({"abundances": -X}, r"entry \[0, 0\] is -1"),
        ({"times": [0, 1]}, r"times must have shape \(5,\)"),
        ({"species": ["a", "a"]}, "twice"),
        ({"introduced": 2 * np.ones((5, 2))}, "True or False"),
    ]:
        with pytest.raises(ValueError, match=message):
            hoi.Observations(**{"species": ["a", "b"], "abundances": X} | options)
