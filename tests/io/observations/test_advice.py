"""One experiment, written in many ways. Following each message must lead to the same data."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import hoi_jax as hoi

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# Each series' rows: the time, wren and moth.
SERIES = [
    [[0, 0.11, 0.21], [2, 0.42, 0.33], [5, 0.87, 0.26]],
    [[0, 0.13, 0], [2, 0.55, 0], [5, 0.94, 0]],
]
FIRST, SECOND = ("|".join(",".join(map(str, row)) for row in rows) for rows in SERIES)


def wide(header, row, labels="AB"):
    rows = [
        row.format(jar=jar, t=t, wren=wren, moth=moth, n=3 * k + j + 1, total=round(wren + moth, 2))
        for k, (jar, rows) in enumerate(zip(labels, SERIES, strict=True))
        for j, (t, wren, moth) in enumerate(rows)
    ]
    return "|".join([header, *rows])


def long(header, row):
    rows = [
        row.format(jar=jar, t=t, name=name, x=x)
        for jar, rows in zip("AB", SERIES, strict=True)
        for t, *values in rows
        for name, x in zip(["wren", "moth"], values, strict=True)
        if x
    ]
    return "|".join([header, *rows])


def turned(text):
    return "|".join(map(",".join, zip(*(row.split(",") for row in text.split("|")), strict=True)))


def check(data, unit=1):
    assert data.species == ("wren", "moth")
    rows = np.column_stack([data.times / unit, data.abundances])
    found = [rows[data.treatments == name] for name in dict.fromkeys(data.treatments)]
    np.testing.assert_allclose(found, SERIES, atol=1e-12)


PLAIN = wide("jar,day,wren,moth", "{jar},{t},{wren},{moth}")
VALUES = "{wren},{moth}"
CASES = {
    "usual headings": (PLAIN, []),
    "write.csv": (wide('"","jar","day","wren","moth"', '"{n}","{jar}",{t},' + VALUES), []),
    "times in names": (wide("sample,wren,moth", "{jar}_day{t}," + VALUES), ["time='s"]),
    "times amid names": (wide(",wren,moth", "{jar}-{t}h-r1," + VALUES), ["time=1"]),
    "times in the names of columns": (
        turned(wide("taxon,wren,moth", "T{t}.{jar}," + VALUES)),
        ["transpose", "time=1"],
    ),
    "times in a long table's names": (
        long("sample,species,count", "{jar}_d{t},{name},{x}"),
        ["time='s"],
    ),
    "an optical density": (
        wide("jar,day,wren,moth,OD600", "{jar},{t}," + VALUES + ",0.{t}{n}7"),
        ["ignore"],
    ),
    "colonies beside densities": (
        long("jar,day,species,count,CFU per mL", "{jar},{t},{name},{x}1,{x}"),
        ["abundance", "ignore"],
    ),
    "merged cells": (
        PLAIN.replace("A,", ",")
        .replace("B,", ",")
        .replace("|,0,0.11", "|A,0,0.11")
        .replace("|,0,0.13", "|B,0,0.13"),
        [],
    ),
    "a line of units": (PLAIN.replace("moth|", "moth|,d,cells/ml,cells/ml|"), []),
    "a blank row between series": (f"day,wren,moth|{FIRST}||{SECOND}", []),
    "an empty row between series": (f"day,wren,moth|{FIRST}|,,|{SECOND}", []),
    "double spacing": (f"day,wren,moth|{FIRST}||{SECOND}".replace("|", "||"), []),
    "blank rows within series": (PLAIN.replace("|A,2", "||A,2").replace("|B,5", "||B,5"), []),
    "the header again": (f"day,wren,moth|{FIRST}|day,wren,moth|{SECOND}", []),
    "titles": (
        f"Mixed|day,wren,moth|{FIRST}||Alone|Day,wren|{SECOND.replace(',0|', '|')[:-2]}",
        [],
    ),
    "titles with numbers": (f"Jar,1|day,wren,moth|{FIRST}||Jar,2|day,wren,moth|{SECOND}", []),
    "titles below one header": (f"day,wren,moth|Mixed,,|{FIRST}|Alone,,|{SECOND}", []),
    "side by side": (
        "Mixed,,,,Alone,|day,wren,moth,,day,wren|0,0.11,0.21,,0,0.13|2,0.42,0.33,,2,0.55"
        "|5,0.87,0.26,,5,0.94",
        [],
    ),
    "side by side with one time": (
        ",Mixed,,Alone|day,wren,moth,wren|0,0.11,0.21,0.13|2,0.42,0.33,0.55|5,0.87,0.26,0.94",
        [],
    ),
    "times as headings": (
        "jar,species,0,2,5|A,wren,0.11,0.42,0.87|A,moth,0.21,0.33,0.26|B,wren,0.13,0.55,0.94",
        [],
    ),
    "times as headings of an unknown column": (
        "jar,who,Day 0,Day 2,Day 5|A,wren,0.11,0.42,0.87|A,moth,0.21,0.33,0.26"
        "|B,wren,0.13,0.55,0.94",
        ["time='header'"],
    ),
    "numbers as headings of an unknown column": (
        "jar name,who,0,2,5|A,wren,0.11,0.42,0.87|A,moth,0.21,0.33,0.26|B,wren,0.13,0.55,0.94",
        ["time='header'"],
    ),
    "times along a row": (
        turned(wide("day,jar,wren,moth", "{t},{jar}," + VALUES, "12")),
        ["transpose"],
    ),
    "an unheaded time": (f",wren,moth|{FIRST}||{SECOND}", ["time=1"]),
    "an unheaded time beside labels": (wide(",jar,wren,moth", "{t},{jar}," + VALUES), ["time=1"]),
    "unknown words": (PLAIN.replace("jar,day", "Topf,Zeit"), ["time='Zeit'", "treatment"]),
    "unknown numbers": (
        wide("Topf,Zeit,wren,moth", "{jar},{t}," + VALUES, "12"),
        ["time='Zeit'", "treatment"],
    ),
    "a time on the right": (
        wide("jar,wren,moth,Zeit", "{jar}," + VALUES + ",{t}"),
        ["time='Zeit'"],
    ),
    "a dose": (wide("day,dose,wren,moth", "{t},{jar}," + VALUES, [0, 10]), ["treatment"]),
    "a second label": (wide("rep,Medium,day,wren,moth", "1,{jar},{t}," + VALUES), ["treatment"]),
    "samples' names": (wide("name,jar,day,wren,moth", "x{n},{jar},{t}," + VALUES), ["ignore"]),
    "a count of rows": (wide("Nr,jar,day,wren,moth", "{n},{jar},{t}," + VALUES), ["ignore"]),
    "a total": (wide("jar,day,wren,moth,both", "{jar},{t}," + VALUES + ",{total}"), ["ignore"]),
    "a constant": (wide("jar,day,wren,moth,Grad", "{jar},{t}," + VALUES + ",25"), ["ignore"]),
    "errors of the mean": (
        wide("jar,day,wren,wren_se,moth", "{jar},{t},{wren},0.0{n},{moth}"),
        ["ignore"],
    ),
    "another measure": (
        wide("jar,day,wren_OD,moth_OD,Acetate", "{jar},{t}," + VALUES + ",1{total}"),
        ["abundance='*_OD'", "ignore"],
    ),
    "remarks with no heading": (
        wide("jar,day,wren,moth,", "{jar},{t}," + VALUES + ",") + "spilled",
        ["ignore"],
    ),
    "a row of means": (PLAIN + "|Mean,2,0.5,0.1", ["exclude"]),
    "a strain as the treatment": (PLAIN.replace("jar", "strain"), ["treatment"]),
    "a date beside the day": (
        wide("jar,date,day,wren,moth", "{jar},2031-03-1{t},{t}," + VALUES),
        ["time='day'"],
    ),
    "dates in either order": (wide("jar,date,wren,moth", "{jar},3/1{t}/2031," + VALUES), []),
    "dates in doubt": (
        PLAIN.replace("day", "date")
        .replace(",0,0.1", ",1/3/2031,0.1")
        .replace(",2,", ",3/3/2031,")
        .replace(",5,", ",6/3/2031,"),
        ["dates='dmy'"],
    ),
    "below a blank's reading": (PLAIN.replace("0.55,0", "0.55,-0.002"), ["undetected='zero'"]),
    "below the limit": (
        PLAIN.replace("0.55,0", "0.55,<0.01").replace("0.94,0", "0.94,ND"),
        ["undetected='zero'"],
    ),
    "long": (long("jar,day,species,count", "{jar},{t},{name},{x}"), []),
    "long, with unknown headings": (
        long("Topf,NumDays,Art,Zahl", "{jar},{t},{name},{x}"),
        ["time='NumDays'", "treatment", "species"],
    ),
    "long, with an unknown label": (
        long("Topf,day,species,count", "{jar},{t},{name},{x}"),
        ["treatment"],
    ),
    "long, with an unknown time": (
        long("jar,Zeit,species,count", "{jar},{t},{name},{x}"),
        ["time='Zeit'"],
    ),
    "long, with an unknown value": (
        long("jar,day,species,Zahl", "{jar},{t},{name},{x}"),
        ["species"],
    ),
    "long, with errors": (
        long("jar,day,species,count,sd", "{jar},{t},{name},{x},{x}1"),
        ["ignore"],
    ),
    "long, with totals": (
        long("jar,day,species,count", "{jar},{t},{name},{x}") + "|A,0,Total,0.32|B,0,Total,0.13",
        ["exclude"],
    ),
    "long, with a stray blank row": (
        long("jar,day,species,count", "{jar},{t},{name},{x}").replace("|A,0,moth", "||A,0,moth"),
        [],
    ),
    "long, with two measures": (
        long("jar,day,species,what,value", "{jar},{t},{name},OD,{x}|{jar},{t},{name},CFU,{x}e9"),
        ["only"],
    ),
    "long, with a condition": (
        long("jar,day,variable,value", "{jar},{t},{name},{x}") + "|A,0,pH,7|A,2,pH,6|A,5,pH,5",
        ["exclude"],
    ),
    "long, in blocks": (
        long("day,species,count", "{t},{name},{x}").replace("|0,wren,0.13", "||0,wren,0.13"),
        [],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_following_the_advice_gives_the_data(save, follow, case):
    text, choices = CASES[case]
    check(follow(hoi.read_observations, save(text.replace("|", "\n")), choices))


@pytest.mark.parametrize("case", [case for case, (text, _) in CASES.items() if '"' not in text])
def test_likewise_in_a_workbook(workbook, follow, case):
    def typed(cell):
        return float(cell) if cell.replace(".", "").lstrip("-").isdigit() else cell or None

    text, choices = CASES[case]
    rows = [[typed(cell) for cell in row.split(",")] for row in text.split("|")]
    check(follow(hoi.read_observations, workbook(data=rows), choices))


def test_sheets_are_series(workbook, follow):
    mixed, alone = (
        [["day", "wren", "moth"], *SERIES[0]],
        [["Day", "Wren"], *(r[:2] for r in SERIES[1])],
    )
    data = hoi.read_observations(workbook(mixed=mixed, alone=alone, about=[["Only words"]]))
    check(data)
    assert data.treatments.tolist() == 3 * ["mixed"] + 3 * ["alone"]
    assert data.roles["sheet about"] == "left out"
    for extra in ([["incubator", 25]], [["jar", "volume"], ["A", 5], ["B", 6]]):
        check(follow(hoi.read_observations, workbook(a=mixed, b=alone, c=extra), ["exclude"]))
    check(follow(hoi.read_observations, workbook(a=mixed, b=alone, Summary=mixed), ["exclude"]))
    alone[2][1] = "lost"
    with pytest.raises(ValueError, match=r"book.xlsx:b, line 3, column 2 \(Wren\): 'lost'"):
        hoi.read_observations(workbook(a=mixed, b=alone))


def test_sheets_are_visits(workbook, follow):
    visits = {
        f"day {a[0]}": [["jar", "wren", "moth"], ["A", *a[1:]], ["B", *b[1:]]]
        for a, b in zip(*SERIES, strict=True)
    }
    check(follow(hoi.read_observations, workbook(**visits), ["time='sheet'"]))
    header, *rows = (row.split(",") for row in PLAIN.split("|"))
    by_day = {f"v{day}": [header, *(row for row in rows if row[1] == day)] for day in "025"}
    check(hoi.read_observations(workbook(**by_day)))
    weeks = {"early": by_day["v0"] + by_day["v2"][1:], "late": by_day["v5"]}
    check(follow(hoi.read_observations, workbook(**weeks), ["ignore"]))


def test_sheets_are_species_and_columns_replicates(workbook, follow):
    def sheet(x):
        return [
            [None, "A", "B", "C"],
            *([t, x * 2**t, x * 2**t + 1, x * 2**t + 2] for t in range(3)),
        ]

    file = workbook(wren=sheet(10), moth=sheet(30))
    data = follow(hoi.read_observations, file, ["time=1", "species='sheet'"])
    assert (data.species, len(set(data.treatments))) == (("wren", "moth"), 6)
    assert data.abundances[data.treatments == "moth / B"].tolist() == [[0, 31], [0, 61], [0, 121]]
    data = follow(hoi.read_observations, file, ["species='sheet'` and"], time=1)
    assert data.abundances[data.treatments == "B"].tolist() == [[11, 31], [21, 61], [41, 121]]


def test_a_plate_with_its_map(workbook, save, follow):
    clock = [dt.time(0, 0), dt.time(0, 30), dt.timedelta(hours=25)]
    wells = [[0.1, 0.2, 0.04], [0.3, 0.5, 0.05], [0.9, 0.7, 0.04]]
    rows = [[t, 37 + k / 10, *x] for k, (t, x) in enumerate(zip(clock, wells, strict=True))]
    file = workbook(
        run=[["Software Version", "3.11"], [], ["Time", "T° 600", "A1", "A2", "A3"], *rows]
    )
    plate = save("well,strain\nA3,blank\nA1,wren\nA2,moth\n")
    data = follow(
        hoi.read_observations, file, ["ignore"], samples=plate, exclude={"species": "blank"}
    )
    assert (data.species, data.time_unit) == (("wren", "moth"), "hours")
    assert data.times.tolist() == 2 * [0, 0.5, 25]
    assert data.abundances.T.tolist() == [[0.1, 0.3, 0.9, 0, 0, 0], [0, 0, 0, 0.2, 0.5, 0.7]]
    bare = follow(hoi.read_observations, file, ["ignore", "species='sheet'"])
    assert (bare.species, len(set(bare.treatments))) == (("run",), 3)


def test_a_plate_with_a_row_for_each_well(save, follow):
    text = "Cycle Nr.,1,2\nTime [s],0,600.1\nTemp. [°C],30.1,30\nA1,.1,.2\nA2,.1,.3\nA3,.1,.4\n"
    choices = ["transpose", "ignore", "ignore", "treatment"]
    data = follow(hoi.read_observations, save(text, "wren.csv"), choices)
    assert (data.species, data.times.tolist()) == (("wren",), 3 * [0, 600.1])
    assert data.abundances[1::2, 0].tolist() == [0.2, 0.3, 0.4]


FRAME = pd.DataFrame(np.concatenate(SERIES), columns=["day", "wren", "moth"]).assign(
    jar=[*"AAABBB"]
)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.set_index(["jar", "day"]),
        FRAME.convert_dtypes().astype({"jar": "category"}),
        FRAME.astype({"wren": "float32"}),
        FRAME.set_axis([0, 1, 2, 0, 1, 2]),
        FRAME.set_axis([3, 4, 8, 9, 10, 20]),
        FRAME.melt(["jar", "day"]),
        FRAME.melt(["jar", "day"]).query("value > 0"),
        FRAME.assign(day=pd.Timestamp("2031-01-30") + pd.to_timedelta(FRAME.day, "D")),
        FRAME.melt(["jar", "day"]).pivot_table("value", ["jar", "variable"], "day", sort=False),
    ],
)
def test_data_frames(frame):
    before = frame.copy()
    check(hoi.read_observations(frame))
    pd.testing.assert_frame_equal(frame, before)


def test_a_data_frame_with_durations_as_its_index(follow):
    frame = FRAME.drop(columns="day").set_axis(pd.to_timedelta(FRAME.day.to_numpy(), "D"))
    check(follow(hoi.read_observations, frame, ["time='index'"]), unit=24)
