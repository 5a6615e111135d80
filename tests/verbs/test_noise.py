"""Noise against its stationary laws. A sample's moments may be off by four standard errors."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import hoi_jax as hoi
from hoi_jax.solvers.sde.demographic import demographic_step
from hoi_jax.solvers.sde.environmental import environmental_step
from hoi_jax.solvers.sde.variates import draw_variates

# Unless A says otherwise these are four logistic species, which are independent samples.
LOGISTIC = hoi.LotkaVolterra(np.ones(4), -np.eye(4))
TIMES = np.linspace(20, 220, 41)


def sample(model, noise, x0=1.0, starts=300, times=TIMES, **settings):
    return hoi.simulate(model, np.full((starts, 4), x0), times=times, noise=noise, **settings)


def assert_mean(samples, expected):
    """Independent samples are on the first axis."""
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert (np.abs(samples.mean(axis=0) - expected) < 4 * error).all()


def assert_moments(trajectory, mean, variance):
    assert_mean(trajectory.mean(axis=(1, 2)), mean)
    assert_mean(((trajectory - mean) ** 2).mean(axis=(1, 2)), variance)


@pytest.mark.parametrize(("unit", "pace"), [(1, 1), (1e9, 1e-5)])
def test_environmental_noise_gives_the_gamma_law(unit, pace):
    model = hoi.LotkaVolterra(pace * np.ones(4), -pace / unit * np.eye(4))
    out = sample(model, hoi.Noise(environmental=0.5 * pace**0.5), unit, times=TIMES / pace)
    assert_moments(out.trajectory / unit, 0.875, 0.109375)
    assert stats.kstest(out.x.ravel() / unit, stats.gamma(7, scale=0.125).cdf).pvalue > 1e-3
    assert (out.status == hoi.Status.FLUCTUATING).all() and out.lost_at is None


def test_strong_environmental_noise_kills():
    out = sample(LOGISTIC, hoi.Noise(environmental=[2, 2, 1, 0]), starts=20)
    assert (out.survivors == [False, False, True, True]).all() and (out.trajectory >= 0).all()


def test_the_mean_of_interacting_species():
    r, s = np.array([1, 1.5, 0.8, 1.2]), np.array([0.3, 0.6, 0, 0.4])
    A = -np.eye(4) + np.random.default_rng(0).uniform(-0.2, 0.1, (4, 4))
    out = sample(hoi.LotkaVolterra(r, A), hoi.Noise(environmental=s), starts=100)
    assert_mean(out.trajectory.mean(axis=1), -np.linalg.solve(A, r - s**2 / 2))


def test_the_default_step_follows_rates_that_the_scales_do_not_show():
    # Mutualists rest at 50 times their own capacity, where differences relax at the rate 66.
    A = np.full((4, 4), 0.98 / 3) - (1 + 0.98 / 3) * np.eye(4)
    s, times = 0.01, np.linspace(1, 5, 41)
    out = sample(hoi.LotkaVolterra(np.ones(4), A), hoi.Noise(s), 50, starts=50, times=times)
    squares = np.log(out.trajectory[..., 0] / out.trajectory[..., 1]) ** 2
    assert_mean(squares.mean(axis=1), s**2 / (50 * (1 + 0.98 / 3)))


def test_a_path_depends_on_the_seed_and_the_index_alone():
    def run(models, starts, **settings):
        x0 = np.ones((starts, 1, 4))
        return hoi.simulate(models, x0, times=TIMES, noise=hoi.Noise(0.5), **settings).trajectory

    many = run([LOGISTIC] * 300, 2)
    np.testing.assert_array_equal(run([LOGISTIC] * 3, 1), many[:1, :3])
    assert len(np.unique(many[..., 0, 0])) == 600
    assert (run([LOGISTIC] * 3, 1, seed=1) != many[:1, :3]).all()


def test_demographic_noise_with_immigration_gives_its_stationary_law():
    model = hoi.Immigration(LOGISTIC, 0.05)
    out = sample(model, hoi.Noise(demographic=0.1), starts=150, extinct_below=1e-3)
    assert_moments(out.trajectory, 0.936834, 0.109176)
    assert (out.trajectory > 0).all() and np.isnan(out.lost_at).all()


def test_demographic_noise_reaches_zero_when_fellers_diffusion_does():
    r, T, t0 = -0.5, 0.3, 7
    model = hoi.LotkaVolterra(np.full(4, r), np.zeros((4, 4)))
    out = sample(model, hoi.Noise(demographic=T), starts=1000, times=[t0 + 4], t0=t0)
    assert ((out.x == 0) == np.isfinite(out.lost_at)).all()
    for t in (1, 2, 4):
        assert_mean((out.lost_at < t0 + t).ravel(), np.exp(-r / (T * -np.expm1(-r * t))))
    assert ((out.status == hoi.Status.CONVERGED) == ~out.survivors.any(axis=1)).all()


def test_a_loss_within_a_long_step_has_its_own_time():
    x0, T, t0 = 0.5, 0.3, 7
    model = hoi.LotkaVolterra(np.full(4, 1e-6), -1e-12 * np.eye(4))
    out = sample(model, hoi.Noise(demographic=T), x0, starts=1000, times=[t0 + 4], t0=t0)
    for t in (0.5, 1, 3):
        assert_mean((out.lost_at < t0 + t).ravel(), np.exp(-x0 / (T * t)))


def test_demographic_noise_meets_a_threshold_at_the_right_times():
    x0, floor, T = 5.0, 2.0, 1.0
    model = hoi.LotkaVolterra(np.full(4, 1e-6), -1e-12 * np.eye(4))
    settings = {"absorbing": True, "extinct_below": floor, "starts": 2000, "times": [20]}
    lost_at = sample(model, hoi.Noise(demographic=T), x0, **settings).lost_at.ravel()
    for rate in (0.5, 2):
        # The Laplace transform of the time solves T x u'' = rate u.
        at_start, at_floor = (x**0.5 * special.k1(2 * (rate * x / T) ** 0.5) for x in (x0, floor))
        assert_mean(np.nan_to_num(np.exp(-rate * lost_at)), at_start / at_floor)


def test_an_absorbing_threshold_gives_the_first_passage_times_of_brownian_motion():
    s, depth, neutral = 1.0, 0.5, hoi.LotkaVolterra(np.full(4, 0.5), np.zeros((4, 4)))
    settings = {"absorbing": True, "extinct_below": np.exp(-depth), "starts": 2000}
    out = sample(neutral, hoi.Noise(s), times=[1], **settings)
    for t in (0.25, 1):
        assert_mean((out.lost_at <= t).ravel(), 2 * stats.norm.cdf(-depth / (s * np.sqrt(t))))


@jax.jit
def one_demographic_step(log_x, dt, T, m):
    return demographic_step(log_x, dt, T, m, draw_variates(np.uint64(1), 0, 1, len(log_x)))


@pytest.mark.parametrize(("x", "m"), [(0.02, 0.0), (0.02, 0.05), (3.0, 0.4)])
def test_the_demographic_step_is_exact(float64, x, m):
    n, T, dt, rng = 20_000, 0.1, 0.2, np.random.default_rng(0)
    ours = np.exp(one_demographic_step(np.full(n, np.log(x)), dt, np.full(n, T), np.full(n, m)))
    plain = T * dt * rng.gamma(m / T + rng.poisson(x / (T * dt), n))
    assert stats.ks_2samp(ours, plain).pvalue > 1e-3


def test_the_default_scheme_is_diffraxs_heun(float64):
    @jax.jit
    def steps(model):
        variates, s = draw_variates(np.uint64(1), 0, 1, 4), jnp.full(4, 0.5)
        arguments = model, jnp.linspace(-1, 1, 4), jnp.array(0.01), s, variates
        solvers = None, diffrax.Heun(), diffrax.ShARK()
        return [environmental_step(*arguments, solver) for solver in solvers]

    ours, heun, shark = steps(LOGISTIC)
    np.testing.assert_allclose(ours, heun, rtol=1e-13)
    np.testing.assert_allclose(ours, shark, atol=2e-3)


def test_runs_that_end_early_say_so():
    mutualists = hoi.LotkaVolterra(np.ones(4), np.ones((4, 4)))
    assert (sample(mutualists, hoi.Noise(0.1), starts=2).status == hoi.Status.DIVERGED).all()
    with pytest.warns(RuntimeWarning, match="max_steps"):
        out = sample(LOGISTIC, hoi.Noise(0.1), starts=2, max_steps=10)
    assert (out.status == hoi.Status.UNDECIDED).all()
    out = sample(LOGISTIC, hoi.Noise(2), starts=2, stop_at_extinction=True)
    assert (out.status == hoi.Status.EXTINCTION).all() and (out.t < TIMES[-1]).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"t_max": None}, "t_max or times"),
        ({"noise": 0.1}, "hoi.Noise"),
        ({"noise": hoi.Noise([1, 2])}, "each of the 4 species"),
        ({"rtol": 1e-3}, "step_size"),
        ({"solver": diffrax.Tsit5()}, "ShARK"),
        ({"stopping": "entropy"}, "entropy"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hoi.simulate(LOGISTIC, **{"noise": hoi.Noise(0.1), "t_max": 1} | settings)
    with pytest.raises(ValueError, match="demographic must be at least 0"):
        hoi.Noise(demographic=-1)


def test_a_sweep_varies_the_noise_and_gives_each_point_the_paths_that_it_has_alone():
    noise, x0 = {"name": "Noise", "environmental": "= s"}, np.ones((300, 4))
    data = hoi.sweep(
        hoi.simulate, LOGISTIC, {"s": [0.2, 0.5]}, x0=x0, times=TIMES, noise=noise, keep=["x"]
    )
    for s in (0.2, 0.5):
        np.testing.assert_array_equal(data.x.sel(s=s), sample(LOGISTIC, hoi.Noise(s)).x)


def test_demographic_noise_on_the_simplex_is_the_wright_fisher_diffusion():
    neutral, p = hoi.Replicator(np.eye(4)), np.array([0.1, 0.2, 0.3, 0.4])  # no self-limitation
    x = sample(neutral, hoi.Noise(demographic=0.1), p, starts=2000, times=[2]).x
    np.testing.assert_allclose(x.sum(axis=1), 1)
    assert_mean(x, p)
    assert_mean((x - p) ** 2, p * (1 - p) * -np.expm1(-2 * 0.1 * 2))
