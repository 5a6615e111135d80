"""`python -m benchmarks.against COMMIT`: this checkout's headline work beside an earlier commit's.

Each version lives in a process of its own, and they take turns, so both meet the same machine.
"""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Annotated

import typer

ROOT = Path(__file__).parents[1]

# Only the public interface, so that any release can run it. It answers each name with seconds.
_WORKER = """
import functools, sys, time
import numpy as np
import hoi_jax as hoi

@functools.cache
def work(name):
    if name == "Gibbs":
        ensembles = [
            hoi.random_lotka_volterra(30, sigma_R=0.5, mu_B=mu, sigma_B=sigma)[:]
            for mu in (1, 2) for sigma in np.linspace(0.01, 0.5, 10)
        ]
        terms = [np.concatenate([np.asarray(getattr(e, k)) for e in ensembles]) for k in "rAB"]
        x0 = 1 - np.random.default_rng(0).random((2000, 30))
        return functools.partial(hoi.simulate, hoi.LotkaVolterra(*terms), x0, 1e7)
    if name == "Gibbs, 300 species":
        large = hoi.random_lotka_volterra(300, mu_R=1, mu_B=2, sigma_B=1, size=6)
        return functools.partial(hoi.coexistence, large, engine=hoi.Engine(threads=2))
    if name == "Grilli, birth and death":
        cycle = hoi.Tournament([[0.5, 1, 0], [0, 0.5, 1], [1, 0, 0.5]], 3)
        return functools.partial(hoi.birth_death, cycle, 10_000, t_max=25, replicates=64)
    if name == "Grilli, Fig. S5":
        models = [m for k in range(6) for m in hoi.random_tournament(20, 3, 3, k, spread=k / 10)]
        x0 = np.random.default_rng(0).dirichlet(np.ones(20), len(models))
        return functools.partial(hoi.simulate, models, x0, 20_000, max_steps=10**7)
    verb, order = name.split(", order ")
    shape = (300, *[20] * int(order))
    tensors = {"ABC"[int(order) - 2]: np.random.default_rng(0).standard_normal(shape)}
    if verb == "whole search":
        return lambda: hoi.critical_strength(hoi.Replicator(**tensors))
    model = hoi.Replicator(**tensors).scaled(0.09 * 20.0 ** (int(order) - 3))
    return functools.partial(hoi.simulate, model, stop_at_extinction=True)

for line in sys.stdin:
    run, start = work(line.strip()), time.process_time()
    run()
    print(time.process_time() - start, flush=True)
"""
_NAMES = [f"{verb}, order {k}" for verb in ("one strength", "whole search") for k in (2, 3, 4)]
_NAMES += ["Gibbs", "Gibbs, 300 species", "Grilli, birth and death", "Grilli, Fig. S5"]


def _environment(code: Path, cache: str) -> dict[str, str]:
    shared = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    return shared | {"PYTHONPATH": str(code), "XDG_CACHE_HOME": cache}


def _ask(worker: subprocess.Popen, name: str) -> float:
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def _cold_figure(code: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "hoi_jax.cli", "run", "bairey/fig2a", "--no-progress"]
        start, env = time.perf_counter(), _environment(code, folder)
        subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True)
        return time.perf_counter() - start


def main(
    commit: str,
    repeats: Annotated[int, typer.Option(min=1, help="Warm runs of each version.")] = 15,
    only: Annotated[str, typer.Option(help="Time only the work that matches this pattern.")] = "",
) -> None:
    """Print median seconds of processor time, and this checkout's over the earlier commit's.

    The cold command goes by the clock.
    """

    def show(name: str, then: float, now: float) -> None:
        print(f"| {name} | {then:.3g} | {now:.3g} | {now / then:.2f} |", flush=True)

    print(f"| work | {commit} | this checkout | ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        versions = Path(earlier), ROOT
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [sys.executable, "-c", _WORKER]
        with (
            subprocess.Popen(
                command, cwd=earlier, env=_environment(versions[0], earlier), **pipes
            ) as old,
            subprocess.Popen(command, cwd=ROOT, env=_environment(ROOT, earlier), **pipes) as new,
        ):
            for name in [name for name in _NAMES if re.search(only, name)]:
                turns = [(_ask(old, name), _ask(new, name)) for _ in range(repeats + 1)]
                show(name, *map(statistics.median, zip(*turns[1:], strict=True)))
        if re.search(only, name := "`hoi-jax run bairey/fig2a`, cold"):
            show(name, *map(_cold_figure, versions))


if __name__ == "__main__":
    typer.run(main)
