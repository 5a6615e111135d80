"""`python -m benchmarks.files FOLDER...`: read each known file there, and check the result.

The small files are in `tests/io/files`. The published ones, which `docs/data.md` lists, are not
part of the project. Each check names the messages that it expects, and any other is a failure.
"""

import ast
import re
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from numpy.testing import assert_allclose, assert_equal

import hoi_jax as hoi

Check = Callable[[Path], None]

CHECKS: dict[str, Check] = {}
READ_WITH = {
    "reads_samples.tsv": "reads.tsv",
    "venturelli_r.csv": "venturelli_A.csv",
    "friedman_r.txt": "friedman_alpha.txt",
    "friedman_K.txt": "friedman_alpha.txt",
}


def follow(reader: Callable[..., Any], file: object, choices: list[str], **options: Any) -> Any:
    """Read a file as a user would who does what each error and warning says.

    `choices` has one entry a message: the start of the option that the user takes from those
    offered, such as "ignore" or "time=1". In the end the file must read with no message.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        for choice in choices:
            try:
                reader(file, **options)
            except (ValueError, UserWarning) as message:
                offers = re.findall(r"`\w+=[^`]+`(?: and `\w+=[^`]+`)*", str(message))
                taken = [offer for offer in offers if offer.startswith(f"`{choice}")]
                assert taken, f"{choice} is not offered: {message}"
            else:
                raise AssertionError(f"Nothing asks for {choice}")
            for name, value in re.findall(r"`(\w+)=([^`]+)`", taken[0]):
                options[name] = ast.literal_eval(value)
        return reader(file, **options)


def observations(file: Path, *choices: str, **options: Any) -> "hoi.Observations":
    """`follow`, for observations."""
    return follow(hoi.read_observations, file, list(choices), **options)


def check(name: str) -> Callable[[Check], Check]:
    """Register the check of one file."""
    return lambda function: CHECKS.setdefault(name, function)


def _small_table(
    file: Path, choices: list[str], options: dict[str, Any], species: str, rows: str
) -> None:
    """`rows` are each series' rows, as time and abundances, with | between the series."""
    data = observations(file, *choices, **options)
    assert_equal(data.species, tuple(species.split()))
    if data.times is None:
        found = [data.abundances]
    else:
        table = np.column_stack([data.times, data.abundances])
        found = [table[data.treatments == name] for name in dict.fromkeys(data.treatments)]
    expected = [[row.split() for row in series.split(",")] for series in rows.split("|")]
    assert_allclose(found, np.array(expected, float), strict=True)


_JARS = "0 .1 .1, 2 .4 .2, 4 .8 .3 | 0 .1 0, 2 .5 0, 4 .9 0"
_BOTH = "wren moth"
# By file: the advice that is followed, the options, the species and the rows.
_SMALL_TABLES: dict[str, tuple[list[str], dict[str, Any], str, str]] = {
    "unheaded_time.csv": (
        ["time=1"],
        {},
        _BOTH,
        "0 .14 .01, 5 .07 .13 | 0 .01 .14, 5 .06 .15 | 0 .2 .2, 5 .07 .14",
    ),
    "blocks.csv": (
        [],
        {},
        _BOTH,
        "0 .01 .14, 1 .05 .1, 2 .06 .09 | 0 .14 .01, 1 .12 .03, 2 .09 .06",
    ),
    "jars_long.csv": ([], {}, _BOTH, "0 1 0, 2 5 0 | 0 0 2, 2 0 3"),
    "time_outside_pattern.csv": (["time='NumDays'"], {"abundance": "*_OD"}, _BOTH, _JARS),
    "unknown_headings.csv": (["time='elapsed'"], {}, _BOTH, _JARS),
    "compact_dates.csv": ([], {}, _BOTH, "0 1 5, 1 2 4, 2 4 3"),
    "species_called_rep.csv": (
        [],
        {},
        "pra rep per",
        "4.5 0 0, 0 3.2 0, 0 0 6.1, 2.2 1.9 0, 1.5 1.1 3.3",
    ),
    "year_month.csv": ([], {}, _BOTH, "2030 1 5, 2030.5 2 4, 2031 4 3, 2031.5 5 2"),
    "species_in_rows.csv": (["time='header'"], {}, _BOTH, "0 10 3, 2 20 7, 5 40 5, 9 45 2"),
    "text_thousands.xlsx": (["decimal=','"], {}, "wren", "0 800, 1 1200, 2 2500"),
    "rare_taxon.csv": ([], {}, "ASV_1 ASV_2", "0 120 0, 1 340 1, 2 560 0"),
    "taxon_corner.csv": (["transpose"], {}, _BOTH, "10 3, 20 0, 0 5"),
    "biom.tsv": ([], {"transpose": True, "ignore": "taxonomy"}, "otuA otuB", "10 0, 0 7, 4 5"),
    "clock.csv": ([], {}, _BOTH, "0 .1 .1, .5 .2 .1, 25 .9 .4"),
    "year_first.csv": ([], {}, _BOTH, "0 1 5, 20 2 4, 32 4 3"),
    "us_dates.csv": ([], {}, _BOTH, "0 1 5, 7 2 4, 19 4 3"),
    "long_unknown_headings.csv": (["species"], {}, _BOTH, "0 1 2, 2 3 4"),
    "text_group.csv": (["treatment"], {}, "wren", "0 1, 2 2 | 0 1, 2 6"),
}
for _name, (_choices, _options, _species, _rows) in _SMALL_TABLES.items():
    CHECKS[_name] = partial(
        _small_table, choices=_choices, options=_options, species=_species, rows=_rows
    )


@check("reads.tsv")
def _reads(file: Path) -> None:
    rows = "0 1.8e9 2e8, 1.5 2e9 3e9 | 0 0 1e9, 1.5 1e9 3e9"
    _small_table(
        file, ["load"], {"samples": file.with_name("reads_samples.tsv")}, "otuA otuB", rows
    )


@check("matrix_with_totals.csv")
def _totals(file: Path) -> None:
    model = follow(hoi.read_community, file, ["ignore"], growth=1)
    assert_equal((model.species, model.A.tolist()), (("wren", "moth"), [[-1, -0.5], [0.2, -2]]))


@check("colon_terms.csv")
def _colon_terms(file: Path) -> None:
    model = follow(hoi.read_community, file, [], growth=1)
    assert_equal((model.species, model.A.tolist()), (("wren", "moth"), [[-1, -0.4], [0, -2]]))
    assert_equal((model.B.indices.tolist(), model.B.values.tolist()), ([[0, 0, 1]], [0.1]))


@check("ascii.rds")
def _rds(file: Path) -> None:
    np.testing.assert_raises_regex(ValueError, "R's own format", hoi.read_observations, file)


@check("contests.csv")
def _contests(file: Path) -> None:
    model = follow(hoi.read_dominance, file, [])
    assert_equal(model.H.tolist(), [[0.5, 1, 0], [0, 0.5, 0.5], [1, 0.5, 0.5]])


@check("winner_loser.csv")
def _winner_loser(file: Path) -> None:
    model = follow(hoi.read_dominance, file, [])
    assert_equal(model.H.tolist(), [[0.5, 1, 0], [0, 0.5, 1], [1, 0, 0.5]])


def _subset_counts(model: "hoi.LotkaVolterra") -> tuple[int, int]:
    """How many subsets are feasible and stable, and how many of those are uninvadable."""
    found = hoi.subsets(model)
    return (found.feasible & found.stable).sum(), found.end_state.sum()


@check("venturelli_A.csv")
def _venturelli(file: Path) -> None:
    model = follow(hoi.read_community, file, [], growth=file.with_name("venturelli_r.csv"))
    assert_equal(_subset_counts(model), (201, 1))


@check("stein_parameters.csv")
def _stein(file: Path) -> None:
    assert_equal(_subset_counts(follow(hoi.read_community, file, ["ignore"])), (485, 2))


@check("sulaiman_parameters.csv")
def _sulaiman_parameters(file: Path) -> None:
    assert_equal(_subset_counts(follow(hoi.read_community, file, [])), (69, 3))


@check("friedman_alpha.txt")
def _friedman_parameters(file: Path) -> None:
    r, K = (file.with_name(f"friedman_{name}.txt") for name in "rK")
    model = follow(hoi.read_community, file, ["convention='comp"], growth=r, capacity=K)
    trios = hoi.subsets(model, sizes=3)
    assert_equal((trios.feasible & trios.stable).sum(), 17)


@check("gilpin_dominance.csv")
def _gilpin(file: Path) -> None:
    H = np.asarray(follow(hoi.read_dominance, file, []).H)
    cycles = np.trace(np.linalg.matrix_power((H == 1).astype(int), 3)) / 3
    assert_equal((len(H), np.triu(H == 0.5, 1).sum(), cycles), (28, 46, 4))


@check("lynx_hare.csv")
def _lynx_hare(file: Path) -> None:
    unregulated = {("Lynx", "Lynx"): 0, ("Hare", "Hare"): 0}
    found = hoi.fit(observations(file), fixed=unregulated, ridge=0)
    assert_allclose([*found.model.r, found.rmse], [-0.796, 0.540, 0.219], atol=5e-4)
    assert_allclose(found.model.A, [[0, 0.0237], [-0.0272, 0]], atol=5e-5)


@check("sulaiman_series.csv")
def _sulaiman_series(file: Path) -> None:
    lengths = Counter(Counter(observations(file).treatments).values())
    assert_equal((lengths.total(), lengths.most_common(1)[0][0]), (67, 3))


@check("kuebbing_endpoints.csv")
def _kuebbing(file: Path) -> None:
    x = observations(file).abundances
    row = np.linalg.lstsq(x[x[:, 0] > 0], -np.ones((x[:, 0] > 0).sum()))[0]
    assert_allclose(row, [-0.32188, -0.08662, -0.38166, -0.17303], atol=5e-6)


@check("friedman_endpoints.csv")
def _friedman_endpoints(file: Path) -> None:
    data = observations(file, "abundance='*.outcome'")
    assert_equal(np.unique(np.sum(data.introduced, axis=1)), [1, 2, 3, 7, 8])


@check("gould_endpoints.csv")
def _gould(file: Path) -> None:
    data = observations(file, "abundance='* abund")
    assert_equal((data.abundances.shape, len(set(data.treatments))), ((1536, 5), 32))


def _friedman_workbook(file: Path, series: int, sheets: int, times: list[int]) -> None:
    """Every value is compared with what openpyxl finds under its heading."""
    import openpyxl

    data, rows = observations(file, "time=1"), []
    for sheet in openpyxl.load_workbook(file):
        header, *body = sheet.values
        own = (dict(zip(header, row, strict=True)) for row in body if row[0] is not None)
        rows += [[row.get(name, 0) for name in data.species] for row in own]
    assert_equal(data.abundances, [[np.nan if x == "NA" else x for x in row] for row in rows])
    assert_equal(data.times, series * times)
    names = set(data.treatments)
    assert_equal((len(names), len({name.split(" / ")[0] for name in names})), (series, sheets))


CHECKS["friedman_pairs.xlsx"] = partial(_friedman_workbook, series=98, sheets=28, times=[*range(6)])
CHECKS["friedman_trios.xlsx"] = partial(_friedman_workbook, series=299, sheets=56, times=[0, 5])


@check("friedman_monocultures.xlsx")
def _friedman_monocultures(file: Path) -> None:
    data = observations(file, "time=1", "undetected='zero'", "species='sheet'")
    assert_equal((len(data.species), len(set(data.treatments))), (8, 64))
    grown = [data.species.index(name.split(" / ")[0]) for name in data.treatments]
    assert not (data.abundances * (1 - np.eye(8)[grown]) > 0).any()


@check("protists_series.csv")
def _protists(file: Path) -> None:
    choices = ["time='NumDays'", "species", "unlisted='absent'"]
    data = observations(file, *choices, exclude={"treatment": "*Pd", "predict_spec": "Noise"})
    assert_equal(
        (data.species, len(set(data.treatments))), (("Colp", "Dexio", "Para", "Spiro"), 12)
    )


@check("baranwal_series.csv")
def _baranwal(file: Path) -> None:
    data = observations(file, "abundance='*_OD'", "ignore")
    assert_equal((len(set(data.treatments)), data.times), (95, 95 * [0, 16, 32, 48]))
    assert_equal(data.abundances, np.loadtxt(file, delimiter=",", skiprows=1, usecols=range(2, 27)))


def main(folders: Annotated[list[Path], typer.Argument(exists=True, file_okay=False)]) -> None:
    """Check every file in these folders. The exit code is 1 if any is misread, or has no check."""
    files = [f for folder in folders for f in sorted(folder.iterdir()) if f.name != "README.md"]
    faults: dict[Path, str] = {}
    for file in files:
        checked = file.with_name(READ_WITH.get(file.name, file.name))
        if checked not in faults:
            try:
                assert checked.name in CHECKS, "there is no check for this file"
                CHECKS[checked.name](checked)
                faults[checked] = ""
            except (AssertionError, ValueError, UserWarning, OSError) as error:
                faults[checked] = str(error).strip() or "a check failed"
        faults[file] = faults[checked]
        print(f"{file.name:<30}{f'FAILED: {faults[file]}' if faults[file] else 'right'}")
    right = sum(not faults[file] for file in files)
    print(f"{right} of {len(files)} files were read rightly.")
    raise typer.Exit(right < len(files))


if __name__ == "__main__":
    typer.run(main)
