import copy
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from hoi_jax.engine import Chunk
from hoi_jax.experiments.config import catalog
from hoi_jax.experiments.config.loading import load_files
from hoi_jax.experiments.config.overrides import parse_assignment
from hoi_jax.experiments.errors import ConfigError
from hoi_jax.experiments.plan import prepare

FIG2A = catalog.shipped()["bairey/fig2a"]


@pytest.fixture(autouse=True)
def _no_work_is_done(monkeypatch):
    monkeypatch.setattr(Chunk, "run", lambda *_: pytest.fail("checking a config ran members"))


@pytest.mark.parametrize("name", catalog.shipped())
def test_every_shipped_config_is_sound_at_both_scales(name):
    file = catalog.shipped()[name]
    for quick in (False, True):
        config = prepare(name, file, quick, code=load_files(catalog.code_beside(file) or ())).config
    assert config.title and config.checks and config.panels and "quick" in config.table()


def test_the_manuals_config_is_sound():
    page = (Path(__file__).parents[3] / "docs" / "configs.md").read_text(encoding="utf-8")
    table = tomllib.loads(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert len(prepare("manual", table).points["scan"]) == 18


def test_the_manuals_own_study_is_sound(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "your-own-study.md").read_text(encoding="utf-8")
    code, config = (re.search(f"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("python", "toml"))
    (tmp_path / "competition.py").write_text(code)
    plan = prepare("manual", tomllib.loads(config), code=load_files(tmp_path / "competition.py"))
    assert [len(group.points) for group in plan.groups["scan"]] == [15 * 7]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("members = 300", "membres = 300", "unknown key 'membres'. Did you mean 'members'"),
        ("members = 300", 'members = "many"', "members: should be a valid integer"),
        ("members = 300", "members = 0", "members: should be greater than or equal to 1"),
        ("members = 300", "members = ", "not valid TOML"),
        ("format_version = 1", "format_version = 2", "newer than this hoi-jax"),
        ("format_version = 1", 'format_version = "1"', "is text. Write it without the quotes"),
        ('kind = "critical"', 'kind = "critcal"', "Did you mean 'critical'"),
        ('"random_replicator"', '"random_replicators"', "Did you mean 'random_replicator'"),
        ('community = "random_replicator"', "", "needs a community"),
        ("fraction = 0.05", "fractoin = 0.05", "studies.critical.*Did you mean 'fraction'"),
        ("fraction = 0.05", "fraction = 5", "fraction must be at most 1"),
        ("fraction = 0.05", "fraction = [0.1, 0.2]", "make it an axis: grid.fraction"),
        ("fraction = 0.05", 'method = "bisect"', "Did you mean 'bisection'"),
        ("fraction = 0.05", 'repeated_indices = "no"', "must be true or false"),
        ("fraction = 0.05", "t_max = -1", "t_max must be above 0"),
        ("fraction = 0.05", 't_max = "= 10 * n_specie"', "t_max: .*Did you mean 'n_species'"),
        ("fraction = 0.05", 't_max = "= a"\na = "= t_max"', "formulas go in a circle"),
        ("fraction = 0.05", "n_species = 5", "grid.n_species: it is also a fixed setting"),
        ("20, 28]", "20, 28.5]", r"\(n_species = 28.5, order = pairwise\).*whole number"),
        ("20, 28]", "20, 20]", "20 is listed twice"),
        ("20, 28]", "20, 3000]", "would need"),
        ("[5, 7, 10, 14, 20, 28]", "{ from = 5, to = 9 }", "either count or step"),
        ("[5, 7, 10, 14, 20, 28]", "{ from = 5, to = 1, step = 1 }", "at least one value"),
        ("gamma = 1", "gama = 1", r"order = four-way\).*Did you mean 'gamma'"),
        ('mark = "line"', 'mark = "lines"', r"panels\[1\].layers\[2\].*Did you mean 'line'"),
        ('study = "critical"', 'study = "crit"', "Did you mean 'critical'"),
        ('y = "value"', 'y = "valeu"', r"layers\[1\]: y: .*Did you mean 'value'"),
        ('hue = "order"', 'hue = "orders"', "Did you mean 'order'"),
        ("critical.value", "critical.valeu", r"checks\[1\]: .*Did you mean 'value'"),
        ('low = "band_low"', "", "needs low"),
        ("slope(critical", "slop(critical", r"checks\[1\].*Did you mean 'slope'"),
        ('ours = ["n_species"', 'ours = ["species"', "ours: .*Did you mean 'n_species'"),
    ],
)
def test_a_fault_is_named_with_its_file_before_any_work(tmp_path, old, new, words):
    assert old in FIG2A.read_text()
    (file := tmp_path / "mine.toml").write_text(FIG2A.read_text().replace(old, new))
    with pytest.raises(ConfigError, match=f"mine.toml: .*{words}"):
        prepare("mine", file)


@pytest.mark.parametrize(
    "setting",
    [{"statistics": {"s": "survivor.sum()"}}, {"among": "survivor"}, {"keep": ["survivor"]}],
)
def test_a_mistyped_statistic_is_refused(setting):
    study = {"kind": "sweep", "community": "random_replicator", "n_species": 5}
    with pytest.raises(ConfigError, match="Did you mean 'survivors'"):
        prepare("mine", {"studies": {"s": study | setting}})


def settings(*assignments, quick=False):
    plan = prepare("fig2a", FIG2A, quick, dict(map(parse_assignment, assignments)))
    return plan.points["critical"]


def test_set_reaches_the_ensemble_and_wins_over_quick():
    points = settings("members=3e3", "seed=4", "connectance=0.5", quick=True)
    ensembles = [point.arguments["communities"] for point in points]
    assert {(e.size, e.seed, e.entries.connectance) for e in ensembles} == {(3000, 4, 0.5)}
    assert {e.n_species for e in ensembles} == {5, 8, 14}


def test_set_changes_axes_and_cases():
    points = settings("order=pairwise,four-way", "critical.n_species=6", "gamma==2*n_species")
    assert [p.arguments["communities"].variances for p in points] == [(1, 0, 0), (0, 0, 12)]
    points = settings("grid.fraction={from=0.1,to=0.3,count=3}", "order=pairwise", "n_species=5")
    assert [p.arguments["fraction"] for p in points] == [0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("member=3", "--set member: .*Did you mean 'members'"),
        ("order=fourway", "Did you mean 'four-way'"),
        ("critcal.fraction=0.1", "Did you mean 'critical'"),
        ("critical.fractoin=0.1", "Did you mean 'fraction'"),
        ("members", "KEY=VALUE"),
    ],
)
def test_a_mistyped_set_is_refused(assignment, words):
    with pytest.raises(ConfigError, match=words):
        settings(assignment)


def test_the_fingerprint_follows_the_numbers_and_not_the_looks():
    table = catalog.read(FIG2A)
    restyled = copy.deepcopy(table) | {"title": "other", "checks": []}
    first = prepare("a", table, True).fingerprint
    assert prepare("a", restyled, True).fingerprint == first
    for change in ({"seed": 1}, {"fraction": 0.1}, {"n_species": [8, 5]}):
        assert prepare("a", table, True, change).fingerprint != first


def test_files_are_found_beside_the_config_and_are_part_of_its_fingerprint(tmp_path):
    (file := tmp_path / "own.toml").write_text(
        '[studies.own]\nkind = "sweep"\ncommunity = "read_community"\n'
        'interactions = "A.csv"\ngrowth = "r.csv"'
    )
    (tmp_path / "A.csv").write_text(",a,b\na,-1,0\nb,0,-1\n")
    found = set()
    for rate in (1, 2):
        (tmp_path / "r.csv").write_text(f"species,r\na,1\nb,{rate}\n")
        found.add(prepare("own", file).fingerprint)
    assert len(found) == 2


def test_a_variable_in_a_file_is_found_beside_the_config(tmp_path):
    (file := tmp_path / "own.toml").write_text(
        '[studies.own]\nkind = "sweep"\ncommunity = "read_community"\n'
        'interactions = "both.npz:A"\ngrowth = "both.npz:r"'
    )
    np.savez(tmp_path / "both.npz", A=-np.eye(2), r=[1.0, 2.0])
    assert prepare("own", file).points["own"][0].arguments["communities"].r.tolist() == [1, 2]
