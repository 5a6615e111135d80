"""Checkpoints that release 0.1.0 really wrote."""

import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import hoi_jax as hoi
from hoi_jax.ensembles.concatenated import Concatenated
from tests.engine.format_1_calls import CALLS, REPLICATORS

pytestmark = pytest.mark.filterwarnings("ignore:Part of this")

# One call for each kind of job. The others only show that their chunks are found.
RUN_TO_THE_END = list(CALLS)[: list(CALLS).index("end_states")]


@pytest.fixture
def stored(tmp_path):
    def extract(name, root=tmp_path):
        with zipfile.ZipFile(Path(__file__).with_name("format_1.zip")) as archive:
            archive.extractall(root, [f for f in archive.namelist() if f.startswith(f"{name}/")])
        return root / name

    return extract


@pytest.mark.parametrize("name", RUN_TO_THE_END)
def test_every_verb_takes_its_results_from_the_old_chunks(stored, computed, name):
    folder = stored(name)
    passes = len(list(folder.glob("*/")))
    found = CALLS[name](hoi.Engine(checkpoints=folder))
    np.testing.assert_array_equal(found, np.load(folder / "expected.npz")["arr_0"])
    assert len(computed) == passes  # one member for each, to learn how its arrays nest
    assert not list(folder.glob("*-*/*.npz"))


def test_old_chunks_from_other_random_starts_are_not_used(stored, computed):
    folder = stored("end_states")
    found = CALLS["end_states"](hoi.Engine(checkpoints=folder))
    np.testing.assert_array_equal(found, np.load(folder / "expected.npz")["arr_0"])
    assert list(folder.glob("*-*/*.npz"))


@pytest.mark.parametrize("name", sorted(CALLS.keys() - {*RUN_TO_THE_END, "end_states"}))
def test_old_chunks_are_found_for_every_community_and_setting(stored, name):
    if name.startswith("own") and sys.version_info[:2] != (3, 13):
        pytest.skip("format 1 hashed the bytecode of a user's model, here that of Python 3.13")
    reports = []

    def progress(label, done, total):
        reports.append(done / total)
        if len(reports) == 2:  # the chunks have been counted, and no work has begun
            raise InterruptedError

    with pytest.raises(InterruptedError):
        CALLS[name](hoi.Engine(checkpoints=stored(name), progress=progress))
    assert reports == [0, 1]


@pytest.mark.parametrize("change", [{"rtol": 1e-7}, {"max_steps": 999}, {"x0": 0.3}])
def test_old_chunks_of_other_settings_are_not_used(stored, computed, change):
    engine = hoi.Engine(checkpoints=stored("simulate"))
    hoi.simulate(REPLICATORS, stop_at_extinction=True, engine=engine, **change)
    assert sorted(computed) == list(range(6))


def test_a_config_finds_its_old_chunks_and_adopts_them(stored, computed, tmp_path):
    (tmp_path / "chunks").mkdir()
    old = stored("simulate").rename(tmp_path / "chunks" / ("0" * 16))
    (old / "expected.npz").unlink()
    CALLS["simulate"](hoi.Engine(checkpoints=tmp_path / "chunks" / ("1" * 16)))
    assert len(computed) == 1 and not old.exists()


def test_grid_points_that_now_run_together_find_their_own_old_chunks(stored, computed):
    folder, other = stored("simulate"), hoi.random_replicator(5, gamma=0.5, size=6)
    both, engine = Concatenated([other, REPLICATORS]), hoi.Engine(checkpoints=folder)
    found = hoi.simulate(both, stop_at_extinction=True, engine=engine).x
    np.testing.assert_array_equal(found[6:], np.load(folder / "expected.npz")["arr_0"])
    assert sorted(computed) == list(range(6))


def test_a_job_corrected_since_resumes_with_a_warning_that_names_the_folder(stored, computed):
    folder = stored("simulate")
    (first,) = folder.glob("*/0-*.npz")
    lost = np.load(first)["rows"]
    first.unlink()
    with pytest.warns(RuntimeWarning, match=f"been corrected.*delete .*{first.parent.name}"):
        found = CALLS["simulate"](hoi.Engine(checkpoints=folder))
    assert sorted(computed) == lost.tolist()
    np.testing.assert_array_equal(found[lost], CALLS["simulate"](None)[lost])
    np.testing.assert_array_equal(found[-1], np.load(folder / "expected.npz")["arr_0"][-1])


@pytest.mark.filterwarnings("error")
def test_a_job_that_has_not_changed_resumes_in_silence(stored):
    CALLS["birth_death"](hoi.Engine(checkpoints=stored("birth_death")))
