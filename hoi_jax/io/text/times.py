"""Dates, clock times and durations as people and instruments write them.

A whole column is read at once, since one cell such as 14/03/2031 settles the order of all the rest.
"""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from .numbers import is_number, parse

DATE_ORDERS = {"dmy": "the day", "mdy": "the month", "ymd": "the year"}  # and what comes first

# Spelled out, because the `calendar` module follows the locale.
_MONTHS = "january february march april may june july august september october november december"
_CLOCK = r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?"
_DURATION = re.compile(rf"(?:(\d+)(?: days?,? |\.|d ))?{_CLOCK}(?: ?([ap])\.?m\.?)?", re.I)
_TIME_OF_DAY = re.compile(r"(?:,? |T|_)(\d\d?:\d\d.*)$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.I)
_DATE = re.compile(r"(\d+|[a-z]+)(?:[-/., ]+(\d+|[a-z]+))(?:[-/., ]+(\d+))?\.?")
UNITS = {
    "weeks": (168, "w|wks?|weeks?"),
    "days": (24, "d|days?"),
    "hours": (1, "h|hrs?|hours?"),
    "minutes": (1 / 60, "m|mins?|minutes?"),
    "seconds": (1 / 3600, "s|secs?|seconds?"),
}
_PREFIX = re.compile(r"(t|tp|time ?(?:point)?|d|day|h|hour|w|week|month|year|transfer|passage|gen)")
_QUANTITY = re.compile(r"(\d+(?:[.,]\d+)?) ?([a-z]+) ?")
_NO_YEAR = 1604  # a leap year that no data will hold
_YEAR_MONTH = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])")
_STAMP = re.compile(r"((?:19|20)\d{6})[T_ ]?([0-2]\d)([0-5]\d)([0-5]\d)?")


class TimeError(ValueError):
    """A cell that cannot be read as a time, and why."""

    def __init__(self, cell: str, problem: str) -> None:
        super().__init__(f"{cell!r} {problem}")
        self.cell = cell


def read_times(
    cells: Iterable[str], order: str | None, decimal: str
) -> tuple[dict[str, float], str]:
    """Each distinct cell's time, and their unit. Dates become days since the first."""
    distinct = list(dict.fromkeys(cells))
    worded = [cell for cell in distinct if not is_number(cell)]
    if any(map(_DURATION.fullmatch, worded)):
        return _each(distinct, clock_hours, "is not a clock time, as others are."), "hours"
    if worded and _is_quantity(worded[0]):
        return _quantities(distinct, decimal)
    if order is None and all(map(_YEAR_MONTH.fullmatch, distinct)):
        days, unit = _dates([f"{cell[:4]}-{cell[4:]}" for cell in distinct], "ymd")
        return dict(zip(distinct, days.values(), strict=True)), unit
    return _dates(distinct, order)


def is_time(cell: str) -> bool:
    """Whether `cell` is a date, a clock time or a duration, and not a bare number."""
    if is_number(cell) or not re.search(r"\d", cell):
        return False
    dated = any(_date(cell, order) for order in DATE_ORDERS)
    return dated or bool(_DURATION.fullmatch(cell)) or _is_quantity(cell)


def are_compact_dates(cells: Iterable[str], headed_date: bool) -> bool:
    """Whether these numbers are dates such as 20310131, or under the heading "date", 310131."""
    distinct = set(cells)
    if all(map(_YEAR_MONTH.fullmatch, distinct)) or all(map(_STAMP.fullmatch, distinct)):
        return True
    if not all(re.fullmatch(r"\d{5,8}" if headed_date else r"\d{7,8}", c) for c in distinct):
        return False
    if max(map(len, distinct)) == 5:  # a spreadsheet's count of days
        return False
    return headed_date or any(all(_date(c, order) for c in distinct) for order in DATE_ORDERS)


def month_number(word: str) -> int | None:
    """1 for "Jan" or "January", and so on."""
    word = word.lower().rstrip(".")
    months = enumerate(_MONTHS.split(), start=1)
    return next((k for k, name in months if len(word) > 2 and name.startswith(word)), None)


def clock_hours(cell: str) -> float | None:
    """25:30:00, 1 day, 1:30:00 or 1:30 PM, in hours."""
    # Excel shows a duration of a day or more as a date in January 1900.
    cell = re.sub(r"^1900-01-(\d\d) ", r"\1 days ", cell)
    if not (match := _DURATION.fullmatch(cell)):
        return 0.0 if cell == "0" else None
    days, hours, minutes, seconds = (
        float((g or "0").replace(",", ".")) for g in match.groups()[:4]
    )
    if match[5]:
        hours = hours % 12 + 12 * (match[5].lower() == "p")
    return 24 * days + hours + minutes / 60 + seconds / 3600


def _each(cells: list[str], read: Callable[[str], float | None], problem: str) -> dict[str, float]:
    times = {}
    for cell in cells:
        if (time := read(cell)) is None:
            raise TimeError(cell, f"{problem} Write all the times in one way.")
        times[cell] = time
    return times


def unit_named(word: str) -> str | None:
    """The key of `UNITS` that `word` spells."""
    return next((unit for unit, (_, words) in UNITS.items() if re.fullmatch(words, word)), None)


def _terms(cell: str) -> list[tuple[str, str]]:
    """ "1 h 30 min" as (1, hours) and (30, minutes); "Day 3" as (3, days); or else nothing."""
    cell = cell.lower()
    if labelled := re.fullmatch(rf"{_PREFIX.pattern}[ _.=]*(-?\d+(?:[.,]\d+)?)", cell):
        return [(labelled[2], unit_named(labelled[1]) or labelled[1])]
    terms = [(number, unit_named(word) or "") for number, word in _QUANTITY.findall(cell)]
    return terms if not _QUANTITY.sub("", cell) and all(unit for _, unit in terms) else []


def _is_quantity(cell: str) -> bool:
    return bool(_terms(cell))


def _quantities(cells: list[str], decimal: str) -> tuple[dict[str, float], str]:
    """Numbers with units, in the largest unit among them."""
    units = dict.fromkeys(unit for cell in cells for _, unit in _terms(cell))
    unit = next((unit for unit in UNITS if unit in units), next(iter(units)))

    def read(cell: str) -> float | None:
        total, terms = 0.0, _terms(cell)
        for number, own in terms:
            value = parse(number, decimal)
            value = float(number.replace(",", ".")) if value is None else value
            if own != unit and own not in UNITS:
                return None
            total += value if own == unit else value * UNITS[own][0] / UNITS[unit][0]
        return total if terms or cell == "0" else None

    times = _each(cells, read, f"is not a time in {unit}, as others are.")
    return times, unit if unit in UNITS else ""


def _date(cell: str, order: str) -> datetime | None:
    """`cell` as a date. `order` decides only what the cell itself leaves open."""
    if stamp := _STAMP.fullmatch(cell):
        cell, order = f"{stamp[1]} {stamp[2]}:{stamp[3]}:{stamp[4] or '00'}", "ymd"
    if re.match(r"\d{4}-\d\d-\d\d", cell):
        with suppress(ValueError):
            moment = datetime.fromisoformat(cell.removesuffix(" UTC"))
            return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    text, hours = _WEEKDAY.sub("", cell), 0.0
    if clock := _TIME_OF_DAY.search(text):
        text, found = text[: clock.start()], clock_hours(clock[1])
        if found is None:
            return None
        hours = found
    fields = _fields(re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()), order)
    if fields is None or len(fields.get("y", "00")) not in (2, 4):
        return None
    with suppress(ValueError):
        year = int(fields.get("y", _NO_YEAR))
        year += 0 if year > 99 else 2000 if year < 69 else 1900  # as POSIX has it
        month = month_number(fields["m"]) or int(fields["m"])
        return datetime(year, month, int(fields.get("d", 1))) + timedelta(hours=hours)
    return None


def _fields(text: str, order: str) -> dict[str, str] | None:
    """The text of the year, month and day, by their first letters."""
    if text.isdigit() and 5 <= len(text) <= 8:
        text = text.zfill(6 if len(text) < 7 else 8)
        fields: dict[str, str] = {}
        for key in order:
            width = 4 if key == "y" and len(text) + 2 * len(fields) == 8 else 2
            fields[key], text = text[:width], text[width:]
        return fields if len(fields["y"]) == 2 or fields["y"][:2] in ("18", "19", "20") else None
    if not (match := _DATE.fullmatch(re.sub(r"^(\d+)([a-z]+)(\d+)$", r"\1 \2 \3", text))):
        return None
    parts = [part for part in match.groups() if part]
    if len(parts[0]) == 4 and parts[0].isdigit():
        keys = "ymd"
    elif len(parts) == 2 and len(parts[1]) == 4 and parts[1].isdigit():
        keys = "my"
    elif parts[0].isalpha() or parts[1].isalpha():
        keys = "mdy" if parts[0].isalpha() else "ymd" if order == "ymd" and parts[2:] else "dmy"
        keys = keys if order != "ymd" or len(parts[-1]) < 4 else keys.replace("ymd", "dmy")
    elif len(parts) == 2 and "/" not in text and not text.endswith("."):
        return None
    else:
        keys = order if len(parts) == 3 else order.replace("y", "")
    return dict(zip(keys, parts, strict=False))


def _dates(cells: list[str], order: str | None) -> tuple[dict[str, float], str]:
    readings = {}
    for candidate in [order] if order else DATE_ORDERS:
        readings[candidate] = {cell: _date(cell, candidate) for cell in cells}
    valid = {
        candidate: {cell: date for cell, date in dates.items() if date}
        for candidate, dates in readings.items()
    }
    best = max(valid.values(), key=len)
    for cell in cells:
        if cell not in best:
            problem = "is not a date, or is not written as the others are."
            raise TimeError(cell, f"{problem} Write numbers, or dates as 2024-01-31.")
    valid = {candidate: dates for candidate, dates in valid.items() if len(dates) == len(cells)}
    spans = {candidate: max(d.values()) - min(d.values()) for candidate, d in valid.items()}
    if len(valid) > 1 and spans.get("ymd") == max(spans.values()):
        del valid["ymd"]  # a year of two digits is written last, unless the first field is steadier
    (_, dates), *others = valid.items()
    for cell in cells:
        if any(other[cell] != dates[cell] for _, other in others):
            choices = ", or ".join(f"`dates={o!r}` if {DATE_ORDERS[o]} is first" for o in valid)
            raise TimeError(cell, f"is not a date with one meaning. Pass {choices}.")
    _require_year(dates)
    start = min(dates, key=dates.__getitem__)
    days = {cell: (date - dates[start]) / timedelta(days=1) for cell, date in dates.items()}
    return days, f"days since {start}"


def _require_year(dates: dict[str, datetime]) -> None:
    """Dates with no year must not span the end of February, nor so the end of a year."""
    bare = [cell for cell, date in dates.items() if date.year == _NO_YEAR]
    spans = len({date.month > 2 for date in dates.values()}) > 1
    if bare and (spans or len(bare) < len(dates)):
        raise TimeError(bare[0], "has no year. Write dates as 2024-01-31.")
