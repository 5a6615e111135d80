import errno
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hoi_jax as hoi
from hoi_jax.engine.checkpoints import Checkpoints

ENSEMBLE = hoi.random_replicator(5, gamma=1.0, size=74)


def run(folder, ensemble=ENSEMBLE, rtol=None, **settings):
    engine = hoi.Engine(**{"checkpoints": folder, "chunk_size": 7} | settings)
    return hoi.simulate(ensemble, stop_at_extinction=True, rtol=rtol, engine=engine).x


def test_an_interrupted_run_carries_on_with_another_chunk_size(tmp_path, computed):
    def interrupt(label, done, total):
        if done > 30:
            raise KeyboardInterrupt

    expected = run(None)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, progress=interrupt)
    computed.clear()
    np.testing.assert_array_equal(run(tmp_path, chunk_size=37), expected)
    assert 0 < len(computed) < 74 - 30


def test_damaged_chunks_are_computed_again(tmp_path, computed):
    expected = run(tmp_path)
    files = sorted(tmp_path.glob("*/*.npz"))
    spoiled = [row for file in files[:3] for row in np.load(file)["rows"]]
    flipped = bytearray(files[0].read_bytes())
    flipped[flipped.index(expected[0].tobytes())] ^= 1
    for file, content in zip(files, [flipped, files[1].read_bytes()[:900], b""], strict=False):
        file.write_bytes(content)
    computed.clear()
    np.testing.assert_array_equal(run(tmp_path), expected)
    assert sorted(computed) == sorted(spoiled)


def test_no_changed_byte_in_a_chunk_gives_a_wrong_number(tmp_path):
    store, values = Checkpoints(tmp_path, "job"), np.arange(3.0)
    store.save(np.arange(3), {"x": values})
    (file,) = tmp_path.glob("*/*.npz")
    sound = file.read_bytes()
    for position in range(len(sound)):
        file.write_bytes(sound[:position] + bytes([sound[position] ^ 0x55]) + sound[position + 1 :])
        for rows, arrays in store.load():
            np.testing.assert_array_equal([rows, arrays["x"]], [values, values])


@pytest.mark.parametrize(
    "change", [{"ensemble": hoi.random_replicator(5, gamma=1.0, size=74, seed=1)}, {"rtol": 1e-7}]
)
def test_chunks_from_other_settings_are_never_used(tmp_path, computed, change):
    run(tmp_path)
    computed.clear()
    run(tmp_path, **change)
    assert sorted(computed) == list(range(74))


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    save, saved = np.savez, []

    def fill_up(file, *arrays, **named):
        if len(saved) == 4:
            file.write(b"PK")
            raise OSError(errno.ENOSPC, "No space left on device")
        saved.append(save(file, *arrays, **named))

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(np, "savez", fill_up)
        run(tmp_path)
    assert [file.suffix for file in tmp_path.glob("*/*")] == [".npz"] * 4
    np.testing.assert_array_equal(run(tmp_path), run(None))


def test_two_runs_into_one_folder_agree(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        both = list(pool.map(lambda size: run(tmp_path, chunk_size=size), [7, 37]))
    np.testing.assert_array_equal([*both, run(tmp_path)], [run(None)] * 3)


def test_a_search_resumes_too(tmp_path, computed):
    engine = hoi.Engine(checkpoints=tmp_path)
    first = hoi.critical_strength(ENSEMBLE, engine=engine)
    computed.clear()
    assert repr(hoi.critical_strength(ENSEMBLE, engine=engine)) == repr(first)
    assert len(computed) == len(list(tmp_path.iterdir()))  # one member for each pass


def test_a_killed_process_leaves_chunks_that_another_can_use(tmp_path, computed):
    script = f"""
import time, hoi_jax as hoi
dawdle = lambda *_: time.sleep(0.3)
engine = hoi.Engine(checkpoints={str(tmp_path)!r}, chunk_size=7, progress=dawdle)
hoi.simulate(hoi.random_replicator(5, gamma=1.0, size=74), stop_at_extinction=True, engine=engine)
"""
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        while process.poll() is None and len(list(tmp_path.glob("*/*.npz"))) < 2:
            time.sleep(0.02)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    resumed = run(tmp_path)
    assert 0 < len(computed) <= 74 - 12
    np.testing.assert_array_equal(resumed, run(None))
