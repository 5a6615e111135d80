"""Sizing chunks to a device."""

import math
from dataclasses import dataclass, replace

import jax

from .._core.memory import host_cores, host_memory, require_memory
from .settings import Engine

# At its peak a member is held as drawn, on the device, rescaled, and beside its derivative.
_COPIES = 6
_USABLE_SHARE = 0.8
# Larger serial chunks are no faster, and balance the cores less well.
_SERIAL_BYTES, _SERIAL_MEMBERS = 2**23, 256
_TINY_BYTES = 2**15  # such a member's run takes less time than setting up a chunk
_MEMBERS_PER_LANE, _MOST_LANES, _CPU_LANES = 16, 4096, 16


@dataclass(frozen=True)
class Hardware:
    """What planning needs to know about a device."""

    accelerator: bool
    memory: int
    cores: int


@dataclass(frozen=True)
class Plan:
    """How one device works through its chunks.

    Attributes:
        capacity: The most members in a chunk, which fixes its kernels' shapes.
        lanes: How many of them step at once, or None for the serial schedule.
        threads: The chunks in progress at a time.
        peak_bytes: The memory that a member needs while it is worked on.
        budget: The memory that all chunks on the device may take together.
        tiny: Whether members are so small that a further chunk costs more than an uneven load.
    """

    capacity: int
    lanes: int | None
    threads: int
    float64: bool
    accelerator: bool
    peak_bytes: int
    budget: int
    tiny: bool

    def halved(self) -> "Plan":
        """The plan to try after running out of memory."""
        capacity = max(1, self.capacity // 2)
        return replace(self, capacity=capacity, lanes=self.lanes and min(self.lanes, capacity))


def describe(device: jax.Device | None = None, sharers: int = 1) -> Hardware:
    """A local device (default: the first), of which `sharers` share the host."""
    device = jax.local_devices()[0] if device is None else device
    memory = (device.memory_stats() or {}).get("bytes_limit", math.inf)
    # Members are drawn on the host, so its memory limits an accelerator's chunks too.
    memory = int(_USABLE_SHARE * min(memory, host_memory() / sharers))
    return Hardware(device.platform != "cpu", memory, max(1, host_cores() // sharers))


def make_plan(engine: Engine, hardware: Hardware, member_bytes: int, size: int) -> Plan:
    """The plan for `size` members. On a CPU its shapes do not depend on `size`."""
    budget, peak = engine.memory or hardware.memory, _COPIES * max(member_bytes, 1)
    remedy = "Use fewer species or times, a lower order or sparse interactions."
    require_memory("Working on one community", peak, remedy, budget)
    wide = engine.schedule == "lanes" or (engine.schedule == "auto" and hardware.accelerator)
    # On an accelerator, one thread draws while another computes.
    threads = min(engine.threads or (2 if hardware.accelerator else hardware.cores), budget // peak)
    fitting = budget // (threads * peak)
    if engine.chunk_size is not None:
        remedy = f"Use a chunk_size of at most {fitting}."
        require_memory("Chunks of that size", engine.chunk_size * threads * peak, remedy, budget)
        capacity = engine.chunk_size
    elif wide:
        enough = 2 ** math.ceil(math.log2(max(size / _MEMBERS_PER_LANE, _CPU_LANES)))
        lanes = engine.lanes or (min(enough, _MOST_LANES) if hardware.accelerator else _CPU_LANES)
        capacity = min(fitting, _MEMBERS_PER_LANE * lanes)
    else:
        capacity = max(1, min(fitting, _SERIAL_MEMBERS, _SERIAL_BYTES * _COPIES // peak))
    width = min(engine.lanes or -(-capacity // _MEMBERS_PER_LANE), capacity) if wide else None
    return Plan(
        capacity=capacity,
        lanes=width,
        threads=threads,
        float64=engine.precision == "float64",
        accelerator=hardware.accelerator,
        peak_bytes=peak,
        budget=budget,
        tiny=member_bytes <= _TINY_BYTES,
    )
