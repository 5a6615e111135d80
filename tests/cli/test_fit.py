"""`hoi-jax fit`."""

import numpy as np
from typer.testing import CliRunner

import hoi_jax as hoi
from hoi_jax.cli import app


def test_the_command_writes_a_model_and_keeps_an_earlier_one(tmp_path):
    (tmp_path / "ends.csv").write_text("a,b\n2,0\n0,4\n1,2\n")
    words = ["fit", str(tmp_path / "ends.csv"), "--method", "regression", "--out", str(tmp_path)]
    assert CliRunner().invoke(app, words).exit_code == 0
    np.testing.assert_allclose(hoi.load_model(tmp_path / "model.json").A, [[-0.5, -0.25]] * 2)
    assert (tmp_path / "fit.png").exists()
    assert "already holds a fit" in str(CliRunner().invoke(app, words).exception)
