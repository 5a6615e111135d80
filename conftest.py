import jax
import numpy as np
import pytest

import hoi_jax as hoi


def pytest_addoption(parser):
    parser.addoption(
        "--full-contract",
        action="store_true",
        help="In tests/contract, try every model by every verb, and not only a selection.",
    )


@pytest.fixture(autouse=True)
def _names_for_docstring_examples(doctest_namespace):
    doctest_namespace.update(hoi=hoi, np=np)


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield
