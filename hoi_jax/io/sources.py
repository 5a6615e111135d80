"""Opening a user's file: what kind it is, and whether it is small enough."""

import io
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

from .._core.memory import format_bytes

if TYPE_CHECKING:
    import pandas as pd
    from typing_extensions import TypeIs

FilePath = str | os.PathLike[str]
Input: TypeAlias = "FilePath | pd.DataFrame"

MAX_BYTES = 256_000_000
MAX_CELLS = 10_000_000

_UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as .xlsx or CSV",
    rb"MATLAB 7\.3": "a MATLAB 7.3 file; save it again with save(..., '-v7')",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded; save it with numpy.savez",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|RD[ABX]\d"
    # An .rds file that is not compressed begins with its encoding and the version 2 or 3.
    rb"|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n|[XB]\n(\0\0\0[\2\3]|[\2\3]\0\0\0)": (
        "compressed, or R's own format; unpack it to a CSV"
    ),
    rb"\x89HDF|CDF[\x01\x02]|PAR1|%PDF|\x89PNG": "not a table that can be read; export it as CSV",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the data with git lfs pull",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML; save the table itself as CSV",
}


@dataclass(frozen=True)
class Source:
    """A file's bytes, or a DataFrame. `part` is the sheet or variable after a colon."""

    path: Path
    part: str | None
    content: bytes
    kind: Literal["text", "xlsx", "npy", "npz", "mat", "frame"]
    frame: "pd.DataFrame | None" = None

    def __str__(self) -> str:
        return f"{self.path}:{self.part}" if self.part else str(self.path)

    @property
    def holds_arrays(self) -> bool:
        """Whether it holds arrays rather than cells."""
        return self.kind in ("npy", "npz", "mat")


def locate(name: FilePath) -> tuple[Path, str | None]:
    """The file that `name` means, and the sheet or variable after a colon."""
    if not isinstance(name, str | os.PathLike):
        raise TypeError(f"Expected a file's path or a pandas DataFrame; got {type(name).__name__}")
    path = Path(name).expanduser()
    file, _, part = str(path).rpartition(":")
    return (Path(file), part) if not path.exists() and Path(file).is_file() else (path, None)


def is_frame(value: object) -> "TypeIs[pd.DataFrame]":
    """Whether `value` is a pandas DataFrame, without importing pandas."""
    return any(
        (kind.__name__, kind.__module__.partition(".")[0]) == ("DataFrame", "pandas")
        for kind in type(value).__mro__
    )


def open_source(name: Input) -> Source:
    """Read a file, whose kind is told by its content and not its extension."""
    if is_frame(name):
        return Source(Path("The DataFrame"), None, b"", "frame", name)
    path, part = locate(name)
    require_size(path, size := path.stat().st_size)
    with path.open("rb") as stream:
        content = stream.read(size + 1)
        if len(content) > size:  # a pipe does not know its size
            content += stream.read(MAX_BYTES)
    require_size(path, len(content))
    for signature, what in _UNREADABLE.items():
        if re.match(signature, content[:64]):
            raise ValueError(f"{path} is {what}.")
    if content.startswith(b"PK\x03\x04"):
        return Source(path, part, content, _kind_of_archive(path, content))
    version_4 = path.suffix.lower() == ".mat" and b"\0" in content[:4]
    if content[124:128] in (b"\0\1IM", b"\1\0MI") or version_4:
        return Source(path, part, content, "mat")
    if part:
        raise ValueError(f"{path} has no sheets or variables, so leave out ':{part}'.")
    return Source(path, None, content, "npy" if content.startswith(b"\x93NUMPY") else "text")


def _kind_of_archive(path: Path, content: bytes) -> Literal["xlsx", "npz"]:
    with parsing(path), zipfile.ZipFile(io.BytesIO(content)) as archive:
        names, size = archive.namelist(), sum(entry.file_size for entry in archive.infolist())
    require_size(f"{path}, unpacked,", size)
    if any(name.startswith("xl/") and name.endswith(".xml") for name in names):
        return "xlsx"
    if all(name.endswith(".npy") for name in names):
        return "npz"
    raise ValueError(f"{path} is an archive, but not .xlsx or .npz. Save the table as CSV.")


class ReadError(ValueError):
    """A fault that already has its message, and so passes through `parsing`."""


def require_size(what: object, size: float) -> None:
    """Refuse more than `MAX_BYTES`."""
    if size > MAX_BYTES:
        raise ReadError(
            f"{what} is over the limit of {format_bytes(MAX_BYTES)}. List only the interactions "
            "that are not zero, in a long table, or load the arrays yourself and build the model."
        )


def require_cells(what: object, count: int) -> None:
    """Refuse more than `MAX_CELLS`."""
    if count > MAX_CELLS:
        raise ReadError(
            f"{what} is over the limit of {MAX_CELLS:,} cells. Remove stray cells far from the "
            "table, list only the interactions that are not zero, or save the arrays as .npz."
        )


@contextmanager
def parsing(file: object) -> Iterator[None]:
    """Name the file when a library cannot parse it; they raise errors of every type."""
    try:
        yield
    except ReadError:
        raise
    except Exception as error:
        raise ValueError(f"{file} is damaged or cut short ({error}). Save it again.") from None


def warn(message: str) -> None:
    """Warn, from the line that called the reader."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("hoi_jax."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)
