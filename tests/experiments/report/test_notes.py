import xarray as xr

import hoi_jax as hoi
from hoi_jax.experiments.kinds.summaries import status_counts
from hoi_jax.experiments.report.notes import status_notes
from hoi_jax.verbs.critical.quantile_search import HORIZON_BIAS


def notes(**counts):
    return status_notes({"s": xr.Dataset(counts)})


def test_there_is_no_note_when_all_is_well():
    assert notes(n_members=3, n_converged=3, n_unstable=0) == []


def test_each_doubt_is_counted_and_has_a_remedy():
    [note] = notes(n_members=5, n_converged=3, n_undecided=2, n_unstable=1)
    assert note.startswith('Study "s": Of 5 members, 3 converged and 2 had not come to rest. ')
    assert "Raise t_max" in note and "1 member came to rest at an unstable" in note


def test_an_undecided_attractor_needs_a_longer_window():
    found = {"status": ("member", [0, 2]), "lyapunov": (("member", "exponent"), [[-1], [0]])}
    [note] = notes(**status_counts(xr.Dataset(found)))
    assert "Raise window" in note and "t_max" not in note


def test_a_search_says_which_way_its_horizon_biases_it():
    [note] = notes(status=0, undecided=4, diverged=0)
    assert "4 communities" in note and "too high" in note and "t_max" in note


def test_a_search_reassures_only_if_it_tested_what_cut_its_runs_short():
    search = {"status": ("n", [0, 0]), "members": 300, "undecided": ("n", [1, 3]), "value": 2.0}
    [note] = notes(**search, long_run_value=float("nan"))
    assert "4 of 600 communities" in note and "no sign" in note and "Raise" not in note
    assert note.endswith(f"more than {HORIZON_BIAS:.0%}.")
    for doubt in ({"long_run_value": 1.5}, {"long_run_value": float("nan"), "max_steps": 50}):
        [note] = notes(**search, **doubt)
        assert "no sign" not in note and "Raise t_max" in note


def test_the_remedy_for_diverged_members_works_as_printed():
    def pair(rng):
        return hoi.LotkaVolterra([1, 1], [[-1, 0], [0, rng.choice([-1, 1])]])

    [note] = status_notes({"s": hoi.sweep("simulate", pair, {}, 8)})
    data = hoi.sweep("simulate", pair, {}, 8, {"x": "x"}, among=note.split('"')[-2])
    assert 0 < data.n_counted < 8 and abs(data.x - 1).max(skipna=False) < 1e-5
    assert f"statistics are over {data.n_counted.item()} member" in status_notes({"s": data})[0]


def test_coexistence_says_that_it_has_left_diverged_members_out():
    def pair(rng):
        return hoi.LotkaVolterra([1, 1], [[-1, 0], [0, rng.choice([-1, 1])]])

    data = hoi.sweep("coexistence", pair, {}, 8)
    assert 0 < data.left_out < 8 and data.phi == 1
    assert "left out of phi" in status_notes({"s": data})[0]


def test_a_short_horizon_is_reported_with_its_effect():
    [note] = notes(status=0, value=2.0, long_run_value=1.5)
    assert "by up to 25%" in note and "Raise t_max" in note


def test_a_sweep_counts_unstable_and_neutral_rests_at_each_point():
    pair = {"r": [1, 1], "A": [[-1, "= -a"], ["= -a", -1]], "x0": 0.1}
    data = hoi.sweep("simulate", "LotkaVolterra", {"a": [0.5, 1, 2]}, **pair)
    assert data.n_neutral.values.tolist() == [0, 1, 0]
    assert data.n_unstable.values.tolist() == [0, 0, 1]
    assert "1 member came to rest at a neutral" in data.note and "an unstable" in data.note
    removed = hoi.sweep("remove_species", "LotkaVolterra", {"a": [2]}, **pair)
    assert "Before the change, 1 member came to rest at an unstable" in removed.note
