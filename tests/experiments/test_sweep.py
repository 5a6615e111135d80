import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import hoi_jax as hoi
from hoi_jax.experiments import groups
from hoi_jax.experiments.config import registry
from hoi_jax.experiments.plan import prepare

GRID = {"a": np.array([0.1, 0.4]), "spread": (0.1, 0.3, 0.5)}


def pair(rng, a, spread):
    return hoi.LotkaVolterra(1 + spread * rng.random(2), [[-1, -a], [-a, -1]])


def exact(a, spread, seed=0):
    members = hoi.random_models(pair, 5, seed, a=a, spread=spread)[:]
    return np.linalg.solve(members.A, -members.r[..., None])[..., 0]


def test_a_sweep_agrees_with_linear_algebra_at_every_point():
    statistics = {"total": "x.sum('species')", "first": lambda out: out.x[:, 0]}
    data = hoi.sweep(hoi.simulate, pair, GRID, 5, statistics, seed=7, keep=["x"])
    x = np.array([[exact(a, spread, 7) for spread in GRID["spread"]] for a in GRID["a"]])
    assert data.x.dims == ("a", "spread", "member", "species") and (data.n_members == 5).all()
    np.testing.assert_allclose(data.x, x, rtol=1e-5)
    np.testing.assert_allclose(data.total_sd, x.sum(-1).std(-1, ddof=1), rtol=1e-3)
    np.testing.assert_allclose(data.first_max, x[..., 0].max(-1), rtol=1e-5)


def is_joined(verb):
    return groups.is_memberwise(getattr(hoi, verb)) and verb not in ("birth_death", "end_states")


@pytest.mark.parametrize("verb", list(filter(is_joined, registry.verb_names())))
def test_points_run_together_give_what_they_give_alone(verb, monkeypatch):
    settings = {"keep": ["status"]} | ({"residents": [0]} if verb == "add_species" else {})
    together = hoi.sweep(verb, pair, GRID, 3, **settings)
    monkeypatch.setattr(groups, "_MOST_BYTES", 0)
    xr.testing.assert_identical(together, hoi.sweep(verb, pair, GRID, 3, **settings))


def test_members_keep_their_own_starts_and_thresholds_when_points_run_together():
    settings = {"n_species": 2, "mu_A": 4, "sigma_A": 0.1}
    data = hoi.sweep(
        "simulate", "random_lotka_volterra", {"seed": [0, 1]}, 8, keep=["x"], **settings
    )
    for seed in (0, 1):  # the start decides which of the two wins
        alone = hoi.simulate(hoi.random_lotka_volterra(**settings, size=8, seed=seed))
        np.testing.assert_array_equal(data.x.sel(seed=seed), alone.x)
    capacities = {"K": [1e-20, 1.0]}
    data = hoi.sweep(
        "simulate", "LotkaVolterra", capacities, r=[1, 1], A=[["= -1 / K", 0], [0, -1]]
    )
    for K in capacities["K"]:
        alone = hoi.simulate(hoi.LotkaVolterra([1, 1], [[-1 / K, 0], [0, -1]]))
        assert data.surviving.sel(K=K) == alone.survivors.mean()


def test_no_expression_mixes_the_members_of_different_points(monkeypatch):
    texts = ["x.sum()", "x / x.max()", "x.size", "x - x.mean('member')", "x.std(dim='species')"]
    texts += ["1 if x.min() > 0.8 else 0", "tally(survivors.sum('species'), 2)", "x.quantile(0.5)"]
    statistics = {f"s{k}": text for k, text in enumerate(texts)}
    options = {"among": "x.sum('species') > x.sum('species').median()"}
    together = hoi.sweep("simulate", pair, GRID, 5, statistics, **options)
    monkeypatch.setattr(groups, "_MOST_BYTES", 0)
    xr.testing.assert_allclose(
        together, hoi.sweep("simulate", pair, GRID, 5, statistics, **options)
    )
    assert (together.n_counted == 2).all() and (together.s2 == 10).all()


@pytest.mark.parametrize(
    ("settings", "sizes"),
    [
        ({"grid": {"sigma_A": [0.1, 0.2], "seed": [0, 1]}}, [4]),
        ({"grid": {"sigma_A": [0.1, 0.2], "sigma_B": [0, 0.1, 0.2]}}, [2, 4]),
        ({"grid": {"sigma_A": [0.1, 0.2], "t_max": [1, 2]}}, [2, 2]),
        ({"grid": {"sigma_A": [0.1, 0.2]}, "x0": [[1, 1]] * 100}, [1, 1]),
        ({"grid": {"sigma_A": [0.1, 0.2]}, "verb": "coexistence"}, [1, 1]),
        ({"grid": {"sigma_A": [0.1, 0.2]}, "verb": "end_states"}, [1, 1]),
    ],
)
def test_only_points_of_one_shape_and_one_call_are_joined(settings, sizes):
    study = {"kind": "sweep", "community": "random_lotka_volterra", "n_species": 2} | settings
    assert [len(g.points) for g in prepare("a", {"studies": {"s": study}}).groups["s"]] == sizes


def test_a_sweep_is_a_configs_study():
    settings = {"r": [1, 1], "A": [[-1, "= -a"], ["= -a", -1]], "keep": ["x"]}
    study = {"kind": "sweep", "community": "LotkaVolterra", "grid": {"a": [0.25, 0.5]}} | settings
    data = hoi.sweep(hoi.simulate, hoi.LotkaVolterra, study["grid"], **settings)
    xr.testing.assert_equal(data, hoi.run_experiment({"studies": {"s": study}}).studies["s"])
    np.testing.assert_allclose(data.x.isel(member=0, species=0), [0.8, 2 / 3], rtol=1e-5)


def test_a_ready_made_model_is_swept_over_the_verbs_settings():
    model = hoi.LotkaVolterra([1, 1], -np.eye(2))
    data = hoi.sweep("simulate", model, {"t_max": [1, 2]}, 1, {"x": lambda out: out.x[0]}, x0=0.1)
    np.testing.assert_allclose(data.x, 1 / (1 + 9 * np.exp(-np.array([1, 2]))), rtol=1e-5)


def test_a_users_closed_form_is_swept_even_if_the_package_has_one_of_its_name():
    def kappa(supply, half):
        return supply / (half + supply)

    np.testing.assert_allclose(
        hoi.sweep(kappa, None, {"supply": [1, 3]}, half=1).value, [0.5, 0.75]
    )


def test_a_users_alpha_is_not_labelled_as_a_pairwise_strength(tmp_path):
    (tmp_path / "own.py").write_text("def attack(alpha, beta):\n    return alpha * beta\n")
    study = {"kind": "theory", "function": "attack", "grid": {"alpha": [1, 2], "beta": [1, 2]}}
    layer = {"study": "s", "mark": "heatmap", "x": "alpha", "y": "beta", "shade": "value"}
    config = {"studies": {"s": study}, "panels": [{"layers": [layer]}], "labels": {"beta": "Mine"}}
    hoi.run_experiment(config, out=tmp_path, load=tmp_path / "own.py")
    stored = hoi.load_experiment(tmp_path / "experiment")
    ax = stored.figure().axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\alpha$", "Mine")
    ax = hoi.plots.phase_diagram(stored.studies["s"].value, Figure().add_subplot())
    assert ax.get_ylabel() == r"$\beta$"


def test_a_python_file_in_place_of_a_config_is_pointed_to_load():
    with pytest.raises(ValueError, match=r"--load mine\.py"):
        hoi.run_experiment("mine.py")


def test_an_error_in_a_late_member_names_its_point_and_its_line():
    def fragile(rng, a):
        if a > 0.2 and rng.random() < 0.3:
            raise KeyError("rare")
        return pair(rng, a, 0.1)

    with pytest.raises(ValueError, match=r"member [1-9]\d* of .*a=0.4.*test_sweep.py, line \d+"):
        hoi.sweep("simulate", fragile, {"a": [0.1, 0.4]}, 20)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("simulate", pair, {"a": [1], "sperad": [1]}), r"^sweep \(.*Did you mean 'spread'"),
        (("simulate", pair, {"a": [0.1]}), "pair needs the setting spread"),
        (("simulate", pair, {"a": []}), "at least one value"),
        (("simulate", pair, [1, 2]), "grid must be a dict"),
        ((print, pair, GRID), "verb must be one of the package's"),
        (("simulate", hoi.random_replicator(2), {"alpha": [1]}), "already built"),
        (("critical_strength", lambda rng, fraction: 0, {"fraction": [0.5]}), "go to both"),
        (("simulate", lambda rng, noise: 0, {"noise": [0.5]}), "go to both"),
        (("simulate", lambda a, rng: 0, {"a": [1]}), "rng as first argument"),
        (("simulate", "pair", GRID), "pass the function"),
        (("simulate", pair, GRID, 5, {"s": lambda out: out.x[0]}), "each of the 5 members"),
    ],
)
def test_bad_input_is_refused_with_the_remedy(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        hoi.sweep(*arguments)
