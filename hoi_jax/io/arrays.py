"""NumPy and MATLAB files, as named arrays. Nothing in them is ever unpickled."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from .sources import ReadError, Source, parsing, require_size
from .text.names import keyword, listed, normalize
from .text.numbers import as_cell

_SPECIES = {"species", "names", "species names", "taxa", "labels"}
_MAT_HEADER, _MAT_COMPRESSED = 128, 15


@dataclass(frozen=True)
class Arrays:
    """A file's variables. One that cannot be read is None, and is refused only if it is needed."""

    source: Source
    variables: dict[str, np.ndarray | None]

    def label(self, name: str) -> str:
        """How messages name a variable."""
        return f"{self.source.path}:{name}" if name else str(self.source.path)

    def named(self, words: Collection[str]) -> str | None:
        """The variable that has one of these names, in any case, alone or in a struct."""
        found = [name for name in self.variables if keyword(name.rpartition(".")[2]) in words]
        if len(found) > 1:
            raise ValueError(
                f"{self.source.path} has both {listed(found)}. "
                f"Keep one, or name it after a colon, as in '{self.label(found[0])}'."
            )
        return found[0] if found else None

    def main(self, words: Collection[str]) -> str:
        """The variable asked for after a colon, or the one so named, or else the only one."""
        names = list(self.variables)
        if self.source.part:
            if self.source.part not in names:
                raise ValueError(f"There is no {self.source}; the file has {listed(names)}.")
            return self.source.part
        if known := self.named(words):
            return known
        others = [name for name in names if keyword(name) not in _SPECIES]
        tables = [name for name in others if np.ndim(self.variables[name]) > 1]  # type: ignore[arg-type]
        if len(others) != 1 and (len(tables) != 1 or "r" in words):
            raise ValueError(
                f"{self.source.path} has the variables {listed(names) or 'none'}. Name the one "
                f"to read after a colon, as in '{self.label((others or ['A'])[0])}'."
            )
        return (tables or others)[0]

    def numbers(self, name: str, missing: float | None = None) -> np.ndarray:
        """A variable as finite float64, with `missing` in place of NaN."""
        value = self._readable(name)
        if value.dtype.kind not in "biuf" or value.size == 0:
            raise ValueError(
                f"{self.label(name)} must hold real numbers; it has {value.size} of {value.dtype}."
            )
        value = value.astype(np.float64)
        bad = ~np.isfinite(value) if missing is None else np.isinf(value)
        if bad.any():
            entry = np.argwhere(np.atleast_1d(bad))[0].tolist()
            raise ValueError(
                f"{self.label(name)}, entry {entry} (from 0) is {value[bad][0]}. "
                "Fix it, or if NaN means no interaction, pass `missing=0`."
            )
        return value if missing is None else np.where(np.isnan(value), missing, value)

    def words(self, name: str) -> list[str]:
        """A variable as a list of labels."""
        entries = self._readable(name).ravel().tolist()
        return [
            normalize(e.decode(errors="replace") if isinstance(e, bytes) else as_cell(e))
            for e in entries
        ]

    def species(self, count: int) -> tuple[str, ...] | None:
        """The names of the `count` species, if the file has them."""
        name = self.named(_SPECIES)
        names = None if name is None else tuple(self.words(name))
        if names is not None and not (len(names) == len(set(names) - {""}) == count):
            raise ValueError(
                f"{self.label(name or '')} must have {count} different names; got {listed(names)}."
            )
        return names

    def _readable(self, name: str) -> np.ndarray:
        value = self.variables[name]
        if value is None:
            raise ValueError(
                f"{self.label(name)} holds objects or pickles, which are never loaded. Save "
                "numbers as floats, and names as np.array(names, dtype=str) or with cellstr."
            )
        return value


def read_arrays(source: Source) -> Arrays:
    """The variables of an .npy, .npz or .mat file."""
    stream = io.BytesIO(source.content)
    with parsing(source.path):
        if source.kind == "npy":
            return Arrays(source, {"": _read_npy(source, stream)})
        if source.kind == "mat":
            return Arrays(source, _read_mat(source, stream))
        with zipfile.ZipFile(stream) as archive:
            files = archive.namelist()
            return Arrays(source, {f[:-4]: _read_npy(source, archive.open(f)) for f in files})


def _read_npy(source: Source, stream: IO[bytes]) -> np.ndarray | None:
    npy = np.lib.format
    first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    require_size(f"An array in {source.path}", math.prod(shape) * max(dtype.itemsize, 8))
    stream.seek(0)
    return None if dtype.hasobject else npy.read_array(stream, allow_pickle=False)


def _read_mat(source: Source, stream: IO[bytes]) -> dict[str, np.ndarray | None]:
    import scipy.io
    import scipy.sparse

    _check_unpacked_size(source)
    variables: dict[str, np.ndarray | None] = {}

    def add(name: str, value: Any) -> None:
        if isinstance(value, dict):
            for field, inner in value.items():
                add(f"{name}.{field}", inner)
            return
        if scipy.sparse.issparse(value):
            require_size(f"{source.path}:{name}", 8 * math.prod(value.shape))
            value = value.toarray()
        array = np.asarray(value, dtype=object if isinstance(value, list) else None)
        if array.dtype == object and all(isinstance(entry, str) for entry in array.flat):
            array = array.astype(str)
        variables[name] = None if array.dtype.hasobject else array

    for name, value in scipy.io.loadmat(stream, simplify_cells=True).items():
        if name == "None":  # SciPy's name for what it cannot decode, which may be the species
            raise ReadError(
                f"{source.path} holds a MATLAB string, table or other object. Save names with "
                "cellstr and numbers as plain arrays, or write a CSV with writetable."
            )
        if not name.startswith("__"):
            add(name, value)
    return variables


def _check_unpacked_size(source: Source) -> None:
    """Each compressed variable declares its size in its first bytes."""
    content, at, total = source.content, _MAT_HEADER, 0
    order = {b"IM": "<", b"MI": ">"}.get(content[_MAT_HEADER - 2 : _MAT_HEADER])
    while order and at + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, at)
        if kind == _MAT_COMPRESSED:
            start = zlib.decompressobj().decompress(content[at + 8 : at + 8 + min(size, 4096)], 8)
            total += struct.unpack(f"{order}II", start)[1]
            require_size(f"{source.path}, unpacked,", total)
        at += 8 + size
