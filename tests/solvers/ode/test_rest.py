"""The parts of the integrator and of the tests for rest, against NumPy and SciPy."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov

import hoi_jax as hoi
from hoi_jax.solvers.ode.basin import is_negative_definite, is_unstable, propagate

MATRICES = np.random.default_rng(0).normal(size=(200, 4, 4)) - 2 * np.eye(4)


def test_definiteness_and_instability_match_the_eigenvalues(float64):
    definite = np.linalg.eigvalsh((MATRICES + MATRICES.mT) / 2).max(axis=1) < -0.1
    unstable = np.linalg.eigvals(MATRICES).real.max(axis=1) > 0
    assert 10 < definite.sum() < 190 and 10 < unstable.sum() < 190
    assert (jax.vmap(lambda m: is_negative_definite(m, 0.1))(MATRICES) == definite).all()
    assert (is_negative_definite(MATRICES, 0.1) == definite).all()
    assert (jax.vmap(is_unstable)(MATRICES) == unstable).all()
    assert not is_unstable(np.array([[0, -1.0], [3, 0]]))


def test_doubling_solves_lyapunovs_equation(float64):
    L = MATRICES[0] - np.eye(4)
    exact = solve_continuous_lyapunov(L.T, -np.eye(4))
    np.testing.assert_allclose(propagate(L, np.ones(4)).lyapunov, exact, atol=1e-4)


@pytest.mark.parametrize("t_max", [30, 3000])
def test_the_monotone_shortcut_ends_where_scipy_does_and_misses_no_loss(t_max):
    ensemble, threshold = hoi.random_replicator(5, beta=0.3, size=60), 2e-3
    out = hoi.simulate(ensemble, t_max=t_max, stop_at_extinction=True, extinct_below=threshold)
    assert (out.status == hoi.Status.EXTINCTION).any()

    def lost(t, x):
        return x.min() - threshold

    lost.terminal = True
    for member, x, feasible in zip(ensemble, out.x, out.feasible, strict=True):

        def field(t, x, B=np.asarray(member.B)):  # noqa: B008
            fitness = B @ x @ x - x
            return x * (fitness - x @ fitness / x.sum())

        run = solve_ivp(
            field, (0, t_max), np.full(5, 0.2), "LSODA", events=lost, rtol=1e-9, atol=1e-12
        )
        assert feasible == (run.status == 0)
        np.testing.assert_allclose(x, run.y[:, -1], atol=1e-4)


def test_the_proof_for_linear_fitness_misses_no_dip_from_a_far_start():
    rng, threshold = np.random.default_rng(0), 2e-3
    games = rng.normal(0, 0.15, (200, 4, 4))
    cycles = rng.normal(0, 1, (200, 4, 4))
    games += (cycles - cycles.mT) * rng.random((200, 1, 1))  # which make a run swing widely
    starts = rng.dirichlet(np.full(4, 2), 200) * 0.96 + 0.01
    out = hoi.simulate(
        hoi.Replicator(games), starts, stop_at_extinction=True, extinct_below=threshold
    )
    assert (out.steps == 1).sum() > 20 and (~out.feasible).sum() > 20

    def lost(t, x):
        return x.min() - threshold

    lost.terminal = True
    for A, x0, x, feasible in zip(games, starts, out.x, out.feasible, strict=True):

        def field(t, x, A=A):
            fitness = A @ x - x
            return x * (fitness - x @ fitness / x.sum())

        run = solve_ivp(field, (0, 3e4), x0, "LSODA", events=lost, rtol=1e-9, atol=1e-12)
        assert feasible == (run.status == 0)
        np.testing.assert_allclose(x, run.y[:, -1], atol=1e-4)


@pytest.mark.parametrize("n", [60, 65, 100, 101])
def test_definiteness_is_judged_as_well_with_many_species(float64, n):
    matrix = np.random.default_rng(0).normal(size=(n, n))
    matrix -= np.linalg.eigvalsh(matrix + matrix.T).max() / 2 * np.eye(n)
    judge = jax.jit(is_negative_definite)
    assert judge(matrix, -1e-9) and not judge(matrix, 1e-9)


@pytest.mark.slow
def test_a_large_three_way_community_changes_solver_early_and_ends_where_scipy_does():
    member = hoi.random_lotka_volterra(300, mu_R=1, mu_B=2, sigma_B=1, size=1)[0]
    r, A, B = (np.asarray(term) for term in (member.r, member.A, member.B))
    out = hoi.simulate(member, np.full(300, 0.5))
    assert out.status == hoi.Status.CONVERGED and out.steps < 150

    def slopes(x):
        return (B.reshape(-1, 300) @ x).reshape(300, 300)

    def field(t, log_x):
        return r + (A + slopes(np.exp(log_x))) @ np.exp(log_x)

    def jacobian(t, log_x):
        return (A + 2 * slopes(np.exp(log_x))) * np.exp(log_x)

    start = np.full(300, np.log(0.5))
    run = solve_ivp(field, (0, 1e6), start, "LSODA", jac=jacobian, rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(out.x, np.exp(run.y[:, -1]), atol=1e-7)
