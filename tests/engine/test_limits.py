"""Stopping, and staying within the memory."""

import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest

import hoi_jax as hoi
from hoi_jax.engine import Job, Task, kernel, run_chunks
from hoi_jax.ensembles.batch import Batch

CYCLE = [[0.5, 1, 0], [0, 0.5, 1], [1, 0, 0.5]]
FOREVER = {"n_individuals": 20_000, "t_max": 1e9}


def by_verb():
    hoi.birth_death(hoi.Tournament(CYCLE, 3), **FOREVER)


def by_config():
    study = {"kind": "sweep", "verb": "birth_death", "community": "Tournament", "keep": ["x"]}
    hoi.run_experiment({"studies": {"s": study | {"H": CYCLE, "seedlings": 3} | FOREVER}})


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("run", [by_verb, by_config])
def test_ctrl_c_stops_a_run_that_would_take_days_and_leaves_no_thread(run, monkeypatch):
    compiled, calls, before = kernel._kernel, [], set(threading.enumerate())

    def press(*arguments, **static):
        calls.append(None)
        if len(calls) == 8:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return compiled(*arguments, **static)

    monkeypatch.setattr(kernel, "_kernel", press)
    with pytest.raises(KeyboardInterrupt):
        run()
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()


@pytest.mark.parametrize("setting_up, step", [(1e-4, 1e-6), (2, 1e-6), (1e-4, 0.3)])
def test_calls_are_short_but_long_enough_to_repay_setting_them_up(setting_up, step):
    pace = kernel._Pace()
    for compiling in [5] + [0] * 20:
        pace.adjust(pace.steps, compiling + setting_up + pace.steps * step, ran_out=True)
    assert 8 * setting_up < pace.steps * step < max(0.2, 11 * (setting_up + step))


class Count(Task):
    """Counts up to its member."""

    def start(self, member, given):
        return 0 * member, member

    def advance(self, member, state, steps):
        return jnp.minimum(state[0] + steps, member), member

    def finished(self, state):
        return state[0] == state[1]


@pytest.mark.parametrize("schedule", ["serial", "lanes"])
def test_members_carry_on_from_one_call_of_a_kernel_to_the_next(schedule, monkeypatch):
    monkeypatch.setattr(kernel, "_MOST_STEPS", 5)
    ends = np.array([0, 3, 700, 0, 0, 5, 129, 1])
    found, _ = run_chunks(
        lambda chunk: chunk.run(Count()),
        Batch(ends, ends.shape),
        job=Job("count", 1),
        engine=hoi.Engine(schedule=schedule, lanes=2, threads=1),
    )
    np.testing.assert_array_equal(found, ends)


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_chunks_are_halved_after_an_allocation_really_fails():
    script = """
import resource, jax.numpy as jnp, numpy as np, psutil, hoi_jax as hoi
from hoi_jax.engine import Job, Task, run_chunks
from hoi_jax.ensembles.batch import Batch

class Wide(Task):
    def start(self, member, given):
        return jnp.full(2**20, member)

def work(chunk):
    return chunk.run(Wide())[:, -1], np.full(len(chunk.indices), chunk._plan.capacity)

def run(size):
    engine = hoi.Engine(chunk_size=size, threads=1)
    return run_chunks(work, Batch(np.arange(3.0), (3,)), job=Job("wide", 1), engine=engine)

run(1)
room = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (room, room))
values, capacities = run(512)  # 4 GB
assert values.tolist() == [0, 1, 2] and capacities.max() < 128
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)


def test_a_budget_too_small_for_one_member_is_named_as_the_cause():
    with pytest.raises(MemoryError, match="raise the Engine's memory"):
        hoi.simulate(hoi.random_replicator(20, gamma=1), engine=hoi.Engine(memory=10**5))


def test_computations_that_run_at_once_share_the_budget():
    at_work, most, engine = [], [], hoi.Engine(memory=10**8, threads=2)

    def work(chunk):
        at_work.append(size := chunk._plan.capacity * chunk._plan.peak_bytes)
        most.append(sum(at_work))
        time.sleep(0.02)
        at_work.remove(size)
        return chunk.indices

    def run(_):
        members = Batch(np.zeros(12), (12,))
        return run_chunks(work, members, job=Job("a", 1), working_bytes=8 * 10**6, engine=engine)

    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(list(pool.map(run, range(3))), [np.arange(12)] * 3)
    assert engine.memory / 3 < max(most) <= engine.memory


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits a process's mappings")
def test_many_kernels_stay_within_the_limit_on_mappings(tmp_path):
    script = """
import pathlib, sys, numpy as np, hoi_jax as hoi
from hoi_jax._core import memory
def mappings(n):
    out = hoi.simulate(hoi.LotkaVolterra(np.full(n, 2.0), -np.eye(n)))
    assert np.allclose(out.x, 2)
    return memory._MAPPINGS.read_text().count("\\n")
first = mappings(2)
memory._LIMIT_ON_MAPPINGS = pathlib.Path(sys.argv[1])
memory._LIMIT_ON_MAPPINGS.write_text(str(first))
assert mappings(3) < first + 150  # a second kernel beside the first takes over 300
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "limit"], check=True)
