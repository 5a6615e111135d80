"""Several tables in one sheet or file: one below another, or side by side."""

import re
import statistics
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from .delimited import Row
from .header import extent, is_words
from .names import fold
from .numbers import is_missing, is_number, is_text
from .times import is_time

_SAMPLE_ROWS = 100
_UNIT = re.compile(
    r"[(\[].*[)\]]|\S+ ?/ ?[^\W\d]\S*|.* per .*|.*-1|%|od ?\d*|cfu|cells|counts?|[mµuk]?[gl]"
    r"|[dhs]|hrs?|min|sec|(hour|day|week|minute|second)s?",
    re.IGNORECASE,
)


class Block(NamedTuple):
    """A table's title, which may be blank; its rows; and its header's line, if that is known."""

    title: str
    rows: list[Row]
    header: int | None = None


def split_blocks(rows: list[Row], heads_times: Callable[[str], bool]) -> list[Block]:
    """The tables among `rows`. `heads_times` knows the heading of a column of times."""
    rows = _without_units(rows, heads_times)
    found = _by_headers(rows) or _by_titles(rows) or _side_by_side(rows, heads_times)
    return found or [Block("", rows)]


def _has_numbers(cells: list[str]) -> bool:
    return any(map(is_number, cells))


def _is_header(cells: list[str]) -> bool:
    if _has_numbers(cells) or any(cell and is_missing(cell) for cell in cells):
        return False
    return is_words(cells) and extent(cells) > 1 and (not cells[0] or any(cells[1:]))


def _title(cells: list[str]) -> str:
    return cells[0] if is_text(cells[0]) and not any(cells[1:]) else ""


def _without_units(rows: list[Row], heads_times: Callable[[str], bool]) -> list[Row]:
    """A line of units below the header would be taken for the header."""
    k = _first_numbers(rows) - 1
    if k > 0 and set(rows[k][1]) <= {"", "-"}:
        return rows[:k] + rows[k + 1 :]
    if k < 1 or not _is_header(header := rows[k - 1][1]) or any(map(is_time, header)):
        return rows
    units = [cell for cell in rows[k][1] if not is_missing(cell)]
    fits = extent(rows[k][1]) <= extent(header) == extent(rows[k + 1][1])
    if fits and any(map(heads_times, header)) and all(map(_UNIT.fullmatch, units)):
        return rows[:k] + rows[k + 1 :]
    return rows


def _first_numbers(rows: list[Row]) -> int:
    """The first row of numbers that is as wide as most, and so is not part of a preamble."""
    widths = [extent(cells) if _has_numbers(cells) else 0 for _, cells in rows[:_SAMPLE_ROWS]]
    usual = statistics.median_high([width for width in widths if width] or [0])
    return next((k for k, width in enumerate(widths) if 2 * width > usual), 0)


def _by_headers(rows: list[Row]) -> list[Block]:
    """Headers that begin alike, with a cell that begins no other row."""
    headers = [k for k, (_, cells) in enumerate(rows[:-1]) if _is_header(cells)]
    headers = [k for k in headers if _has_numbers(rows[k + 1][1])]
    # In a plate reader's preamble, "Time, 9:30 AM" comes above a wavelength that stands alone.
    headers = [k for k in headers if extent(rows[k + 1][1]) > 1 or rows[k + 1][0] == rows[k][0] + 1]
    if len(headers) < 2:
        return []
    corner, count = Counter(fold(rows[k][1][0]) for k in headers).most_common(1)[0]
    if count < 2 or count < sum(fold(cells[0]) == corner for _, cells in rows):
        return []
    headers = [k for k in headers if fold(rows[k][1][0]) == corner]
    titles = [_title_above(rows, k) for k in headers]
    if titles[0] and not _title(rows[headers[0] - 1][1]):  # it could pass for data
        rows, headers = rows[: headers[0] - 1] + rows[headers[0] :], [k - 1 for k in headers]
    ends = [k - bool(title) for k, title in zip(headers[1:], titles[1:], strict=True)]
    if not all(titles):
        titles = [title or str(k + 1) for k, title in enumerate(titles)] if any(titles[1:]) else []
    spans = zip([0, *headers[1:]], [*ends, len(rows)], strict=True)
    return [
        Block(titles[k] if titles else "", rows[start:end]) for k, (start, end) in enumerate(spans)
    ]


def _title_above(rows: list[Row], header: int) -> str:
    """A lone word or phrase; or after a blank row, anything unlike the data, such as Jar,2."""
    if not header:
        return ""
    (line, cells), data = rows[header - 1], rows[header + 1][1]
    stands_apart = header == 1 or line > rows[header - 2][0] + 1
    is_unlike = extent(cells) < extent(rows[header][1]) or is_number(data[0]) > is_number(cells[0])
    is_title = stands_apart and is_unlike and line + 1 == rows[header][0]
    return " ".join(filter(None, cells)) if is_title else _title(cells)


def _by_titles(rows: list[Row]) -> list[Block]:
    """One header, and right below it the first of several titles."""
    first = _first_numbers(rows)
    if first < 2 or not _title(rows[first - 1][1]) or not _is_header(rows[first - 2][1]):
        return []
    starts = [k for k in range(first - 1, len(rows) - 1) if _title(rows[k][1])]
    starts = [k for k in starts if _has_numbers(rows[k + 1][1])]
    line, header = rows[first - 2]
    if len(starts) < 2:
        return []
    spans = zip(starts, [*starts[1:], len(rows)], strict=True)
    return [
        Block(rows[start][1][0], [(line, [*header]), *rows[start + 1 : end]])
        for start, end in spans
    ]


def _side_by_side(rows: list[Row], heads_times: Callable[[str], bool]) -> list[Block]:
    """Tables that each begin with their times, or that share them and have titles above."""
    top = _first_numbers(rows) - 1
    if top < 0 or not heads_times((header := rows[top][1])[lead := _margin(rows[top][1])]):
        return []
    above = rows[top - 1][1] if top else []
    starts = [k for k, cell in enumerate(header) if fold(cell) == fold(header[lead])]
    shared = len(starts) < 2
    if shared:
        starts = [k for k, cell in enumerate(above) if cell and k > lead]
        names = list(filter(None, header))
        if len(set(names)) == len(names):
            return []
    if len(starts) < 2 or starts[1] < 2:
        return []
    spans = list(zip(starts, [*starts[1:], len(header)], strict=True))
    titles = [next(filter(None, above[start:end]), "") for start, end in spans]
    blocks = []
    for k, (start, end) in enumerate(spans):
        # The blanks keep each cell in its own column, for messages.
        left = starts[0] * shared
        part = [
            (line, cells[:left] + [""] * (start - left) + cells[start:end])
            for line, cells in rows[top:]
            if any(cells[start:end])
        ]
        blocks.append(Block(titles[k] if all(titles) else str(k + 1), part, rows[top][0]))
    return blocks


def _margin(cells: list[str]) -> int:
    return next((k for k, cell in enumerate(cells) if cell), 0)
