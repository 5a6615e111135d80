import itertools

import numpy as np
import pytest
from scipy import optimize, stats

import hoi_jax as hoi
from hoi_jax import theory


@pytest.mark.parametrize("complete", [False, True])
def test_the_optimal_strategy_is_that_of_the_textbook_program(complete):
    for H in hoi.random_tournament(15, size=20, complete=complete)[:].H:
        textbook = optimize.linprog(np.ones(15), A_ub=-H.T, b_ub=-np.ones(15)).x
        np.testing.assert_allclose(theory.optimal_strategy(H), textbook / 2, atol=1e-9)


@pytest.mark.parametrize("complete", [False, True])
def test_the_numbers_of_survivors_are_odd_and_fit_the_binomial(complete):
    H = hoi.random_tournament(50, size=1000, complete=complete)[:].H
    k = (theory.optimal_strategy(H) > 0).sum(axis=1)
    assert (k % 2 == 1).all()
    classes = np.arange(19, 32, 2)
    seen, due = np.bincount(k)[classes], 1000 * theory.coexistence_probability(classes, 50)
    assert stats.chisquare([*seen, 1000 - seen.sum()], [*due, 1000 - due.sum()]).pvalue > 1e-3


def test_the_probabilities_are_those_of_all_tournaments_of_four():
    upper = np.zeros((64, 4, 4))
    upper[:, *np.triu_indices(4, 1)] = list(itertools.product([-0.5, 0.5], repeat=6))
    k = (theory.optimal_strategy(0.5 + upper - upper.mT) > 0).sum(axis=1)
    np.testing.assert_allclose(
        theory.coexistence_probability(np.arange(6), 4), np.bincount(k, minlength=6) / 64
    )
    assert theory.coexistence_probability(np.arange(5001), 5000).sum() == pytest.approx(1)


def test_ties_keep_every_species_that_can_stay(cycle):
    twins = cycle[np.ix_([0, 0, 1, 2], [0, 0, 1, 2])]
    np.testing.assert_allclose(theory.optimal_strategy(twins), np.array([1, 1, 2, 2]) / 6)
    rng = np.random.default_rng(0)
    for _ in range(50):
        upper = np.triu(rng.integers(-1, 2, (7, 7)) / 2, 1)
        x = theory.optimal_strategy(0.5 + upper - upper.T)
        growth = 2 * (upper - upper.T) @ x
        assert np.abs(growth[x > 0]).max() < 1e-12
        assert (growth[x == 0] < -1e-6).all()


@pytest.mark.parametrize("n", [1, 2, 3, 4, 9, 20, 51])
def test_h_is_built_for_any_abundances(n):
    x = np.random.default_rng(n).lognormal(size=n)
    x /= x.sum()
    H = hoi.Tournament(theory.dominance_for(x)).H
    np.testing.assert_allclose(H @ x, 0.5, atol=1e-14)
    assert np.linalg.matrix_rank(H - H.T, tol=1e-9) == n - (1 if n % 2 else 2)
    found = theory.optimal_strategy(H)
    assert (found > 0).all()
    if n % 2:
        np.testing.assert_allclose(found, x, atol=1e-12)
    if n > 3:
        assert np.abs(theory.dominance_for(x, seed=1) - H).max() > 0.01


def test_an_even_number_of_species_rests_on_a_line_that_any_change_destroys():
    H = theory.dominance_for([1, 2, 3, 4, 5, 6])
    found = hoi.equilibrium(hoi.Tournament(H, 3))
    assert found.feasible and not found.stable
    noise = 1e-3 * np.random.default_rng(0).standard_normal((6, 6))
    assert (theory.optimal_strategy(0.25 + H / 2 + noise - noise.T) > 0).sum() % 2 == 1


def test_the_payoff_tensor_gives_the_growth_of_three_seedlings(s24, float64):
    P, x = theory.payoff_tensor(s24), np.arange(1, 6) / 15
    np.testing.assert_allclose(P @ x @ x, hoi.Tournament(s24, 3).growth(x), atol=1e-15)
    zero_sum = P + P.transpose(1, 2, 0) + P.transpose(2, 0, 1)
    np.testing.assert_allclose(zero_sum, 0, atol=1e-15)


def test_v_skips_species_that_are_absent_at_equilibrium():
    V = theory.lyapunov([[0.25, 0.5, 0.25], [0, 1, 0], [np.nan] * 3], [0.5, 0.5, 0])
    np.testing.assert_allclose(V, [0.5 * np.log(2), np.inf, np.nan])


@pytest.mark.parametrize("length", [3, 4, 6, 7])
def test_cycles_are_those_found_by_brute_force(length):
    for H in hoi.random_tournament(6, size=5)[:].H:
        expected = [
            list(path)
            for path in itertools.permutations(range(6), length)
            if path[0] == min(path) and (H[path, np.roll(path, -1)] > 0.5).all()
        ]
        found = theory.intransitive_cycles(H, length)
        assert found.tolist() == expected and found.shape[1] == length


def test_a_cycle_joins_the_survivors_but_does_not_make_them(s24):
    assert len(theory.intransitive_cycles(s24, 5)) == 2
    assert [0, 1, 3] in theory.intransitive_cycles(s24).tolist()
    for H in hoi.random_tournament(9, size=40)[:].H:
        alive = np.flatnonzero(theory.optimal_strategy(H))
        among = H[np.ix_(alive, alive)]
        assert (theory.intransitive_groups(among) == 0).all()
        assert len(alive) == 1 or len(theory.intransitive_cycles(among, len(alive))) > 0


def test_a_hierarchy_has_a_group_for_each_species(s26):
    assert theory.intransitive_groups(s26).tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (theory.optimal_strategy, ([[0.5, 1], [1, 0.5]],), "pair 0 and 1"),
        (theory.coexistence_probability, (1.5, 3), "k must be whole"),
        (theory.dominance_for, ([1, 0, 1],), "above 0"),
        (theory.lyapunov, ([50, 50], [0.5, 0.5]), "total of x"),
        (theory.lyapunov, ([0.5, 0.5], [1, 0, 0]), "must agree"),
        (theory.intransitive_cycles, (np.full((2, 3, 3), 0.5),), "one community"),
        (theory.neutral, (100, 0), "speciation"),
    ],
)
def test_bad_arguments_are_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
