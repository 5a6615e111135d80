"""A 30 by 30 grid of 20 small communities each, against one ensemble of as many members."""

import statistics
import time
from collections.abc import Callable, Iterator

import numpy as np

import hoi_jax as hoi

from ..harness import Measurement

_MOST_RATIO = 2
_REPEATS = 3


def measurements(quick: bool) -> Iterator[Measurement]:
    side, size, n = (2, 3, 5) if quick else (30, 20, 10)
    # Narrow ranges, so that the grid's members take as many steps as the one ensemble's.
    grid = {"mu_A": np.linspace(1.9, 2.1, side), "sigma_A": np.linspace(0.48, 0.52, side)}
    whole = hoi.random_lotka_volterra(n, mu_A=2, sigma_A=0.5, size=side**2 * size)
    runs = [
        lambda: hoi.sweep(hoi.simulate, hoi.random_lotka_volterra, grid, size, n_species=n),
        lambda: hoi.simulate(whole),
    ]
    rounds = [[_timed(run) for run in runs] for _ in range(1 if quick else 1 + _REPEATS)]
    warm = rounds[-_REPEATS:]
    for k, clock in enumerate(["wall-clock", "processor"]):
        swept, plain = (statistics.median(times[which][k] for times in warm) for which in (0, 1))
        yield Measurement(
            f"a {side} by {side} grid of {size} communities of {n} species, {clock} time",
            f"{swept:.2f} s, {swept / plain:.2f} times one ensemble of {whole.size:,}",
            f"at most {_MOST_RATIO} times",
            None if quick else swept <= _MOST_RATIO * plain,
        )


def _timed(run: Callable[[], object]) -> tuple[float, float]:
    wall, processor = time.perf_counter(), time.process_time()
    run()
    return time.perf_counter() - wall, time.process_time() - processor
