import os
import shutil
import signal
import tempfile

from hoi_jax.cli.environment import prepare_jax

# Compiling is most of the tests' time. These settings must come before JAX is imported, and the
# processes that the tests start inherit them.
_QUICKER = "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
os.environ.setdefault("XLA_FLAGS", _QUICKER)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
_OWN_CACHE = None if "JAX_COMPILATION_CACHE_DIR" in os.environ else tempfile.mkdtemp()
if _OWN_CACHE:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _OWN_CACHE
prepare_jax()

import jax  # noqa: E402
import numpy as np  # noqa: E402
import pytest  # noqa: E402

import hoi_jax as hoi  # noqa: E402
from hoi_jax.engine.kernel import forget_kernels_above  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="Also run the tests marked slow.")
    parser.addoption(
        "--full-contract",
        action="store_true",
        help="In tests/contract, try every model by every verb, and not only a selection.",
    )


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


def pytest_configure():
    # A background job ignores Ctrl-C, and a test that presses it would then run for days.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_unconfigure():
    if _OWN_CACHE:
        shutil.rmtree(_OWN_CACHE, ignore_errors=True)


@pytest.fixture(autouse=True, scope="module")
def _room_for_kernels():
    """The engine would otherwise clear JAX's caches within a test that counts compilations."""
    forget_kernels_above(0.55)


@pytest.fixture(autouse=True)
def _names_for_docstring_examples(doctest_namespace):
    doctest_namespace.update(hoi=hoi, np=np)


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield
