"""Dask, which is the optional extra `cluster`."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from .._core.checks import require_count
from .._core.memory import host_memory
from .plan import Hardware, describe

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def connect(scheduler: str | None = None, workers: int | None = None) -> Iterator[Any]:
    """A client of the scheduler at an address, or of that many new local workers; else None."""
    if scheduler is None and workers is None:
        yield None
        return
    if scheduler is not None and workers is not None:
        raise ValueError("Give a scheduler's address or a number of local workers, not both")
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            "Clusters need Dask. Install this package with its extra: pip install '.[cluster]'"
        ) from None
    if scheduler is None:
        count = require_count("workers", workers)
        client = Client(
            n_workers=count,
            threads_per_worker=1,
            memory_limit=host_memory() // count,
            host="127.0.0.1",
            dashboard_address=None,
            set_as_default=False,
        )
    else:
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except OSError as error:
            raise ConnectionError(
                f"No Dask scheduler answered at {scheduler}. Start one with `dask scheduler`, "
                "and give the address that it prints."
            ) from error
    with client:
        yield client


def describe_workers(client: Any) -> tuple[Hardware, int]:
    """One worker thread's share of hardware, and the number of such threads.

    Workers are taken to be alike. If there are none yet, this waits for the first.
    """
    hardware = client.submit(_describe_worker, pure=False).result()
    return hardware, max(1, sum(client.nthreads().values()))


def _describe_worker() -> Hardware:
    from distributed import get_worker

    worker, hardware = get_worker(), describe()
    memory = min(hardware.memory, worker.memory_manager.memory_limit or hardware.memory)
    return replace(hardware, memory=memory // worker.state.nthreads, cores=1)
