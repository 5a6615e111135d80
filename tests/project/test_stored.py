"""What a release wrote opens in every later one. Never regenerate `stored/`; add a folder to it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hoi_jax as hoi

pytestmark = pytest.mark.parametrize(
    "stored", sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda folder: folder.name
)


def test_a_result_opens_whole(stored):
    run = hoi.load_experiment(stored)
    np.testing.assert_allclose(run.studies["bounds"].n_max, [100, 50])
    assert dict(run.studies["scan"].x.sizes) == {"level": 2, "member": 4, "species": 5}
    assert [check.verdict for check in run.checks] == ["pass"]
    assert len(run.summary()) == 4 and len(run.figure().axes) == 1


def test_a_config_runs_and_gives_the_same_members(stored):
    then, now = hoi.load_experiment(stored), hoi.run_experiment(stored / "config.toml")
    for name, study in then.studies.items():
        xr.testing.assert_allclose(now.studies[name][list(study)], study)


def test_a_model_opens_whole(stored):
    model = hoi.load_model(stored / "model.json")
    assert model.species == ("hare", "lynx")
    # Terms of each layout: B packed, C sparse and a dense fifth order.
    np.testing.assert_allclose(model.growth(np.array([1.0, 2.0])), [1 - 2 + 4 + 8, -1 + 1 + 16])


def test_a_checkpoint_is_carried_on_from(stored, tmp_path):
    shutil.copytree(stored / "chunks", tmp_path / "chunks")
    ensemble, seen = hoi.random_replicator(5, gamma=1.0, size=6), []
    engine = hoi.Engine(checkpoints=tmp_path / "chunks", progress=lambda *at: seen.append(at[1]))
    with pytest.warns(RuntimeWarning, match="have since been corrected"):
        resumed = hoi.simulate(ensemble, stop_at_extinction=True, engine=engine)
    assert seen[1] == 2  # done before any work
    (chunk,) = (stored / "chunks").glob("*/*.npz")
    np.testing.assert_array_equal(resumed.x[:2], np.load(chunk)["arr_7"])
    unbroken = hoi.simulate(ensemble, stop_at_extinction=True)
    np.testing.assert_array_equal(resumed.status, unbroken.status)
    np.testing.assert_allclose(resumed.x[2:], unbroken.x[2:], atol=1e-6)
