"""The memory and cores that a job may use, and refusing what cannot fit."""

import ctypes
import functools
import math
import os
from contextlib import suppress
from pathlib import Path

import psutil

# Schedulers and containers cap a job through Linux's control groups, of version 1 or 2.
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_MEMORY_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")
_MAPPINGS, _LIMIT_ON_MAPPINGS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")


@functools.cache
def host_memory() -> int:
    """The bytes that this process may use."""
    files = [group / name for group in _control_groups("memory") for name in _MEMORY_LIMITS]
    return min([psutil.virtual_memory().total, *(n for file in files for n in _numbers(file))])


def host_cores() -> int:
    """The cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_core_quotas()])


def release_freed_memory() -> None:
    """Give the system what glibc has freed but keeps. Other C libraries have no such call."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def share_of_mappings_used() -> float:
    """Of the regions of memory that Linux lets a process map; or 0 on other systems."""
    limits = _numbers(_LIMIT_ON_MAPPINGS)
    return _MAPPINGS.read_bytes().count(b"\n") / limits[0] if limits else 0


@functools.cache
def _core_quotas() -> list[int]:
    """A quota is so much processor time in each period, as `docker --cpus` sets."""
    pairs = [
        _numbers(group / "cpu.max")
        or _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        for group in _control_groups("cpu")
    ]
    return [math.ceil(pair[0] / pair[1]) for pair in pairs if len(pair) == 2]


def _control_groups(controller: str) -> list[Path]:
    """The folders of this process's groups, and of those above, whose limits hold too."""
    groups = [_CGROUPS, _CGROUPS / controller]
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                groups += [_CGROUPS / controllers / group for group in (own, *own.parents)]
    return groups


def _numbers(file: Path) -> list[int]:
    """The positive numbers in a file. No limit is written as "max" or as -1."""
    try:
        return [int(word) for word in file.read_text().split() if word.isdigit() and int(word)]
    except OSError:
        return []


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
