"""From a text file's bytes to rows of cells."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from ..sources import Source, require_cells, warn
from .numbers import is_number, is_text

Row = tuple[int, list[str]]  # its line, and its cells

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = "\t;,| "  # the earlier wins a tie
# Neither a spreadsheet's #DIV/0! nor QIIME's headings, #OTU ID and #SampleID, start a comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|\w+ ?ID[\t,;])|%|//)+\s*")
_LINE_END = re.compile(r"\r\n|\r|\n")
_SAMPLE_LINES, _SAMPLE_WIDTH = 60, 2000


def read_rows(
    source: Source, encoding: str | None, delimiter: str | None
) -> tuple[list[Row], list[Row], str]:
    """The file's rows, its comments cut up in the same way, and the delimiter."""
    text = _decode(source, encoding).rstrip("\x1a")
    require_cells(source, max(text.count("\n"), text.count("\r")))
    lines = _LINE_END.split(text)
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0], re.IGNORECASE):
        lines[0], delimiter = "", delimiter or declared[1]
    remarks = {}
    for k, line in enumerate(lines):
        if (mark := _COMMENT.match(line)) and not re.match(r"#[,;\t]", line):
            remarks[k + 1], lines[k] = line[mark.end() :], ""
    delimiter = _check_delimiter(delimiter) if delimiter else _find_delimiter(lines)
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    require_cells(source, sum(line.count(delimiter) + 1 for line in lines if line))
    comments = [(number, _split(line, delimiter)) for number, line in remarks.items()]
    return list(_parse(source, lines, delimiter)), comments, delimiter


def _decode(source: Source, encoding: str | None) -> str:
    content = source.content
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(content) or "utf-8"
    try:
        text = content.decode(chosen)
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}; try `encoding='cp1252'`.") from None
    except UnicodeDecodeError as error:
        text = _as_western(source, error, may_guess=chosen == "utf-8" and not encoding)
    if "\0" in text:
        line = len(_LINE_END.findall(text.partition("\0")[0])) + 1
        raise ValueError(
            f"{source} is not text (line {line} has a NUL byte), .xlsx, .npy, .npz or .mat. "
            "Save it as CSV."
        )
    return text


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > len(content[:400]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _as_western(source: Source, error: UnicodeDecodeError, may_guess: bool) -> str:
    """Code pages agree on digits and delimiters, so a wrong one can only misspell names."""
    line = len(_LINE_END.findall(source.content[: error.start].decode("latin-1"))) + 1
    problem = f"{source}, line {line} is not {error.encoding}"
    remedy = "give its encoding, such as `encoding='cp1250'`, or save it as UTF-8."
    text = source.content.decode("cp1252", "replace")
    partly_unicode = not source.content.decode("utf-8", "ignore").isascii()
    if not may_guess or "\ufffd" in text or partly_unicode:
        raise ValueError(f"{problem}; {remedy}") from None
    if "\0" not in text:
        near = text[max(0, error.start - 30) : error.start + 30]
        word = next(w for w in re.split(r'[,;\t\r\n"]', near) if not w.isascii())
        warn(f"{problem}, so it was read as Windows-1252. If {word!r} is misspelled, {remedy}")
    return text


def _check_delimiter(delimiter: str) -> str:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"delimiter must be one character, 'tab' or 'space'; got {delimiter!r}")
    return delimiter


def _find_delimiter(lines: list[str]) -> str:
    """Each line votes for the delimiter that leaves most of it as numbers."""
    filled = [line.strip(" ") for line in lines if line.strip(_DELIMITERS)]
    sample = [line[:_SAMPLE_WIDTH] for line in filled[:: len(filled) // _SAMPLE_LINES + 1]]
    votes: Counter[str] = Counter()
    for line in sample:
        scores = {mark: _score(line, mark) for mark in _DELIMITERS if mark in line}
        if scores.get("\t"):
            scores.pop(" ", None)
        if any(scores.values()):
            votes[max(scores, key=scores.__getitem__)] += 1
        elif is_number(line):
            votes[";"] += 1  # one column, which any delimiter but a space leaves whole
    if not votes:
        counts = {mark: sum(line.count(mark) for line in sample) for mark in _DELIMITERS[:-1]}
        is_spaced = not any(counts.values()) and all(" " in line for line in sample)
        return " " if is_spaced else max(counts, key=counts.__getitem__)
    best = max(_DELIMITERS, key=lambda mark: votes[mark])
    # Under a heading without a comma, a column of 0,5 and 1,25 is one column.
    heading = next((line for line in reversed(filled[:50]) if not is_number(line)), ",")
    one_column = "," not in heading and all(map(is_number, filled[filled.index(heading) + 1 :]))
    return ";" if best == "," and one_column and heading != filled[-1] else best


def _score(line: str, delimiter: str) -> int:
    cells = [cell.strip() for cell in _split(line, delimiter)]
    numbers = [cell for cell in cells if is_number(cell)]
    if delimiter == " ":
        # Neither "1, 2, 3" nor "strain 1,5" is divided by spaces.
        loose = any(cell[0] in ",;|" or cell[-1] in ",;|" for cell in cells if cell)
        named = len(numbers) == 1 and "," in numbers[0] and '"' not in line
        stranded = any(is_text(cell) and re.search(r"[,;|]-?\d", cell) for cell in cells)
        if loose or named or stranded:
            return 0
    return sum(map(len, numbers)) if len(cells) > 1 else 0


def _split(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    return next(_reader([line[: csv.field_size_limit()]], delimiter), [])


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    # write.table escapes a quotation mark with a backslash, and write.csv doubles it.
    if delimiter in " \t":
        lines = (re.sub(r'\\"(?![ \t]|$)', '""', line) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _parse(source: Source, lines: list[str], delimiter: str) -> Iterator[Row]:
    start = 1
    unclosed = "{}, line {}: a quotation mark is not closed, or a cell is far too long."
    try:
        # A last, empty line is swallowed only by a quotation that never ends.
        for cells in _reader((line + "\n" for line in [*lines, ""]), delimiter):
            breaks = "".join(cells).count("\n")
            if start + breaks > len(lines) + 1 or (breaks and _swallows_rows(cells, delimiter)):
                raise ValueError(unclosed.format(source, start))
            if cells:
                yield start, cells
            start += 1 + breaks
    except csv.Error:
        raise ValueError(unclosed.format(source, start)) from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Two stray quotation marks, such as ditto marks, would hide the rows between them."""
    inside = (cell.split("\n")[0].split(delimiter)[1:] for cell in cells if "\n" in cell)
    return delimiter != " " and any(is_number(part.strip()) for parts in inside for part in parts)
