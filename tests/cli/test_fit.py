"""`hoi-jax fit`."""

import numpy as np
import pandas as pd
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


def test_bounds_a_split_and_predictions(tmp_path):
    rows = "a,b,c\n1,0,0\n0,1,0\n0,0,2\n1.2,0.8,0\n0.8,0,1.5\n0,0.9,1.8\n0.9,0.7,1.4\n"
    (tmp_path / "ends.csv").write_text(rows)
    words = ["fit", str(tmp_path / "ends.csv"), "--method", "regression", "--out", str(tmp_path)]
    words += ["--bounds", "?*?=negative", "--bounds", "b*a=-0.1:", "--hold-out", "a+b+c"]
    result = CliRunner().invoke(app, [*words, "--predict", "c", "--detection-limit", "a=0.01"])
    A = hoi.load_model(tmp_path / "model.json").A
    assert A[0, 1] == 0 and np.isclose(A[1, 0], -0.1) and "verdict" in result.stdout.split("\n")[1]
    last = pd.read_csv(tmp_path / "fitted.csv").dropna(subset="held_out_order_2")
    assert last.treatment.tolist() == ["a+b+c"] * 3
    assert np.isclose(pd.read_csv(tmp_path / "predictions.csv").abundance.item(), -1 / A[2, 2])
    wrong = CliRunner().invoke(app, [*words, "--force", "--bounds", "a=1"])
    assert "--bounds takes" in str(wrong.exception)


def test_dilutions(tmp_path):
    rows = "".join(f"{t},{2**t / 4 ** ((t > 2) + (t > 4))}\n" for t in range(7))
    (tmp_path / "series.csv").write_text(f"time,a\n{rows}")
    words = ["fit", str(tmp_path / "series.csv"), "--method", "regression", "--out", str(tmp_path)]
    assert CliRunner().invoke(app, [*words, "--pulses", "2,4=0.25"]).exit_code == 0
    np.testing.assert_allclose(hoi.load_model(tmp_path / "model.json").r, np.log(2))
