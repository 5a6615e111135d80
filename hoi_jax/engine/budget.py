"""One memory budget for all the computations that share a device."""

import collections
import contextlib
import contextvars
import threading
from collections.abc import Hashable, Iterator

from .stopping import raise_if_stopped

_SECONDS_BETWEEN_CHECKS = 0.1

_reserved = collections.Counter[Hashable]()
_released = threading.Condition()
_holding = contextvars.ContextVar("holding memory", default=False)


def holds_memory() -> bool:
    """Whether this thread is within `reserve`. A computation that it starts must not wait."""
    return _holding.get()


@contextlib.contextmanager
def reserve(device: Hashable, size: int, budget: float) -> Iterator[None]:
    """Wait until `size` bytes fit in `budget` beside the chunks already under way on `device`.

    Each computation plans as if it were alone, so its shapes and kernels never depend on others.
    """
    with _released:
        while _reserved[device] and _reserved[device] + size > budget:
            raise_if_stopped()
            _released.wait(_SECONDS_BETWEEN_CHECKS)
        _reserved[device] += size
    token = _holding.set(True)
    try:
        yield
    finally:
        _holding.reset(token)
        with _released:
            _reserved[device] -= size
            _released.notify_all()
