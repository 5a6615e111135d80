"""The command as a whole process with nothing compiled, and how work spreads over cores."""

import contextlib
import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

import hoi_jax as hoi

from .. import peers
from ..harness import OURS, Case
from ..replicators import (
    STRENGTH_NAMES,
    TYPICAL,
    feasible,
    replicators,
    same_members,
    same_strengths,
    unit_tensors,
)


def cases(quick: bool) -> Iterator[Case]:
    yield _figure_2a([5, 8] if quick else [5, 7, 10, 14, 20, 28], 100 if quick else 300, quick)
    if hasattr(os, "sched_setaffinity") and len(cores := sorted(os.sched_getaffinity(0))) > 1:
        n = 5 if quick else 20
        models = replicators(unit_tensors(4, n, 300)).scaled(TYPICAL * n)
        contenders = {
            OURS: functools.partial(_on_cores, cores[:2], models),
            "one core": functools.partial(_on_cores, cores[:1], models),
        }
        yield Case("two cores, four-way", contenders, same_members, {"one core": 1.7})


def _figure_2a(sizes: list[int], members: int, quick: bool) -> Case:
    def command() -> np.ndarray:
        with tempfile.TemporaryDirectory() as folder:
            run = [sys.executable, "-m", "hoi_jax.cli", "run", "bairey/fig2a", "--out", folder]
            run += ["--quick", "--set", f"n_species={sizes}", "--set", f"members={members}"] * quick
            empty_cache = {} if quick else {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}
            subprocess.run(run, env=os.environ | empty_cache, check=True, capture_output=True)
            data = xr.load_dataset(Path(folder, "bairey/fig2a/data.nc"))
        return data["critical__value"].transpose(..., "critical__n_species").to_numpy().ravel()

    # The peer gets the same members, as dense tensors made beforehand.
    tensors = [
        np.ascontiguousarray(getattr(ensemble[:], "ABC"[order - 2]))
        for order, strength in STRENGTH_NAMES.items()
        for ensemble in (hoi.random_replicator(n, **{strength: 1}, size=members) for n in sizes)
    ]

    def searches() -> list[float]:
        return [peers.critical_strength(peers.numba_threads, each) for each in tensors]

    return Case(
        "bairey/fig2a, whole process with an empty cache",
        {OURS: command, "numba": searches},
        same_strengths,
        targets={"numba": 5},
        warm_ups={OURS: lambda: None, "numba": lambda: peers.numba_threads(tensors[0], 1e-12)},
    )


def _on_cores(cores: list[int], models: hoi.Replicator) -> np.ndarray:
    """Every thread of the process is confined, XLA's own among them."""
    allowed = os.sched_getaffinity(0)
    try:
        _confine(cores)
        return feasible(models)
    finally:
        _confine(allowed)


def _confine(cores: list[int] | set[int]) -> None:
    for thread in psutil.Process().threads():
        with contextlib.suppress(ProcessLookupError):
            os.sched_setaffinity(thread.id, cores)
