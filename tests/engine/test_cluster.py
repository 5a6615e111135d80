import os
import pickle
import signal
import socket
import sys
import time
import types
import warnings

import numpy as np
import pytest

import hoi_jax as hoi
from hoi_jax.engine import Job, cluster, machine, run_chunks
from hoi_jax.ensembles.batch import Batch

pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    """Joined by address to a real scheduler with two worker processes, on loopback."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cluster, "visible_gpus", lambda: machine.visible_gpus() or ["0", "1"])
        with cluster.connect(workers=2) as own, cluster.connect(own.scheduler.address) as client:
            yield client


def test_workers_get_recipes_and_a_killed_one_costs_nothing(client, monkeypatch):
    ensemble = hoi.random_replicator(5, gamma=1.0, size=3000)
    before, killed, sent, job = set(client.run(os.getpid).values()), [], [], cluster._Order.__init__

    def measure(self, *contents):
        sent.append(len(pickle.dumps(contents)))
        job(self, *contents)

    def kill_one(label, done, total):
        if done > total / 3 and not killed:
            killed.append(min(before))
            os.kill(killed[0], signal.SIGKILL)

    monkeypatch.setattr(cluster._Order, "__init__", measure)
    engine = hoi.Engine(client=client, progress=kill_one)
    remote = hoi.simulate(ensemble, stop_at_extinction=True, engine=engine)
    local = hoi.simulate(ensemble, stop_at_extinction=True)
    assert killed and len(before) == 2
    assert max(sent) < 5 * ensemble.member_bytes  # for chunks of over a hundred members
    np.testing.assert_array_equal(remote.status, local.status)
    np.testing.assert_allclose(remote.x, local.x, atol=1e-6)


def test_a_search_on_given_models_runs_on_the_cluster(client):
    models = hoi.random_replicator(5, gamma=1.0, size=74)[:]
    remote = hoi.critical_strength(models, engine=hoi.Engine(client=client))
    assert repr(remote) == repr(hoi.critical_strength(models))


SCRIPT = """
import equinox as eqx, jax.numpy as jnp, hoi_jax as hoi

class Logistic(hoi.Model):
    K: float = 1.0
    n_species = 1
    def growth(self, x):
        return 1 - x / (SCALE * self.K)

class Doubled(Logistic):
    power: int = eqx.field(static=True, default=1)
    def growth(self, x):
        return super().growth(x / 2**self.power)

class Plain(eqx.Module):
    K: float = 1.0
    def growth(self, x):
        return 1 - x / (SCALE * self.K)
"""


@pytest.mark.parametrize("name, factor", [("Logistic", 1), ("Doubled", 2), ("Plain", 1)])
@pytest.mark.parametrize("module", ["__main__", "beside_the_script"])
def test_a_class_from_a_script_or_notebook_keeps_its_fields_and_globals(
    client, tmp_path, monkeypatch, module, name, factor
):
    names = {"__name__": module}
    if module != "__main__":  # which the workers cannot import
        monkeypatch.setitem(sys.modules, module, types.ModuleType(module))
        names = vars(sys.modules[module])
        names["__file__"] = str(tmp_path / f"{module}.py")
    exec(SCRIPT, names)
    for names["SCALE"] in (1, 10):
        models, engine = [names[name](K) for K in (2.0, 3.0, 4.0)], hoi.Engine(client=client)
        found = -1 / hoi.effective_matrix(models, [1.0], engine=engine).ravel()
        np.testing.assert_allclose(found, np.array([2, 3, 4]) * factor * names["SCALE"])


def test_a_scheduler_that_does_not_answer_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ConnectionError, match="No Dask scheduler"), cluster.connect(address):
            pass


@pytest.fixture
def empty():
    """A cluster with no workers yet. They will be threads, which start at once."""
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **local) as pool,
        Client(pool, set_as_default=False) as client,
    ):
        yield client


def names_of_workers(client, size, progress):
    def work(chunk):
        from distributed import get_worker

        time.sleep(0.1)
        return np.full(len(chunk.indices), get_worker().name)

    engine = hoi.Engine(client=client, chunk_size=1, progress=progress)
    return run_chunks(work, Batch(np.zeros(size), (size,)), job=Job("names", 1), engine=engine)


def test_a_cluster_with_no_workers_says_so_and_all_that_join_are_used(empty):
    def grow(label, done, total):
        if done == 1:
            empty.cluster.scale(4)

    with warnings.catch_warnings():
        said = []
        warnings.simplefilter("always", RuntimeWarning)
        warnings.showwarning = lambda text, *_: (said.append(str(text)), empty.cluster.scale(1))
        warnings.filterwarnings("ignore", "(?!The Dask cluster)")
        names = names_of_workers(empty, 60, grow)
    assert len(said) == 1 and "has no workers" in said[0]
    assert len(set(names)) == 4


@pytest.mark.parametrize("part", ["client", "cluster"])
def test_a_cluster_that_closes_is_a_clear_error(empty, part):
    def close(label, done, total):
        if done:
            (empty if part == "client" else empty.cluster).close()

    empty.cluster.scale(1)
    empty.wait_for_workers(1)
    with pytest.raises(ConnectionError, match="cluster closed"):
        names_of_workers(empty, 60, close)


def test_local_workers_get_one_gpu_each_and_divide_those_that_they_share(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,5")
    assert cluster.worker_environments(3, machine.visible_gpus()) == [
        {"CUDA_VISIBLE_DEVICES": "2", "XLA_PYTHON_CLIENT_MEM_FRACTION": "0.375"},
        {"CUDA_VISIBLE_DEVICES": "5"},
        {"CUDA_VISIBLE_DEVICES": "2", "XLA_PYTHON_CLIENT_MEM_FRACTION": "0.375"},
    ]


@pytest.mark.slow
def test_each_worker_process_starts_with_its_own_gpu(client):
    client.wait_for_workers(2)
    found = client.run(os.getenv, "CUDA_VISIBLE_DEVICES").values()
    assert set(found) == set(cluster.visible_gpus()[:2])
