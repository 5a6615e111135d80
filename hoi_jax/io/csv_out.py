"""Writing CSV in which names stay text when a spreadsheet opens it."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._core.files import write_atomically

_MONTHS = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?"
)
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_ALTERED = re.compile(
    rf"[=+\-@\t\r\n\uff1d\uff0b\uff0d\uff20].*|[\d.,/: $%()-]*\d[\d.,/: $%()-]*(e[+-]?\d+)?"
    rf"|({_MONTHS})[ /-]?\d+|\d+[ /-]?({_MONTHS})|true|false",
    re.IGNORECASE | re.DOTALL,
)


def protect(text: str) -> str:
    """`text`, after an apostrophe if a spreadsheet would not leave it as it is."""
    return "'" + text if _would_be_altered(text) else text


def unprotect(text: str) -> str:
    """Undo `protect`."""
    return text[1:] if text.startswith("'") and _would_be_altered(text) else text


def _would_be_altered(text: str) -> bool:
    bare = text.lstrip("' ")
    return len(bare) > 200 or _ALTERED.fullmatch(bare) is not None


def format_csv(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """A table as CSV. Strings are protected, numbers keep every digit, NaN and None are blank."""
    out = io.StringIO()
    # Quoted text cannot be cut into cells by a spreadsheet that splits at semicolons.
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return out.getvalue()


def write_csv(file: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write `format_csv`. For a DataFrame, pass `frame.columns, frame.itertuples(index=False)`."""
    text = format_csv(header, rows)
    # Without a byte-order mark, Excel takes UTF-8 for the local code page.
    write_atomically(file, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _cell(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int | float):
        return "" if value != value else value
    return "" if value is None else protect(str(value))
