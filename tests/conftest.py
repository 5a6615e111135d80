import pytest
from typer.testing import CliRunner

from hoi_jax.cli import app

BOUNDS = """
title = "Bounds"
ours = ["alpha"]

[studies.bounds]
kind = "theory"
function = "diversity_bounds"
gamma = 10
grid.alpha = [0.009, 0.016]

[[checks]]
claim = "upper bound"
paper = 50
measured = "bounds.n_max.sel(alpha=0.016)"
passes = "abs(measured - paper) < 1e-9"

[quick]
alpha = [0.009]
"""


@pytest.fixture
def bounds(tmp_path):
    """A config that compiles nothing."""
    (file := tmp_path / "bounds.toml").write_text(BOUNDS)
    return file


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, [str(word) for word in words])
