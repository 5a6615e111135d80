"""Times inside the names of samples, as in "flaskA_day3" and "mix-24h-r2"."""

import re
from dataclasses import replace

from ..text.reshape import join
from ..text.table import Table

_UNIT = "min|hours?|hrs?|h|days?|d|weeks?|wks?"
_PREFIX = "tp?|time|day|d|hour|h|week|w|transfer|passage"
_TIME = re.compile(
    rf"(?<![^\W_])(?<!\d\.)(?:t?(?P<quantity>\d+(?:\.\d+)? ?(?:{_UNIT}))"
    rf"|(?P<prefix>{_PREFIX})[ _]?(?P<number>\d+(?:\.\d+)?))(?![^\W_]|\.\d)",
    re.IGNORECASE,
)


def split_names(names: list[str]) -> dict[str, tuple[str, str]] | None:
    """Each name's series and time; or None, unless just one part of them reads as a time."""
    found = {}
    for name in dict.fromkeys(names):
        found[name] = list(_TIME.finditer(name))
        if not found[name]:
            return None
    counts = set(map(len, found.values()))
    readings = []
    for place in range(counts.pop()) if len(counts) == 1 else []:
        matches = [own[place] for own in found.values()]
        parts = {match.string: _parts(match) for match in matches}
        series = {own for own, _ in parts.values()}
        # In A.d3.1 the last digit may be a replicate's number.
        is_clear = not any("." in m[0] and m.string[: m.start()].endswith(".") for m in matches)
        if is_clear and all(series) and len(series) < len(set(parts.values())):
            readings.append(parts)
    return readings[0] if len(readings) == 1 else None


def _parts(match: re.Match[str]) -> tuple[str, str]:
    before, after = match.string[: match.start()].rstrip(" _.-"), match.string[match.end() :]
    return (before + after).strip(" _.-"), match["quantity"] or match["prefix"] + match["number"]


def with_times_apart(table: Table, column: int) -> Table | None:
    """The table with only the times in this column, and the rest of the names in a last one."""
    names = table.body[:, column].tolist()
    parts = split_names(names)
    if parts is None:
        return None
    series, times = table.cells.copy(), table.cells.copy()
    series[1:, column], times[1:, column] = zip(*map(parts.__getitem__, names), strict=True)
    series[0, column] = f"series (from {table.header[column] or 'the names'})"
    timed, named = replace(table, cells=times), replace(table, cells=series)
    return join(timed, named, range(len(names)), [column])
