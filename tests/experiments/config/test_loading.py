import json

import numpy as np
import pytest

import hoi_jax as hoi
from hoi_jax.experiments.errors import ConfigError

CODE = """\
from math import sqrt
from pathlib import Path

import numpy as np
import hoi_jax as hoi

Path("was_run").touch()


def pair(rng, a):
    return hoi.LotkaVolterra(1 + 0 * rng.random(2), [[-1, -a], [-a, -1]])


def exact(a):
    return {"x": 1 / (1 + a), "total": 2 / (1 + a)}


def total(x):
    return x.sum("species")


measured = hoi.LotkaVolterra([1, 1], [[-1, -0.5], [-0.5, -1]])
"""
CONFIG = """\
members = 3
[studies.s]
kind = "sweep"
community = "pair"
statistics = { biomass = "total(x)", root = "sqrt(x).max('species')" }
grid.a = [0.25, 0.5]

[studies.fixed]
kind = "sweep"
community = "measured"

[studies.t]
kind = "theory"
function = "exact"
grid.a = [0.25, 0.5]

[[panels]]
layers = [{ study = "s", x = "a", y = "biomass" }]

[[checks]]
claim = "closed form"
measured = "abs(s.biomass - t.total).max()"
passes = "measured < 1e-5"
"""


@pytest.fixture(autouse=True)
def files(tmp_path, command):
    (tmp_path / "study.py").write_text(CODE)
    (tmp_path / "study.toml").write_text(CONFIG)


def test_a_config_runs_nothing_unasked_and_names_the_flag(command, tmp_path):
    result = command("run", "study.toml")
    assert result.exit_code == 1 and "--load study.py" in result.output
    assert not (tmp_path / "was_run").exists()


def test_results_reopen_and_redraw_without_the_file(command, tmp_path):
    assert command("run", "study.toml", "--load", "study.py", "--no-progress").exit_code == 0
    for name in ("study.py", "was_run", "results/study/figure.png"):
        (tmp_path / name).unlink()
    assert command("plot", "results/study").exit_code == 0
    run = hoi.load_experiment("results/study")
    np.testing.assert_allclose(run.studies["s"].biomass, [1.6, 4 / 3], rtol=1e-5)
    assert run.checks[0].verdict == "pass" and json.loads(run.attrs["loaded"]) == {"study.py": CODE}
    assert (run.folder / "figure.png").exists() and not (tmp_path / "was_run").exists()


def test_an_edited_file_is_computed_again(tmp_path):
    hoi.run_experiment("study.toml", out="out", load="study.py")
    (tmp_path / "study.py").write_text(CODE.replace("2 / (1 + a)", "3 / (1 + a)"))
    assert hoi.run_experiment("study.toml", out="out", load="study.py").checks[0].verdict == "miss"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("return hoi.Lotka", "return hoi.Lotak", r"\(a = 0.25\): member 0 .*study.py, line 11"),
        ("x.sum(", "x.summ(", "statistics.biomass: study.py, line 19, in total: AttributeError"),
        ("def exact(a):", "def exact(a)", "--load: .*study.py, line 14: SyntaxError"),
        ("import numpy", "import nmupy", "--load: study.py, line 4.*ModuleNotFoundError"),
    ],
)
def test_an_error_in_the_file_names_its_line(tmp_path, old, new, words):
    (tmp_path / "study.py").write_text(CODE.replace(old, new))
    with pytest.raises(ConfigError, match=words):
        hoi.run_experiment("study.toml", load="study.py")


def test_missing_and_clashing_files_are_named(tmp_path):
    with pytest.raises(ConfigError, match=r"no such file as other\.py"):
        hoi.run_experiment("study.toml", load="other.py")
    (tmp_path / "other.py").write_text("def pair(rng): ...")
    with pytest.raises(ConfigError, match="both define pair"):
        hoi.run_experiment("study.toml", load=["study.py", "other.py"])
