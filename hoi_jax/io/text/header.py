"""Telling a table's header and body from the titles and notes around them."""

import re
import statistics

from ..sources import warn
from .delimited import Row
from .numbers import is_missing, is_number, is_text, is_whole
from .times import is_time

_SAMPLE_ROWS = 100  # rows
_NEARLY_NUMBER = re.compile(r"(?<![\w/^])\d(?!/)|^[#=]|^[+-]?inf", re.IGNORECASE)


def extent(cells: list[str]) -> int:
    """How many cells there are, up to the last that is filled."""
    return next((len(cells) - k for k, cell in enumerate(reversed(cells)) if cell), 0)


def split_header(file: str, rows: list[Row], comments: list[Row], spaced: bool) -> list[Row]:
    """The header, on line 0 and empty if there is none, and then the body."""
    start, width = _find_body(file, [cells for _, cells in rows[:_SAMPLE_ROWS]])
    below = [cells for _, cells in rows[start:_SAMPLE_ROWS]]
    if spaced:
        sentences = [k for k in range(start) if _is_sentence(rows[k][1], below, width)]
        rows = [row for k, row in enumerate(rows) if k not in sentences]
        start -= len(sentences)
    above: list[int] = []
    for k, (_, cells) in enumerate(rows[:start]):
        headed = any(_spans(rows[j][1], width) for j in above) and not spaced
        if is_words(cells) and not _is_faulty_data(cells, below, headed):
            above.append(k)
    full = [k for k in above if _spans(rows[k][1], width)]
    if spaced:  # any sentence has many cells
        full = [k for k in full if _filled(rows[k][1]) <= width] or full[-1:] * (width > 2)
    skipped = rows[: (full or above or [0])[-1]]
    for line, cells in skipped if width > 2 and not spaced else []:
        if extent(cells) == width and any(map(is_number, cells)):
            warn(f"{file}, line {line} is above the header, and was left out. See `header`.")
    if len(full) > 1:
        _warn_of_two_headers(file, rows[full[-2]], rows[full[-1]])
    if full:
        return _without_notes(file, rows[full[-1] :], width)
    body = rows[above[-1] + 1 if above else 0 :]
    if len(body) > 1 and is_words(body[-1][1]) and 1 < _filled(body[-1][1]) >= len(body) - 1:
        return [_from_footer(body[-1], rows[above[-1]][1] if above else []), *body[:-1]]
    body = _without_notes(file, body, width)
    if _has_numbered_header([cells for _, cells in body[:_SAMPLE_ROWS]], len(body)):
        return body
    if above and 2 * _filled(rows[above[-1]][1]) > width + 1 and not spaced:
        return [rows[above[-1]], *body]  # with gaps, which the reader will point out
    return [_from_comment(file, comments, body[0][0], width, spaced), *body]


def first_full_row(rows: list[Row]) -> list[Row]:
    """The header and the body of a table that may hold only words, and so must have a header."""
    width = statistics.median_high(extent(cells) for _, cells in rows[:_SAMPLE_ROWS])
    full = (k for k, (_, cells) in enumerate(rows) if _filled(cells) >= max(2, width - 1))
    return rows[next(full, 0) :]


def _is_sentence(cells: list[str], below: list[list[str]], width: int) -> bool:
    """Whether this is a title that the spaces in it have cut into cells."""
    side = {row[0] for row in below}
    if side <= set(cells) or sum(map(is_text, cells)) < 2:
        return False
    if any(map(is_number, cells)):
        return len(cells) != width and all(sum(map(is_text, row)) < 2 for row in below)
    return len(cells) < width and not all(is_text(cell) or is_whole(cell) for cell in side)


def _is_faulty_data(cells: list[str], below: list[list[str]], headed: bool) -> bool:
    """Whether a row without numbers is data all the same, and must not be skipped as a title."""
    columns = [[row[k] for row in below if k < len(row)] for k in range(min(len(cells), 50))]
    if len(cells) < len(below[0]) and set(columns[0]) <= set(cells):
        return False  # write.table's header, which is one cell short
    numeric = [2 * sum(map(is_number, column)) > len(column) for column in columns]
    if _filled(cells) > 1 and any(
        is_text(c) and c in o for c, o in zip(cells, columns, strict=False)
    ):
        return True
    values = [cell for cell, number in zip(cells, numeric, strict=False) if number]
    if headed and _filled(cells) > 1:
        return any(is_missing(cell) or _NEARLY_NUMBER.search(cell) for cell in values[-1:])
    return numeric.count(False) > 1 and any(cell and is_missing(cell) for cell in values)


def _warn_of_two_headers(file: str, upper: Row, lower: Row) -> None:
    if upper[0] + 1 == lower[0] and _filled(upper[1]) >= _filled(lower[1]) > 1:
        warn(
            f"{file}: lines {upper[0]} and {lower[0]} could both be the header, and the second "
            f"was taken. If it holds units, delete it; if not, `header={lower[0]}` says so."
        )


def _find_body(file: str, rows: list[list[str]]) -> tuple[int, int]:
    """The first row that is surely data, and the table's width."""
    counts = [sum(map(is_number, cells[:50])) for cells in rows]
    data = [k for k, count in enumerate(counts) if count]
    if not data:
        data = [k for k, cells in enumerate(rows) if "*" in cells]
    if len(rows) == 1 and not data:
        raise ValueError(f"{file} has no numbers: there is nothing below its header.")
    if not data:
        raise ValueError(
            f"{file} has no numbers. If it has, say what divides its cells, as in `delimiter=';'`."
        )
    later = data[len(data) // 2 :]
    usual = statistics.median_low(counts[k] for k in later)
    width = max(extent(rows[k]) for k in later)
    for k in data:
        before_header = k + 2 < len(rows) and is_words(rows[k + 1]) and k + 1 < data[-1]
        if counts[k] >= usual and extent(rows[k]) <= width and not before_header:
            return k, width
    return data[0], width


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def is_words(cells: list[str]) -> bool:
    """Whether this is a header or a title."""
    if _filled(cells) > 1 and re.match(r"\d+[-/:.]\d", cells[0]) and is_time(cells[0]):
        return False
    words = sum(map(is_text, cells))
    return 2 * words > _filled(cells) and not any(map(is_number, cells))


def _spans(cells: list[str], width: int) -> bool:
    """Whether these name every column, but for one of row names."""
    if _filled(cells) == 1 and width == 2:
        return not cells[0] or cells == ["x"]  # R's heading for a vector; else it is a title
    return _filled(cells) >= width - 1


def _without_notes(file: str, rows: list[Row], width: int) -> list[Row]:
    end = len(rows)
    while end > 2 and width > 1 and _filled(rows[end - 1][1]) == 1 and is_words(rows[end - 1][1]):
        if rows[end - 1][1][0] in filter(None, rows[0][1]):  # a triangular matrix's last row
            break
        end -= 1
    if end < len(rows):
        line, cells = rows[end]
        warn(f"{file}, line {line}: {''.join(cells)[:60]!r} was taken for a note, and left out.")
    return rows[:end]


def _from_footer(footer: Row, banner: list[str]) -> Row:
    """Names below the table, with the banner's for the columns that they leave out."""
    line, cells = footer
    return line, cells[: extent(cells)] + banner[extent(cells) :]


def _has_numbered_header(rows: list[list[str]], count: int) -> bool:
    """Whether a first row that has numbers in it is a header all the same."""
    first = rows[0][: extent(rows[0])]
    numbers = [cell for cell in first if is_number(cell)]
    side = [row[0] for row in rows[1:]]
    if any(map(is_text, side)) and (set(side) <= set(first) or (not first[0] and all(side))):
        return True
    if len(rows) < 2 or not all(map(is_whole, numbers)) or len(set(first)) < len(first):
        return False
    for k, cell in enumerate(first):
        below = [row[k] for row in rows[1:] if k < len(row) and not is_missing(row[k])]
        if is_text(cell) and below and all(map(is_number, below)):
            return True
    names = first if len(first) < extent(rows[1]) else first[1:]
    counted = [[str(k + start) for k in range(len(first))] for start in (0, 1)]
    if len(first) > 1 and first in counted and count in (2, len(first) + 1):
        return count > len(first) or len(first) > 2
    if first[0] and names != first:  # a number in the corner
        return len(names) > 1 and names == side == counted[1][:-1]
    if max(map(len, names), default=0) < 2 and set(names) <= {"0", "1"}:  # or wins and losses
        return names == side or (names == ["0"] and side[:2] == ["0", "1"])
    return set(side) <= set(names)


def _from_comment(file: str, comments: list[Row], body: int, width: int, spaced: bool) -> Row:
    """numpy.savetxt writes the header as a comment."""
    line, cells = next((row for row in reversed(comments) if row[0] < body), (0, []))
    if width < 2 or extent(cells) != width or not is_words(cells):
        return 0, []
    if spaced:
        warn(f"{file}, line {line} is a comment. If it names the columns, pass `header={line}`.")
        return 0, []
    warn(f"{file}, line {line}: this comment was taken for the header. If not, pass `header=0`.")
    return line, cells
