import os
import pickle
import signal
import socket
import sys
import types

import numpy as np
import pytest

import hoi_jax as hoi
from hoi_jax.engine import cluster

pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    """Joined by address to a real scheduler with two worker processes, on loopback."""
    with cluster.connect(workers=2) as owner, cluster.connect(owner.scheduler.address) as client:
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
