"""Writing a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_writer(file: Path, sync: bool = True) -> Iterator[BinaryIO]:
    """A stream that replaces `file` once it is complete. Of several writers, the last wins.

    Without `sync` it does not wait for the disk, so a power cut may leave the file damaged.
    """
    partial = file.with_name(f".{file.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("wb") as stream:
            yield stream
            if sync:
                stream.flush()
                os.fsync(stream.fileno())
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(file: Path, content: bytes) -> None:
    """Replace `file` with `content`."""
    with atomic_writer(file) as stream:
        stream.write(content)
