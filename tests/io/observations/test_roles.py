import numpy as np
import pytest

import hoi_jax as hoi

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_every_column_has_a_role_that_is_printed(save):
    text = (
        ",site,day,a in,b in,a out,b out,sum,medium,pH,notes\n"
        "1,x,0,1,1,2,3,5,LB,7,\n2,x,1,1,1,4,5,9,LB,6,cloudy\n"
    )
    data = hoi.read_observations(
        save(text), abundance="* out", introduced="* in", ignore="p*", exclude={"species": "b"}
    )
    assert data.roles == {
        "column 1": "sample",
        "site": "treatment",
        "day": "time",
        "a in": "introduced",
        "b in": "introduced",
        "a out": "species",
        "b out": "excluded",
        "sum": "total",
        "medium": "constant",
        "pH": "ignored",
        "notes": "note",
    }
    assert all(heading in repr(data) for heading in data.roles)


@pytest.mark.parametrize(
    ("text", "options", "named"),
    [
        ("day,a_OD,b_OD,c_0D\n0,1,2,7\n1,2,3,1\n", {"abundance": "*_OD"}, "'c_0D' was left out"),
        ("day,a,b\n0,1,0\n5,2,0\n", {"time": False}, "'day' was left out"),
        ("site,plot,day,a\nx,1,0,1\nx,2,0,2\n", {"treatment": "site"}, "differ in 'plot'"),
        ("Topf,day,a,b\nx,0,1,2\ny,0,2,3\nx,1,3,1\ny,1,3,2\n", {"species": ["a", "b"]}, "'Topf'"),
        ("day,a,reference\n0,1,2.5\n1,2,3.5\n", {}, "'reference' holds numbers"),
        ("pra,sec,per\n4.5,2.2,0\n0,3.2,0\n0,0,6.1\n2,1.9,0\n", {}, "'sec' was taken for the time"),
        ("pra,rep,per\n45,0,0\n0,320,0\n0,0,61\n22,190,0\n", {}, "'rep' was taken for a species"),
        ("day,a,sex\n0,1.5,0\n1,2.5,1\n2,2.1,1\n3,2,0\n", {}, "'sex' may be a label"),
        (",a,b\n0,5,2\n1,3,1\n2,4,1\n", {}, "column 1 was taken for the names of the rows"),
        (",1,2,3\nwren,1,2,3\nmoth,4,1,1\n", {}, "look like times"),
        (",x,y\nOTU_1,0,5\nOTU_2,4,1\n", {}, "`transpose=True`"),
        ("day,a_1,a_2\n0,1,1.1\n1,2,2.1\n2,4,3.9\n", {}, "'a_1', 'a_2'.*replicates"),
        ("site,day,a\nlow,0,1\nlow.,1,2\n", {}, "line 3.*'low.' was taken to differ"),
        ("day,a,run\n0,10,120\n1,20,450\n2,30,330\n", {}, "'run' was taken for labels"),
        ("sample,a\nday 0,3\nday 7,2\n", {}, "'sample' was taken for names"),
        ("date,a\n1.3,1\n8.3,2\n", {}, "1.3 was taken for a number"),
        ("site,day,genus,species,n\nx,0,Poa,sp,1\ny,0,Bellis,sp,2\n", {}, "'genus' was left out"),
        ("day,log10 a\n0,3.1\n1,5\n", {}, "'log10 a' may hold logarithms"),
        ("day,a,b\n0,1,9\n1,2,8\n0,9,1\n1,8,2\n", {}, "starts more than once"),
    ],
)
def test_a_column_in_doubt_is_named(save, text, options, named):
    with pytest.warns(UserWarning, match=named):
        hoi.read_observations(save(text), **options)


def test_ignoring_is_not_advised_where_it_would_merge_groups(save):
    for labels in (["low", "high"], [5, 10]):
        rows = [f"{labels[k % 2]},{k // 2},{k + 1.5}" for k in range(4)]
        with pytest.raises(ValueError, match="`treatment='Treat'`") as raised:
            hoi.read_observations(save("\n".join(["Treat,day,a", *rows])))
        assert "ignore" not in str(raised.value).rpartition("table.csv")[2]


@pytest.mark.parametrize("seed", range(20))
def test_sparse_counts_of_many_taxa_raise_no_doubt(save, seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(np.sort(rng.lognormal(0, 3, 60))[::-1], (rng.integers(3, 30), 60))
    header = ",".join(["day", *(f"ASV_{k}" for k in range(60))])
    rows = [",".join(map(str, [t, *row])) for t, row in enumerate(counts)]
    data = hoi.read_observations(save("\n".join([header, *rows])))
    np.testing.assert_array_equal(data.abundances, counts)


@pytest.mark.parametrize("seed", range(20))
def test_an_unknown_time_and_label_never_pass_for_species_in_silence(save, seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum([0, *rng.integers(1, 5, rng.integers(2, 6))])
    design = np.array([[jar, t] for jar in range(1, rng.integers(3, 6)) for t in times])
    design = design[np.argsort(design[:, seed % 2], kind="stable")]
    cells = np.column_stack([design, rng.lognormal(size=(len(design), 3)).round(3)])
    order = [[0, 1, 2, 3, 4], [1, 0, 2, 3, 4], [2, 3, 4, 0, 1], [0, 2, 3, 4, 1]][seed // 2 % 4]
    rows = [np.array(["Topf", "Zeit", "a", "b", "c"])[order], *cells[:, order]]
    file = save("\n".join(",".join(map(str, row)) for row in rows))
    for options, named in [({"treatment": "Topf"}, "Zeit"), ({"time": "Zeit"}, "Topf")]:
        with pytest.raises((ValueError, UserWarning), match=f"'{named}'"):
            hoi.read_observations(file, **options)


@pytest.mark.parametrize(
    ("times", "series"),
    [
        ("0 1 2 | 0 1 2", 2),
        ("2 1 0 | 2 1 0", 2),
        ("3 4 5 | 1 2", 2),
        ("0 | 0 1", 2),
        ("0 1 | 2 3", 1),
        ("3 2 | 1 0", 1),
        ("0 0 | 1 1", 1),
        ("0 1 2 0 | 1 2", 1),
    ],
)
def test_a_blank_row_ends_a_series_only_if_time_starts_again(save, times, series):
    rows = ["" if t == "|" else f"{t},1" for t in times.split()]
    assert len(set(hoi.read_observations(save("\n".join(["day,a", *rows]))).treatments)) == series


def test_counts_written_by_hand_are_not_only_offered_for_leaving_out(save):
    with pytest.raises(ValueError, match="If it is a species, write plain numbers"):
        hoi.read_observations(save("day,wren,moth\n0,1.2 x 10^5,2\n1,TNTC,30\n2,4e8,50\n"))
