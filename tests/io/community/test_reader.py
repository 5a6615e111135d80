import itertools

import numpy as np
import pandas as pd
import pytest

import hoi_jax as hoi

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = ("E. coli", "café", "wasp")
A = np.array([[-1, 0.25, -0.5], [0.1, -2, 0], [-0.75, 1.5, -3]])
R = np.array([0.5, 1.25, -0.1])
MATRIX = ",E. coli,café,wasp\nE. coli,-1,0.25,-0.5\ncafé,0.1,-2,0\nwasp,-0.75,1.5,-3\n"
GROWTH = "species,r\nE. coli,0.5\ncafé,1.25\nwasp,-0.1\n"
BARE = "-1,0.25,-0.5\n0.1,-2,0\n-0.75,1.5,-3\n"


def check(model, species=NAMES):
    assert model.species == species
    np.testing.assert_array_equal(model.A, A)
    np.testing.assert_array_equal(model.r, R)


def european(text):
    return text.replace(",", ";").replace(".", ",").replace("E, ", "E. ")


def spaced(text):
    for name in NAMES:
        text = text.replace(name, f'"{name}"')
    return text.replace(",", " ").lstrip()


DIALECTS = {
    "clean": str,
    "tabs": lambda t: t.replace(",", "\t"),
    "bars": lambda t: t.replace(",", "|"),
    "semicolons": lambda t: t.replace(",", ";"),
    "decimal commas": european,
    "tabs and decimal commas": lambda t: european(t).replace(";", "\t"),
    "quoted decimal commas": lambda t: (
        '"' + european(t).replace(";", '","').replace("\n", '"\n"')[:-1]
    ),
    "write.table": spaced,
    "write.table with commas": lambda t: t.lstrip(","),
    "excel's sep line": lambda t: "sep=;\n" + european(t),
    "stray spaces": lambda t: t.replace(",", " ,\xa0 ").replace("\n", " \n "),
    "trailing delimiters": lambda t: t.replace("\n", ",,\n"),
    "margin": lambda t: "," + t.replace("\n", "\n,")[:-1],
    "unicode minus": lambda t: t.replace("-", "\u2212"),
    "exponents": lambda t: t.replace("0.25", "2.5E-01").replace("1.25", "0.125D+1"),
}
SURROUNDINGS = {
    "none": str,
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r").rstrip("\r"),
    "blank rows": lambda t: t.replace("\n", "\n\n"),
    "comments": lambda t: "# it's 5\", or so; 1,2\n% more\n" + t + "# end\n",
    "title": lambda t: "Pond experiment, spring 2024\n\n" + t,
    "short title": lambda t: "Results\n" + t,
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "unmarked utf-16": lambda t: t.encode("utf-16-be"),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_way_of_saving_gives_the_same_model(save, dialect):
    for name, around in SURROUNDINGS.items():
        if dialect == "excel's sep line" and ("title" in name or name == "comments"):
            continue
        matrix, growth = (around(DIALECTS[dialect](text)) for text in (MATRIX, GROWTH))
        check(hoi.read_community(save(matrix, f"{name} A.csv"), save(growth, f"{name} r.csv")))


def test_a_code_page_is_read_with_a_warning_or_as_told(save):
    file = save(MATRIX.encode("cp1252"))
    with pytest.warns(UserWarning, match="line 1 is not utf-8.*'café'.*`encoding="):
        check(hoi.read_community(file, save(GROWTH, "r.csv")))
    file = save(MATRIX.replace("café", "żuk").encode("cp1250"))
    assert hoi.read_community(file, 1, encoding="cp1250").species[1] == "żuk"


@pytest.mark.parametrize(
    "growth",
    [
        "wasp,E. coli,café\n-0.1,0.5,1.25\n",
        ",wasp,E. coli,café\nr,-0.1,0.5,1.25\n",
        ",wasp,E. coli,café\n1,-0.1,0.5,1.25\n",
        "wasp,-0.1\nE. coli,0.5\ncafé,1.25\n",
        '"x"\n"wasp" -0.1\n"E. coli" 0.5\n"café" 1.25\n',
        '"","sp","rate"\n"1","wasp",-0.1\n"2","E. coli",0.5\n"3","café",1.25\n',
        ",0\nwasp,-0.1\nE. coli,0.5\ncafé,1.25\n",
        "Species,sd,Growth rate (1/h)\nWASP,9,-0.1\ne.  COLI,9,0.5\nCafe\u0301,9,1.25\n",
        "r,species\n-0.1,wasp\n0.5,E. coli\n1.25,café\n",
        "wasp,E..coli,café\n-0.1,0.5,1.25\n",
        {"wasp": -0.1, "E. coli": 0.5, "café": 1.25},
        pd.Series(R, NAMES)[::-1],
    ],
)
def test_growth_rates_are_matched_by_name(save, growth):
    growth = save(growth, "r.csv") if isinstance(growth, str) else growth
    check(hoi.read_community(save(MATRIX), growth))


@pytest.mark.parametrize(
    "growth",
    [
        "0.5\n1.25\n-0.1",
        "growth rate\n0,5\n1,25\n-0,1",
        "0.5 1.25 -0.1",
        ",0\n0,0.5\n1,1.25\n2,-0.1",
    ],
)
def test_position_is_used_only_without_names_and_with_a_warning(save, growth):
    assert hoi.read_community(save(BARE), save(growth, "r.csv")).r.tolist() == R.tolist()
    with pytest.warns(UserWarning, match="r.csv does not name its species"):
        check(hoi.read_community(save(MATRIX), save(growth, "r.csv")))


def test_a_bare_matrix_takes_the_names_of_the_growth_rates(save):
    with pytest.warns(UserWarning, match="table.csv does not name its species"):
        check(hoi.read_community(save(BARE), save(GROWTH, "r.csv")))


@pytest.mark.parametrize(
    "names",
    [
        NAMES,
        ("1", "2", "3"),
        ("7", "30", "12"),
        ("AA", "Aa", "aa"),
        ("NA", "r", "K"),
        ("a", "168", "value"),
    ],
)
def test_columns_are_matched_to_rows_in_any_order(save, names):
    frame = pd.DataFrame(A, names, names)
    for order, corner in itertools.product(itertools.permutations(names), ["", "species"]):
        text = frame[list(order)].to_csv(index_label=corner)
        check(hoi.read_community(save(text), dict(zip(names, R, strict=True))), names)


@pytest.mark.parametrize(
    "text",
    [
        "E. coli,café,wasp\n" + BARE,
        MATRIX.partition("\n")[2],
        MATRIX.replace(",E. coli,café,wasp", '"","V1","V2","V3"'),
        '"","E. coli","café","wasp"\n"1",-1,0.25,-0.5\n"2",0.1,-2,0\n"3",-0.75,1.5,-3',
        "E. coli,café,wasp,name\n-1,0.25,-0.5,E. coli\n0.1,-2,0,café\n-0.75,1.5,-3,wasp",
        "Exported,2024\n" + MATRIX,
    ],
)
def test_names_on_one_side_are_enough(save, text):
    check(hoi.read_community(save(text), save(GROWTH, "r.csv")))


@pytest.mark.parametrize("title", ["My data", "Table 1. Interactions, as measured"])
def test_a_title_cut_up_by_spaces_is_no_header(save, title):
    model = hoi.read_community(save(f"{title}\n{spaced(BARE)}"), R)
    check(model, species=None)


def test_numpy_writes_its_header_as_a_comment(save):
    growth = save(GROWTH, "r.csv")
    with pytest.warns(UserWarning, match="taken for the header"):
        check(hoi.read_community(save("# E. coli,café,wasp\n" + BARE), growth))
    file = save(spaced("# E. coli,café,wasp\n" + BARE))
    with pytest.warns(UserWarning, match="`header=1`"):
        assert hoi.read_community(file, 1).species is None
    check(hoi.read_community(file, growth, header=1))


def test_names_below_the_matrix_and_rates_beside_it(save):
    text = "Taxa,Interactions,,,Growth,Mass\nE. coli,-1,0.25,-0.5,0.5,1\ncafé,0.1,-2,0,1.25,1\n"
    text += "wasp,-0.75,1.5,-3,-0.1,1\n,E. coli,café,wasp,,\n"
    check(hoi.read_community(save(text), ignore="mass"))


def test_one_species(save):
    model = hoi.read_community(save(",a\na,-2\n"), save("a\n0.5\n", "r.csv"))
    assert (model.species, model.A.tolist(), model.r.tolist()) == (("a",), [[-2]], [0.5])


def test_conventions(save):
    K, growth = np.array([2, 4, 0.5]), save(GROWTH, "r.csv")

    def read(values, **options):
        return hoi.read_community(
            save(pd.DataFrame(values, NAMES, NAMES).to_csv()), growth, **options
        )

    check(read(A.T, transpose=True))
    check(read(-A, convention="negated"))
    alpha, capacity = -A * (K / R)[:, None], dict(zip(NAMES, K, strict=True))
    model = read(alpha.T, transpose=True, convention="competition", capacity=capacity)
    np.testing.assert_allclose(model.A, A)
    with pytest.warns(UserWarning, match="positive for 'E. coli'.*competition.*transpose"):
        read(-A)
    with pytest.raises(ValueError, match="needs `capacity`"):
        read(A, convention="competition")
    with pytest.raises(ValueError, match="only `convention='competition'`"):
        read(A, capacity=2)


LONG = {
    "roles": "value,by,by2,affected\n-1,a,,a\n-2,b,NA,b\n-3,c,,c\n0.5,b,,a\n0.25,b,c,a\n",
    "edges": "source,target,weight\na,a,-1\nb,b,-2\nc,c,-3\nb,a,0.5\nb*c,a,0.25\n",
    "positions": ",i,j,k,coef,se\n0,a,a,,-1,9\n1,b,b,,-2,9\n2,c,c,,-3,9\n"
    "3,A,b,,0.5,9\n4,a,b,c,0.25,9\n",
    "stars": "term,estimate,p\na*a,-1,0\nb*b,-2,0\nc*c,-3,0\na * b,0.5,0\na*b*c,0.25,0\n",
    "ragged": "a,a,-1\nb,b,-2\nc,c,-3\na,b,0.5\na,b,c,0.25\n",
    "notes": "sp1,sp2,sp3,x,notes\na,a,,-1,ok\nb,b,,-2,\nc,c,,-3,\na,b,,0.5,hm\na,b,c,0.25,\n",
}


@pytest.mark.parametrize("layout", LONG)
def test_long_tables(save, layout):
    model = hoi.read_community(save(LONG[layout]), 1)
    assert model.species == ("a", "b", "c")
    assert model.A.tolist() == [[-1, 0.5, 0], [0, -2, 0], [0, 0, -3]]
    assert isinstance(model.B, hoi.Sparse)
    assert (model.B.indices.tolist(), model.B.values.tolist()) == ([[0, 1, 2]], [0.25])


def test_long_table_of_numbered_species(save):
    file = save("i,j,value\n10,10,-3\n1,1,-1\n2,2,-2\n1,10,0.5\n")
    model = hoi.read_community(file, save("species,r\n2,0.2\n10,1\n1,0.1\n", "r.csv"))
    assert model.species == ("2", "10", "1")
    assert model.A.tolist() == [[-2, 0, 0], [0, -3, 0], [0, 0.5, -1]]
    assert hoi.read_community(file, 1, transpose=True).A[2, 0] == 0.5
    assert hoi.read_community(file, 1, columns=["j", "i", 3]).A[2, 0] == 0.5


def test_a_matrix_and_a_table_of_any_orders_give_the_sum_of_their_terms(save, float64):
    rng = np.random.default_rng(0)
    terms = {tuple(rng.integers(3, size=rng.choice([3, 4, 6]))): rng.normal() for _ in range(40)}
    text = "".join(f"{'*'.join(NAMES[k].upper() for k in t)},{v}\n" for t, v in terms.items())
    files = [save(text, "higher.csv"), save(MATRIX)]
    x = rng.random(3)
    effects = A @ x
    for (i, *others), value in terms.items():
        effects[i] += value * x[others].prod()
    growth = save(GROWTH, "r.csv")
    np.testing.assert_allclose(hoi.read_community(files, growth).growth(x), R + effects)
    with pytest.warns(UserWarning, match="diagonal"):
        model = hoi.read_community(files, growth, convention="competition", capacity=2)
    np.testing.assert_allclose(model.growth(x), R * (1 - effects / 2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "has no numbers"),
        (MATRIX.replace("0.25", ""), r"line 2, column 3 \(café\): there is no value.*`missing=0`"),
        (MATRIX.replace("0.25", "0.25*"), r"line 2, column 3 \(café\): '0.25\*' is not a finite"),
        (MATRIX.replace("1.5", "inf"), "line 4, column 3.*'inf'"),
        (MATRIX.replace("1.5", "1e999"), "line 4, column 3.*'1e999'"),
        (MATRIX.replace("1.5", "1_5"), "line 4, column 3.*'1_5'"),
        (MATRIX.replace("1.5", "10²"), "line 4, column 3.*'10²'"),
        (MATRIX.replace("0.25", "0,25"), "line 2 has 5 cells"),
        (MATRIX.replace("0.25", '"0,25"'), "line 2, column 3.*decimal mark"),
        (MATRIX.replace("0.25", '"0.25'), "line 2: a quotation mark"),
        (MATRIX.replace("\nwasp", "\nwsap"), "line 4, column 1: the species 'wsap'.*'wasp'"),
        (MATRIX.replace("\nwasp", "\ncafé"), "line 4, column 1: 'café' is listed twice"),
        (MATRIX.rpartition("wasp")[0], "line 1, column 4: 'wasp' has a column but no row"),
        (BARE + "1,2,3\n", "square matrix, but has 4 rows"),
        (";a;b\na;-1,000;0\nb;0;-2,500\n", "line 2, column 2.*'-1,000'.*`decimal='.'`"),
        (";a;b\na;-1.000;0\nb;0;-2.500\n", "line 2, column 2.*'-1.000'.*`decimal='.'`"),
        ("i,j,value\na,a,-1\nA,a,-2\n", "line 3.*also on line 2"),
        ("i,j,mean,sd\na,a,-1,0.1\n", "not clear.*`columns`"),
        ("i,j,value\na,a,-1\n,a,2\n", "line 3, column 1.*blank"),
        ("i,j,value\na,a,-1\nb,b,-1\nTotal,,-2\n", "line 4.*'Total' is not data"),
        ("i,j,value\n,,1/h\na,a,-1\nb,b,-1\n", "line 2.*units"),
        (MATRIX.encode() + b"# \xff", "line 5 is not utf-8"),
        (b"\x80\x04\x95abc", "pickle, which is never loaded"),
        (b"\x00\x01\x02\x03\x04\x05\x00\x00", "is not text"),
        (b"PK\x03\x04 cut short", "is damaged"),
    ],
)
def test_faults_name_the_file_the_cell_and_the_remedy(save, text, message):
    with pytest.raises(ValueError, match=f"table.csv.*{message}"):
        hoi.read_community(save(text), 1)


@pytest.mark.parametrize("value", ["", "NA", "inf", "#DIV/0!", "about 1.5", "(1.5)", "1.5-"])
def test_a_fault_in_the_first_row_does_not_make_it_the_header(save, value):
    with pytest.raises(ValueError, match="line 2, column 4"):
        hoi.read_community(save(f"i,j,k,value\na,a,,{value}\nb,b,,-1\nc,c,,-1\nb,c,a,2\n"), 1)
    with pytest.raises(ValueError, match="line 1, column 3"):
        hoi.read_community(save(f"a,a,{value}\nb,b,-1\nc,c,-1\na,b,2\n"), 1)
    with pytest.raises(ValueError, match="line 2, column 2"):
        hoi.read_community(save(MATRIX), save(GROWTH.replace("0.5", value), "r.csv"))


def test_a_misspelled_name_in_a_long_table_draws_a_warning(save):
    with pytest.warns(UserWarning, match="'wsap' has no term of its own"):
        hoi.read_community(save("wasp,wasp,-1\nbee,bee,-1\nwsap,bee,1\n"), 1)


def test_options_settle_what_is_ambiguous(save):
    file = save(";a;b\na;-1,000;\nb;0;-2,500\n")
    assert hoi.read_community(file, 1, decimal=",", missing=0).A.tolist() == [[-1, 0], [0, -2.5]]
    assert hoi.read_community(file, 1, decimal=".", missing=0).A[1, 1] == -2500


def test_files_that_disagree(save):
    matrix = save(MATRIX)
    with pytest.raises(ValueError, match=r"no growth rates.*`growth=1`"):
        hoi.read_community(matrix)
    with pytest.raises(ValueError, match=r"r.csv must have.*lacks 'wasp', and has 'bee' besides"):
        hoi.read_community(matrix, save(GROWTH.replace("wasp", "bee"), "r.csv"))
    with pytest.raises(ValueError, match=r"has 2 species, but .*table.csv has 3"):
        hoi.read_community(matrix, [1, 2])
    with pytest.raises(ValueError, match=r"B.csv, line 1.*'wasps' is not a species.*'wasp'"):
        hoi.read_community([matrix, save("wasp*wasps*wasp,1", "B.csv")], 1)
    with pytest.raises(ValueError, match="interactions of order 2"):
        hoi.read_community([matrix, save("wasp*wasp,1", "B.csv")], 1)
    with pytest.raises(ValueError, match="gives them no order"):
        hoi.read_community(save(LONG["roles"]), [1, 2, 3])
    with pytest.raises(ValueError, match="use `columns` and not `transpose`"):
        hoi.read_community(save(LONG["roles"]), 1, transpose=True)
