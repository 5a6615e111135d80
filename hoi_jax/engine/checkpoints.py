"""Finished chunks on disk, so that an interrupted computation can carry on."""

import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

FORMAT_VERSION = 1


class Checkpoints:
    """The chunks of one computation, in a folder named by its fingerprint.

    A chunk lists its own rows, so any chunk size can resume any other. It appears whole or not
    at all, and two processes can only write the same numbers, so no lock is needed.
    """

    def __init__(self, root: str | os.PathLike[str], fingerprint: str) -> None:
        self._folder, self._fingerprint = Path(root) / fingerprint, fingerprint
        self._folder.mkdir(parents=True, exist_ok=True)

    def save(self, rows: np.ndarray, leaves: list[np.ndarray]) -> None:
        """Keep the results of some rows."""
        partial = self._folder / f"{uuid.uuid4().hex}.partial"
        try:
            with partial.open("wb") as file:
                np.savez(
                    file,
                    *leaves,
                    rows=rows,
                    leaves=len(leaves),
                    fingerprint=self._fingerprint,
                    format_version=FORMAT_VERSION,
                )
            partial.replace(self._folder / f"{rows[0]}-{rows[-1]}.npz")
        finally:
            partial.unlink(missing_ok=True)

    def load(self) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
        """The rows and results of every sound chunk. The others are left to be computed again."""
        for path in sorted(self._folder.glob("*.npz")):
            try:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                    ours = stored["fingerprint"] == self._fingerprint
                    if (
                        stored.zip.testzip()
                        or not ours
                        or stored["format_version"] > FORMAT_VERSION
                    ):
                        continue
                    chunk = stored["rows"], [stored[f"arr_{k}"] for k in range(stored["leaves"])]
            except (
                OSError,
                ValueError,
                KeyError,
                EOFError,
                RuntimeError,
                zipfile.error,
                zlib.error,
            ):
                continue
            yield chunk
