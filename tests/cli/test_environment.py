"""What the command arranges for its machine."""

import errno
import io
import os
import subprocess
import sys
import zlib

import pytest

from hoi_jax.cli import compile_cache, environment
from hoi_jax.io.results import locked

COMPILE = """
from hoi_jax.cli.environment import prepare_jax
prepare_jax()
import jax
jax.monitoring.register_event_listener(lambda event, **_: print(event))
jax.jit(lambda x: jax.numpy.sin(x) + 1)(1.0)
"""


def test_a_cache_entry_that_was_cut_short_heals_and_every_run_is_quiet(tmp_path):
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_COMP", "TF_CPP"))}
    settings |= {"XDG_CACHE_HOME": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}

    def uses_the_cache():
        words = [sys.executable, "-c", COMPILE]
        done = subprocess.run(words, capture_output=True, text=True, env=settings)
        assert (done.returncode, done.stderr) == (0, "")
        return "cache_hits" in done.stdout

    assert not uses_the_cache()
    (entry,) = tmp_path.rglob("*-cache")
    entry.write_bytes(entry.read_bytes()[:-100])
    assert not uses_the_cache()
    assert uses_the_cache()


def test_the_cache_keeps_the_entries_used_last(tmp_path):
    content = zlib.compress(b"code")
    for day in range(5):
        (entry := tmp_path / f"{day}-cache").write_bytes(content)
        os.utime(entry, (86400 * day, 0))
    (tmp_path / "notes").write_text("Not an entry")
    compile_cache.tidy(tmp_path, most_bytes=2 * len(content))
    left = {file.name for file in tmp_path.iterdir()}
    assert left == {"3-cache", "4-cache", "notes", "last-checked"}


@pytest.mark.parametrize(
    "version, own, added",
    [("0.10.1", "--mine", True), ("0.10.1", "--xla_backend_extra_options=a=1", False),
     ("0.11.0", "--mine", False)],
)  # fmt: skip
def test_whole_loops_are_asked_of_the_one_jaxlib_that_needs_it(monkeypatch, version, own, added):
    monkeypatch.setattr(os, "environ", {"XLA_FLAGS": own, "JAX_COMPILATION_CACHE_DIR": "mine"})
    monkeypatch.setattr(environment.metadata, "version", lambda _: version)
    environment.prepare_jax()
    assert os.environ["XLA_FLAGS"].startswith(own)
    assert ("small_while_loop" in os.environ["XLA_FLAGS"]) == added
    assert os.environ["JAX_COMPILATION_CACHE_DIR"] == "mine"


def test_a_console_gets_words_for_the_characters_that_it_lacks(monkeypatch):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), "cp1250"))
    environment.prepare_console()
    print("λ² ≤ 1 ± 2 in Plzeň, Tromsø, Genève", end="", flush=True)
    shown = sys.stdout.buffer.getvalue().decode("cp1250")
    assert shown == "lambda^2 <= 1 ± 2 in Plzeň, Troms?, Geneve"


@pytest.mark.skipif(sys.platform == "win32", reason="needs fcntl")
@pytest.mark.filterwarnings("ignore:flock")
def test_without_flock_the_message_names_a_lock_file_that_can_be_deleted(tmp_path, monkeypatch):
    def missing(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", missing)
    with locked(tmp_path):
        with pytest.raises(BlockingIOError, match="delete") as refusal, locked(tmp_path):
            pass
        file = str(refusal.value).partition("delete ")[2].partition(", which")[0]
        (tmp_path / file).unlink()
        with locked(tmp_path):
            assert (tmp_path / file).exists()
