"""The folder in which the command keeps compiled code.

JAX writes an entry in place and never replaces it, so one that a full disk has cut short would
draw a warning for ever. Its own limit on the size locks and lists the folder at every write.
"""

import hashlib
import importlib
import os
import platform
import zlib
from contextlib import suppress
from pathlib import Path

_MOST_BYTES = 500_000_000
_ZSTD_START = b"\x28\xb5\x2f\xfd"


def cache_folder() -> Path | None:
    """A folder for this kind of processor, since a cluster's nodes may share one home."""
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = home / "hoi-jax" / hashlib.sha256(_instruction_set().encode()).hexdigest()[:8]
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # no home, or a read-only one
        return None
    return folder if os.access(folder, os.W_OK) else None


def tidy(root: Path, most_bytes: int = _MOST_BYTES) -> None:
    """Delete damaged entries, and the least recently used of those beyond `most_bytes`."""
    marker, entries = root / "last-checked", []
    checked = 0.0
    with suppress(OSError):
        checked = marker.stat().st_mtime
    with suppress(OSError):
        marker.touch()
    for file in root.rglob("*-cache"):
        with suppress(OSError):  # another process is tidying too
            status = file.stat()
            if status.st_mtime >= checked and not _is_whole(file.read_bytes()):
                file.unlink()
            else:
                entries.append((max(status.st_atime, status.st_mtime), status.st_size, file))
    total = 0
    for _, size, file in sorted(entries, reverse=True):
        if (total := total + size) > most_bytes:
            with suppress(OSError):
                file.unlink()


def _is_whole(entry: bytes) -> bool:
    """JAX compresses with Zstandard where Python has it, and otherwise with zlib."""
    decompress = zlib.decompress
    if entry.startswith(_ZSTD_START):
        for name in ("zstandard", "compression.zstd"):
            with suppress(ImportError):
                decompress = importlib.import_module(name).decompress
    try:
        return bool(decompress(entry))
    except Exception:  # each library has its own
        return False


def _instruction_set() -> str:
    with suppress(OSError), Path("/proc/cpuinfo").open() as details:
        for line in details:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.machine()} {platform.processor()}"
