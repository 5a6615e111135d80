import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import hoi_jax as hoi
from hoi_jax.theory import cavity, critical_variability, kappa


def unit_moments(delta):
    """The first three moments of the positive part of N(delta, 1)."""
    phi, edge = stats.norm.cdf(delta), stats.norm.pdf(delta)
    return phi, delta * phi + edge, (1 + delta**2) * phi + delta * edge


@pytest.mark.parametrize(
    ("statistics", "phi"),
    [
        ({"sigma_R": 0.5, "mu_B": 2, "sigma_B": 0.5}, 0.8391),
        ({"sigma_R": 0.5, "mu_B": 2, "sigma_B": 0.5, "n_species": 30}, 0.8428),
        ({"sigma_R": 0.5, "mu_A": 2, "sigma_A": 0.6}, 0.7379),
        ({"sigma_R": 0.5, "mu_A": 2, "sigma_A": 0.6, "n_species": 30}, 0.7194),
        ({"mu_R": 1, "mu_B": 2, "sigma_B": 1, "n_species": 50}, 0.9067),
    ],
)
def test_reference_values(statistics, phi):
    assert cavity(**statistics).phi == pytest.approx(phi, abs=5e-5)


def test_random_points_give_the_root_of_least_variance_or_none():
    """Given mu_0 / sigma_0 the mean's equation is a quadratic, so a scan finds every root."""
    rng = np.random.default_rng(0)
    low, high = [0.2, 0, -0.5, 0, -0.1, 0, 5], [3, 1, 4, 1.5, 4, 1, 100]
    points = rng.uniform(low, high, (300, 7))
    out = cavity(*points.T)
    mu_R, sigma_R, mu_A, sigma_A, mu_B, sigma_B, S = points.T[..., None]
    c, K = 1 - 1 / S, 1 / (1 - mu_A / S)
    phi, w1, w2 = unit_moments(delta := np.linspace(9, -4, 6501))
    b = delta / K + mu_A * w1
    with np.errstate(all="ignore"):
        s = 2 * mu_R / (b + np.sqrt(b**2 + 4 * c * mu_B * w1**2 * mu_R))
        excess = K**2 * (sigma_R**2 / s**2 + c * sigma_A**2 * w2 + c * (sigma_B * s * w2) ** 2) - 1
    crossed = (excess < 0) & (s > 0)
    exists = crossed.any(axis=1)
    assert 50 < exists.sum() < 250
    np.testing.assert_array_equal(out.status == hoi.Status.CONVERGED, exists)
    np.testing.assert_allclose(out.phi[exists], phi[crossed.argmax(axis=1)][exists], atol=1e-3)
    assert np.isnan(out.phi[~exists]).all() and not out.stable[~exists].any()


def test_the_solution_ends_at_the_fold():
    def minus_sigma_B(delta):
        _, w1, w2 = unit_moments(delta)
        return -(delta + np.sqrt(delta**2 + 6 * w1**2)) / (3 * w2)

    fold = -optimize.minimize_scalar(minus_sigma_B, bounds=(-2, 2)).fun
    assert fold == pytest.approx(0.733, abs=5e-4)
    assert cavity(mu_B=1, sigma_B=fold - 1e-7).status == hoi.Status.CONVERGED
    assert cavity(mu_B=1, sigma_B=fold + 1e-7).status == hoi.Status.NO_SOLUTION


@pytest.mark.parametrize("rho", [-0.5, 0, 0.5, 1])
def test_pairwise_stability_is_lost_when_half_survive(rho):
    edge = np.sqrt(2) / (1 + rho)
    below, above = (cavity(mu_A=4, sigma_A=edge * f, rho_A=rho) for f in (1 - 1e-6, 1 + 1e-6))
    assert below.stable and not above.stable
    assert (below.phi, above.phi) == pytest.approx((0.5, 0.5), abs=1e-5)


def test_limits():
    assert cavity(sigma_B=0.1, n_species=np.inf).mean == cavity(sigma_B=0.1).mean
    assert cavity(3, mu_A=1, mu_B=1).mean == pytest.approx(1)
    assert cavity(3, mu_A=1, mu_B=1).phi == 1
    assert cavity(-1, 2).phi == pytest.approx(stats.norm.cdf(-0.5))
    assert cavity(0, mu_A=1, sigma_A=0.5).phi == cavity(-1, sigma_B=0.5).phi == 0
    for runaway in [{"mu_A": -1.01}, {"mu_B": -0.17}, {"mu_A": 11, "n_species": 10}]:
        assert cavity(**runaway).status == hoi.Status.NO_SOLUTION


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_unit_of_abundance_does_not_matter(unit):
    plain = cavity(1.5, 0.5, 1, 0.3, 2, 0.4)
    other = cavity(1.5 * unit, 0.5 * unit, 1, 0.3, 2 / unit, 0.4 / unit)
    assert (other.phi, other.mean / unit) == pytest.approx((plain.phi, plain.mean), rel=1e-9)


def test_the_density_has_the_predicted_moments():
    out = cavity(1.5, 0.5, mu_B=2, sigma_B=0.5)
    moments = [integrate.quad(lambda x, k=k: x**k * out.density(x), 0, 20)[0] for k in range(3)]
    assert moments == pytest.approx([1, out.mean, out.second_moment])
    assert out.density(-0.1) == 0


def test_grids_broadcast():
    out = cavity(mu_B=np.linspace(1, 3, 20)[:, None], sigma_B=np.linspace(0, 0.5, 15))
    assert out.to_xarray().phi.shape == (20, 15)
    assert out.density([0.5, 1]).shape == (20, 15, 2)
    assert out.phi[0, -1] == pytest.approx(cavity(mu_B=1, sigma_B=0.5).phi, rel=1e-12)


def test_derivatives_match_differences(float64):
    def phi(p):
        return cavity(*p[:7], rho_A=p[7]).phi

    point = np.array([1.5, 0.5, 1, 0.4, 2, 0.3, 30, 0.5])
    differences = [(phi(point + step) - phi(point - step)) / 2e-6 for step in 1e-6 * np.eye(8)]
    gradient = jax.jit(jax.grad(phi))
    np.testing.assert_allclose(gradient(point), differences, rtol=1e-5, atol=1e-9)
    assert np.isfinite(gradient(point * [1, 0, 1, 0, 1, 0, 1, 0])).all()
    assert np.isnan(gradient(point * [1, 1, 1, 1, 1, 9, 1, 1])[5])


def test_it_runs_in_a_callers_float32():
    traced = jax.jit(lambda s: cavity(1.5, 0.5, mu_B=2, sigma_B=s))(0.5)
    constant = jax.jit(lambda one: one * cavity(1.5, 0.5, mu_B=2, sigma_B=0.5).phi)(1.0)
    assert traced.phi.dtype == np.float32
    assert (traced.phi, constant) == pytest.approx((0.8391, 0.8391), abs=5e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sigma_B": [0.1, -0.2]}, r"sigma_B must be at least 0, but entry \[1\]"),
        ({"rho_A": 2}, "rho_A must be at most 1"),
        ({"mu_R": np.nan}, "mu_R must be finite"),
        ({"n_species": 0}, "n_species must be at least 1"),
        ({"mu_A": [1, 2], "mu_B": [1, 2, 3]}, "do not broadcast"),
    ],
)
def test_bad_statistics(arguments, message):
    with pytest.raises(ValueError, match=message):
        cavity(**arguments)


def test_kappa_is_exact():
    known = np.array([0, 1, 1.5, 6 * np.arctan(np.sqrt(2)) / np.pi]) / np.sqrt(np.pi)
    np.testing.assert_allclose(kappa([1, 2, 3, 4]), known, atol=1e-13)
    assert kappa(1000) == pytest.approx(3.24144, abs=1e-5)  # Tippett's table


def test_critical_variabilities_are_equation_4():
    S = np.array([5, 38])
    k, rough = kappa(S), 2 * np.log(S)
    np.testing.assert_allclose(critical_variability(S), 1 / np.sqrt(S * (1 + k**2)))
    np.testing.assert_allclose(critical_variability(S, 3, 2), k / (2 * S * (1 + k**2)))
    np.testing.assert_allclose(
        critical_variability(S, 3, 2, approximate=True), np.sqrt(rough) / (2 * S * (1 + rough))
    )
