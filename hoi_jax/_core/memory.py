"""How much memory there is, and refusing what cannot fit in it."""

import functools
import os
from pathlib import Path

import psutil

# Schedulers and containers cap a job below the machine's memory.
_CGROUPS = Path("/sys/fs/cgroup")


@functools.cache
def host_memory() -> int:
    """The bytes that this process may use."""
    limits = [psutil.virtual_memory().total]
    files = [_CGROUPS / "memory.max", _CGROUPS / "memory" / "memory.limit_in_bytes"]
    membership = Path("/proc/self/cgroup")
    if membership.exists():
        own = Path(membership.read_text().strip().rpartition(":")[2].lstrip("/"))
        files += [_CGROUPS / group / "memory.max" for group in (own, *own.parents)]
    for file in filter(Path.exists, files):
        if (text := file.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def host_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def format_bytes(size: float) -> str:
    """`size` in the unit that suits it, such as '1.34 TB'."""
    units = ["bytes", "kB", "MB", "GB", "TB", "PB"]
    while size >= 999.5 and len(units) > 1:
        size, units = size / 1000, units[1:]
    return f"{size:.3g} {units[0]}"


def require_memory(what: str, size: float, remedy: str, budget: int | None = None) -> None:
    """Refuse at once if `what` needs more than `budget` bytes (default: all there are)."""
    budget = host_memory() if budget is None else budget
    if size > budget:
        raise MemoryError(
            f"{what} would need {format_bytes(size)}, but {format_bytes(budget)} can be used. "
            f"{remedy}"
        )
