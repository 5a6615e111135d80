import itertools

import jax
import numpy as np
import pytest
from scipy import linalg, stats

import hoi_jax as hoi
from hoi_jax.solvers.moran import splitmix

MIXTURE, F, D = {1: 0.2, 2: 0.3, 3: 0.5}, np.array([1, 1.5, 0.7]), np.array([0.8, 1, 1.4])


@pytest.fixture
def chain(s26, gap_shares):
    """The states of a forest of nine trees, and the rates from each to each."""
    states = [s for s in itertools.product(range(10), repeat=3) if sum(s) == 9]
    rates = np.zeros((len(states), len(states)))
    for row, counts in enumerate(np.array(states)):
        q = gap_shares(s26, F * counts / (F @ counts), MIXTURE)
        for born, dead in itertools.permutations(np.flatnonzero(counts), 2):
            after = counts + np.eye(3, dtype=int)[born] - np.eye(3, dtype=int)[dead]
            rates[row, states.index(tuple(after))] = D[dead] * counts[dead] * q[born]
    return states, rates - np.diag(rates.sum(axis=1))


def test_the_distribution_of_states_solves_the_master_equation(s26, chain):
    states, rates = chain
    out = hoi.birth_death(hoi.Tournament(s26, MIXTURE, F, D), 9, t_max=0.7, replicates=10_000)
    seen = np.bincount([states.index(tuple(c)) for c in out.counts], minlength=len(states))
    due = 10_000 * linalg.expm(0.7 * rates)[states.index((3, 3, 3))]
    seen, due = ([*a[due > 10], a[due <= 10].sum()] for a in (seen, due))
    assert stats.chisquare(seen, due).pvalue > 1e-3


def test_times_to_extinction_have_the_exact_distribution(s26, chain):
    states, rates = chain
    inside = [k for k, state in enumerate(states) if min(state) > 0]
    values, vectors = np.linalg.eig(rates[np.ix_(inside, inside)])
    weights = vectors[inside.index(states.index((3, 3, 3)))] * np.linalg.inv(vectors).sum(axis=1)
    model = hoi.Tournament(s26, MIXTURE, F, D)
    out = hoi.birth_death(model, 9, stop_at_extinction=True, replicates=5000)

    def cdf(t):
        return 1 - (np.exp(np.outer(t, values)) @ weights).real

    assert stats.kstest(out.first_extinction, cdf).pvalue > 1e-3
    np.testing.assert_array_equal(out.t, out.first_extinction)
    assert (out.survivors.sum(axis=1) == 2).all() and (out.status == hoi.Status.EXTINCTION).all()


def test_a_neutral_species_takes_over_as_often_as_it_is_common(cycle):
    out = hoi.birth_death(hoi.Tournament(cycle, [1, 3]), 10, [5, 3, 2], replicates=2000)
    assert stats.chisquare(out.survivors[0].sum(axis=0), [1000, 600, 400]).pvalue > 1e-3
    np.testing.assert_array_equal(out.t, np.nanmax(out.lost_at, axis=-1))


@pytest.mark.parametrize(("n", "seedlings"), [(7, 3), (3, {2: 0.5, 15: 0.5})])
def test_a_large_forest_follows_the_differential_equation(n, seedlings):
    model = hoi.random_tournament(n, seedlings, size=1, spread=0.3)[0]
    times = np.linspace(0, 2, 5)
    out = hoi.birth_death(model, 40_000, times=times, replicates=4)
    expected = hoi.simulate(model, times=times).trajectory
    assert np.abs(expected[-1] - expected[0]).max() > 0.05
    np.testing.assert_allclose(out.trajectory.mean(axis=0), expected, atol=0.006)


def test_extinction_times_scale_as_in_figure_s8(cycle):
    f, d = [[[1, 1, 1]], [[1, 1.2, 0.8]]], [[[1, 1, 1]], [[0.9, 1, 1.3]]]

    def waits(seedlings, sizes, replicates):
        models = hoi.Tournament(cycle, [*seedlings], f, d)
        options = {"stop_at_extinction": True, "replicates": replicates}
        runs = [hoi.birth_death(models, size, **options) for size in sizes]
        return np.array([run.first_extinction.mean(axis=-1) for run in runs])

    equal, unequal = waits([1, 2], [20, 80, 320], 150).transpose(1, 0, 2)
    np.testing.assert_allclose(np.log(equal[2] / equal[0]) / np.log(16), 1, atol=0.12)
    assert (np.log(unequal[2] / unequal[1]) / np.log(4) < 0.65).all()
    growth = np.diff(np.log(waits([3], [20, 50, 80], 150)[:, 0, 0]))
    assert (growth > 1.2).all() and growth[1] == pytest.approx(growth[0], rel=0.3)


def test_runs_cut_short_are_censored(cycle):
    out = hoi.birth_death(hoi.Tournament(cycle, 3), 30, t_max=10, replicates=200)
    censored = out.status == hoi.Status.CENSORED
    assert 0 < censored.sum() < 200
    np.testing.assert_array_equal(censored, np.isnan(out.first_extinction))
    np.testing.assert_array_equal(censored, out.feasible)
    assert (out.t[censored] == 10).all()
    assert f"{censored.sum()} censored" in repr(out) and "later than" in repr(out)


def test_a_run_depends_on_its_seed_and_number_alone(cycle):
    def run(replicates, **options):
        model = hoi.Tournament(cycle, 3)
        return hoi.birth_death(model, 300, "random", 40, replicates=replicates, **options)

    usual = run(7)
    lanes = hoi.Engine(schedule="lanes", lanes=2, chunk_size=3, precision="float32")
    for other in (run(20), run(7, engine=lanes), run(7, times=np.linspace(0, 2, 5))):
        np.testing.assert_array_equal(other.counts[:7], usual.counts)
        np.testing.assert_array_equal(other.events[:7], usual.events)
    assert len(np.unique([*usual.counts, *run(7, seed=1).counts], axis=0)) == 14


def test_trajectories_after_a_stop_and_after_a_takeover(s26):
    model, times = hoi.Tournament(s26, 3, species=["a", "b", "c"]), np.linspace(0, 400, 5)
    stopped = hoi.birth_death(model, 30, times=times, stop_at_extinction=True)
    assert (stopped.trajectory[0] == 1 / 3).all() and np.isnan(stopped.trajectory[1:]).all()
    whole = hoi.birth_death(model, 30, times=times)
    assert whole.first_extinction == stopped.first_extinction
    assert (whole.trajectory[1:] == whole.x).all() and whole.x.max() == 1
    assert whole.to_xarray().trajectory.sel(species="a").dims == ("time",)


def test_starts_are_rounded_without_losing_or_adding_a_species(cycle):
    x0 = [[0.5, 0.3, 0.2], [1, 1e-9, 1e-9], [0.26, 0.74, 0], [0, 1, 0]]
    out = hoi.birth_death(hoi.Tournament(cycle, 3), 10, x0, t_max=1e-9)
    assert out.counts.tolist() == [[5, 3, 2], [8, 1, 1], [3, 7, 0], [0, 10, 0]]
    assert (out.status == hoi.Status.CENSORED).all()
    out = hoi.birth_death(hoi.Tournament(cycle, 3), 5, "random", 1e-9, replicates=600)
    starts, seen = np.unique(out.counts, axis=0, return_counts=True)
    assert len(starts) == 6 and starts.min() == 1 and stats.chisquare(seen).pvalue > 1e-3


def test_the_pure_function_maps_over_keys(cycle):
    def run(key):
        return hoi.solvers.birth_death(hoi.Tournament(cycle), [20, 20, 20], [0, 1.0], key)

    with pytest.raises(ValueError, match="enable_x64"):
        run(jax.random.key(0))
    with jax.enable_x64(True):
        counts = np.asarray(jax.jit(jax.vmap(run))(jax.random.split(jax.random.key(0), 5)))
    assert (counts.sum(axis=-1) == 60).all() and len(np.unique(counts[:, 1], axis=0)) > 1


def test_the_generator_gives_splitmix64s_published_numbers(float64):
    found = np.asarray(splitmix.bits(np.uint64(1234567), jax.numpy.arange(1, 4))).tolist()
    assert found == [6457827717110365317, 3203168211198807973, 9817491932198370423]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"communities": hoi.LotkaVolterra([1], [[-1]])}, "needs a hoi.Tournament"),
        ({"n_individuals": 2}, "at least 3"),
        ({"n_individuals": 10.5}, "whole number"),
        ({"n_individuals": 10**12}, "lost to rounding"),
        ({"x0": "randon"}, "Did you mean 'random'"),
        ({"times": [2, 1]}, "increasing"),
        ({"t_max": np.inf}, "finite"),
        ({"replicates": 0}, "replicates"),
    ],
)
def test_bad_arguments_are_named(cycle, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hoi.birth_death(**{"communities": hoi.Tournament(cycle), "n_individuals": 10} | arguments)
