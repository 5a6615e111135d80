"""Finished chunks on disk, so that an interrupted computation can carry on."""

import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int

from .._core.files import atomic_writer

FORMAT_VERSION = 2

SavedChunk = tuple[Int[np.ndarray, " row"], Mapping[str, np.ndarray]]

_DAMAGE = (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.error, zlib.error)


class Checkpoints:
    """The chunks of one computation, in a folder named by its fingerprint.

    A chunk lists its own rows, so any chunk size can resume any other. It appears whole or not
    at all, and two processes can only write the same numbers, so no lock is needed.
    """

    format_version = FORMAT_VERSION

    def __init__(self, root: str | os.PathLike[str], fingerprint: str) -> None:
        self.folder, self._fingerprint = Path(root) / fingerprint, fingerprint
        self.folder.mkdir(parents=True, exist_ok=True)

    def save(self, rows: Int[np.ndarray, " row"], arrays: Mapping[str, np.ndarray]) -> None:
        """Keep the results of some rows."""
        # `load` notices damage, so nothing is gained by waiting for the disk.
        with atomic_writer(self.folder / f"{rows[0]}-{rows[-1]}.npz", sync=False) as file:
            np.savez(
                file,
                *arrays.values(),
                names=list(arrays),
                rows=rows,
                fingerprint=self._fingerprint,
                format_version=FORMAT_VERSION,
            )

    def load(self) -> Iterator[SavedChunk]:
        """The rows and results of every sound chunk. The others are left to be computed again."""
        for path in sorted(self.folder.glob("*.npz")):
            try:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                    if (
                        stored.zip.testzip()
                        or stored["fingerprint"] != self._fingerprint
                        or stored["format_version"] != self.format_version
                    ):
                        continue
                    chunk = stored["rows"], self._arrays(stored)
            except _DAMAGE:
                continue
            yield chunk

    def complete(
        self, saved: Mapping[str, np.ndarray], like: Mapping[str, np.ndarray]
    ) -> Mapping[str, np.ndarray]:
        """A chunk's arrays, with stand-ins for those in `like` that its format lacked."""
        return saved

    def announce_use(self) -> None:
        """Say what the user should know, now that these chunks are part of a result."""

    def _arrays(self, stored: Mapping[str, Any]) -> dict[str, np.ndarray]:
        return {str(name): stored[f"arr_{k}"] for k, name in enumerate(stored["names"])}
