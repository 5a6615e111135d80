"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "missing", "-", "\u2014", "."}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


def _grammar(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[ed][+-]?\d+)?", re.A)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


class NumericCell(str):
    """A number that its file holds as a number, so that no decimal mark is in doubt."""


def as_cell(value: object) -> str:
    """A workbook's or an array's value as a cell."""
    value = value.item() if isinstance(value, np.integer | np.floating) else value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return NumericCell(repr(value).removesuffix(".0"))
    return "" if value is None else str(value)


def _plain(cell: str) -> str:
    if not cell.isascii():
        # Full-width digits are digits, but a superscript is not.
        wide = (
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell
        )
        cell = "".join(wide).translate(_SIGNS)
    return cell.lower().removeprefix("'")


def parse(cell: str, decimal: str) -> float | None:
    """The finite number in `cell`, read with this decimal mark, or None."""
    text, decimal = _plain(cell), "." if isinstance(cell, NumericCell) else decimal
    if not _GRAMMARS[decimal].fullmatch(text):
        return None
    digits = re.sub("[, ']" if decimal == "." else "[. ']", "", text)
    value = float(digits.replace(",", ".").replace("d", "e"))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    text = _plain(cell)
    return bool(_GRAMMARS["."].fullmatch(text) or _GRAMMARS[","].fullmatch(text))


def is_whole(cell: str) -> bool:
    """Whether `cell` could be a species' number."""
    return cell.isascii() and cell.isdigit()


def is_missing(cell: str) -> bool:
    """Whether `cell` is blank, or says that there is no value."""
    return cell.lower() in _MISSING


def is_text(cell: str) -> bool:
    """Whether `cell` is a word, and not a number, a gap or a dominance matrix's tie."""
    return not (is_missing(cell) or is_number(cell) or cell == "*")


def find_decimal(cells: Iterable[str]) -> str | None:
    """The mark that most numbers prove to be decimal, or None if all could be like 1,234."""
    lead = 0
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, NumericCell):
            lead += (parse(cell, ".") is not None) - (parse(cell, ",") is not None)
            if abs(lead) > 1000:
                break
    return None if lead == 0 else "." if lead > 0 else ","
