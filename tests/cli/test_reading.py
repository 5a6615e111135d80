import re
import shlex

import pytest
import typer
from typer.testing import CliRunner

from hoi_jax.cli import app, reading

show = typer.Typer()


@show.command()
@reading.reads(reading.observations)
def _show(data):
    print(data.times.tolist(), data.treatments.tolist(), data.abundances.tolist())


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_advice_can_be_pasted_and_the_roles_are_shown(tmp_path):
    rows = ["1,1/2/2031,rich LB,1", "1,1/3/2031,rich LB,2", "1,1/2/2031,M9,3", "1,1/3/2031,M9,-1"]
    (tmp_path / "a.csv").write_text("\n".join(["rep,date,the medium,a", *rows, "Total,,,5"]))
    arguments = ["a.csv"]
    for flag in ["exclude", "dates", "treatment", "undetected"]:
        message = str(CliRunner().invoke(show, arguments).exception)
        arguments += shlex.split(re.search(rf"(--{flag} ('[^']*'|[\w=]+) ?)+", message)[0])
    done = CliRunner().invoke(show, arguments)
    assert done.stdout.strip() == (
        "[0.0, 28.0, 0.0, 28.0] ['1 / rich LB', '1 / rich LB', '1 / M9', '1 / M9'] "
        "[[1.0], [2.0], [3.0], [0.0]]"
    )
    assert re.search("treatment +rep, the medium\n.*time +date\n.*species +a\n", done.stderr)


def test_reads_with_their_samples(tmp_path):
    (tmp_path / "reads.csv").write_text("taxon,s1,s2,s3\na,1,3,1\nb,3,1,1\n")
    (tmp_path / "samples.csv").write_text("sample,day,qPCR\ns1,0,8\ns2,1,16\ns3,40,2\n")
    arguments = ["reads.csv", "--samples", "samples.csv", "--load", "qPCR", "--only", "species=a"]
    done = CliRunner().invoke(show, [*arguments, "--exclude", "day=>30"])
    assert done.stdout.strip() == "[0.0, 1.0] ['series', 'series'] [[2.0], [12.0]]"
    done = CliRunner().invoke(show, [*arguments, "--exclude", "day>30"])
    assert "COLUMN=VALUE" in str(done.exception)


def test_a_community_shows_its_columns(tmp_path):
    (tmp_path / "A.csv").write_text("focal,by,estimate,se\na,a,-1,0.1\n")
    done = CliRunner().invoke(app, ["subsets", "--interactions", "A.csv", "--growth", "1"])
    assert "value: 'estimate'; left out: 'se'" in done.stderr
