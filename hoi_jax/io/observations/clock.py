"""Each row's time, from one column or from several, such as a date and a time of day."""

import re
from datetime import date

import numpy as np

from ..sources import warn
from ..text.numbers import is_missing, is_number
from ..text.table import Table
from ..text.times import (
    UNITS,
    TimeError,
    are_compact_dates,
    is_time,
    month_number,
    read_times,
    unit_named,
)
from .contents import Values, are_whole, numbers_in
from .headings import time_words
from .options import advice


def read_clock(table: Table, columns: list[int], order: str | None) -> tuple[Values, str]:
    """The times, and their unit if they were not plain numbers."""
    if len(columns) == 1:
        return _read_column(table, columns[0], order)
    parts = {_calendar_word(table, k): k for k in columns}
    year, month = parts.get("year"), parts.get("month")
    rest = [k for k in columns if k not in (year, month)]
    hours, units = np.zeros(len(table.body)), []
    for column in rest:
        values, unit = _read_column(table, column, order)
        named = (unit_named(word) for word in reversed(time_words(table.header[column])))
        unit = unit or next(filter(None, named), "")
        if unit.partition(" ")[0] not in UNITS:
            raise table.error(
                -1,
                column,
                f"{table.title(column)!r} has no unit, so it cannot be added to the other times. "
                "Head it year, month, day, hour, minute or second, or name one column as `time`.",
            )
        units.append(unit)
        hours += values * UNITS[unit.partition(" ")[0]][0]
    if year is None and month is None:
        unit = max(units, key=lambda unit: UNITS[unit.partition(" ")[0]][0])
        return hours / UNITS[unit.partition(" ")[0]][0], unit
    months = np.ones(len(hours)) if month is None else _read_months(table, month)
    if year is None and months.min() <= 2 < months.max():
        raise ValueError(f"{table.file}: the days between these months depend on the year. Add it.")
    years = np.ones(len(hours)) if year is None else _read_column(table, year, order)[0]
    if not rest:
        return years + (months - 1) / 12, "years"
    # The calendar repeats every 400 years, so a year of two digits has the right leap days.
    firsts = [date(2000 + int(y) % 400, int(m), 1) for y, m in zip(years, months, strict=True)]
    days = np.array([first.toordinal() for first in firsts]) + years // 400 * 146097 + hours / 24
    return days - days.min(), "days since the first"


def calendar_columns(table: Table, columns: list[int]) -> list[int]:
    """Those that are a year, its month and perhaps its day; or none if there is no such pair."""
    parts = {_calendar_word(table, k): k for k in columns}
    if "year" not in parts or "month" not in parts:
        return []
    months = numbers_in(table, parts["month"])
    if months is not None and not (are_whole(months) and 1 <= months.min() <= months.max() <= 12):
        return []
    days = numbers_in(table, parts["day"]) if "day" in parts else None
    dated = days is not None and are_whole(days) and 1 <= days.min() <= days.max() <= 31
    return [parts[word] for word in ("year", "month", "day")[: 2 + dated]]


def _calendar_word(table: Table, column: int) -> str:
    return next(iter(time_words(table.header[column])), "").removesuffix("s")


def _read_months(table: Table, column: int) -> Values:
    months = []
    for row, cell in enumerate(table.body[:, column]):
        months.append(int(cell) if cell.isdecimal() else month_number(cell) or 0)
        if not 1 <= months[-1] <= 12:
            raise table.error(row, column, f"{cell!r} is not a month. Write 1 to 12, or its name.")
    return np.array(months, float)


def _read_column(table: Table, column: int, order: str | None) -> tuple[Values, str]:
    cells = table.body[:, column].tolist()
    distinct = dict.fromkeys(cells)
    words = [cell for cell in distinct if not is_number(cell)]
    for cell in words:
        if is_missing(cell):
            raise table.error(
                cells.index(cell), column, "there is no value. Every sample needs its time."
            )
        if not is_time(cell) and (not any(map(str.isdigit, cell)) or not any(map(is_time, words))):
            remedy = advice(exclude={table.option_value(column): cell})
            problem = f"{cell!r} is not a number, a date or a clock time. Fix it"
            some_are = len(words) < len(distinct) or any(map(is_time, words))
            if not any(map(is_number, table.body[cells.index(cell)])):
                problem += ". If this row heads another block, begin it as the first header begins."
            else:
                problem += f", or if the row is not data, pass {remedy}." if some_are else "."
            raise table.error(cells.index(cell), column, problem)
    headed_date = "date" in time_words(table.header[column]) or order is not None
    if not words and not are_compact_dates(distinct, headed_date):
        if headed_date and all(re.fullmatch(r"[0-3]?\d\.[01]?\d", cell) for cell in distinct):
            place, example = table.place(0, column), cells[0]
            warn(f"{place}: {example} was taken for a number. If it is a date, add its year.")
        return table.numbers([column])[:, 0], ""
    try:
        times, unit = read_times(distinct, order, table.decimal or ".")
    except TimeError as error:
        raise table.error(cells.index(error.cell), column, str(error)) from None
    in_minutes = {"min", "minute", "minutes"} & set(time_words(table.header[column]))
    if unit == "hours" and in_minutes and all(cell.count(":") == 1 for cell in words):
        unit = "minutes"  # and seconds
    return np.array([times[cell] for cell in cells]), unit
