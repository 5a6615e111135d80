import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hoi_jax as hoi

RNG = np.random.default_rng(0)
R, X = RNG.random(3), RNG.random(3)
A, B, C, D = (RNG.standard_normal((3,) * order) for order in (2, 3, 4, 5))
TERMS = [A @ X, B @ X @ X, C @ X @ X @ X, D @ X @ X @ X @ X]


@pytest.mark.parametrize("replicator", [False, True])
def test_growth_and_jacobian_under_strict_promotion(float64, replicator):
    if replicator:
        model, fitness = hoi.Replicator(A, B, C, higher=[D]), sum(TERMS) - X
        expected = fitness - X @ fitness / X.sum()
    else:
        model, expected = hoi.LotkaVolterra(R, A, B, C, higher=[D]), R + sum(TERMS)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        growth, own = jax.jit(lambda m, x: (m.growth(x), m.jacobian(x)))(model, X)
    np.testing.assert_allclose(growth, expected, atol=1e-12)
    np.testing.assert_allclose(own, jax.jit(jax.jacfwd(model.growth))(X), atol=1e-12)


def test_scaling_acts_on_the_variance_and_spares_self_regulation(float64):
    model, own = hoi.LotkaVolterra(R, A, B), np.diag(A) * X
    scaled = R + own + 2 * (TERMS[0] - own + TERMS[1])
    np.testing.assert_allclose(model.scaled(4.0).growth(X), scaled)
    np.testing.assert_allclose(model.scaled({3: 9.0}).growth(X), R + TERMS[0] + 3 * TERMS[1])
    with pytest.raises(ValueError, match="no interactions of order 4"):
        model.scaled({4: 1.0})


def test_a_subclass_with_new_equations_gets_their_jacobian(float64):
    class Cubic(hoi.LotkaVolterra):
        def growth(self, x):
            return super().growth(x) - x**2

    np.testing.assert_allclose(Cubic(R, A).jacobian(X), A - np.diag(2 * X))


def test_batch_axes_broadcast():
    model = hoi.LotkaVolterra(np.ones((4, 1, 3)), A, np.zeros((5, 3, 3, 3)))
    assert model.batch_shape == (4, 5)
    assert all(leaf.shape[:2] == (4, 5) for leaf in jax.tree.leaves(model))


def with_entry(shape, index, value):
    array = np.zeros(shape)
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hoi.Replicator(with_entry((4, 3, 3), (2, 0, 1), np.nan)),
         r"A must be finite, but entry \[0, 1\] of member 2 is nan"),
        (lambda: hoi.Replicator(C=with_entry((2, 3, 3, 3, 3), (1, 0, 2, 1, 0), np.inf)),
         r"C must be finite, but entry \[0, 2, 1, 0\] of member 1 is inf"),
        (lambda: hoi.LotkaVolterra([1, np.inf, 1], A), r"r must be finite, but entry \[1\]"),
        (lambda: hoi.LotkaVolterra([1, 1], A), "r has 2, A has 3"),
        (lambda: hoi.LotkaVolterra(R, np.ones((3, 2))),
         r"A must have shape \(..., N, N\).*\(3, 2\)"),
        (lambda: hoi.LotkaVolterra(np.ones((4, 3)), np.ones((5, 3, 3))),
         r"r has \(4,\), A has \(5,\)"),
        (lambda: hoi.LotkaVolterra(R, [[1, 2], [3]]), "A must be real numbers"),
        (lambda: hoi.LotkaVolterra(R, A, A), r"B must have shape \(..., N, N, N\)"),
        (lambda: hoi.LotkaVolterra(R, A, species="aab"), "1 names for 3 species"),
        (lambda: hoi.LotkaVolterra(R, A, species=list("aab")), "'a' twice"),
        (lambda: hoi.Replicator(), "at least one of"),
        (lambda: hoi.simulate(hoi.Replicator(A), with_entry((2, 3), (1, 2), -1)),
         r"x0 must be 0 or more, but entry \[2\] of member 1 is -1"),
        (lambda: hoi.simulate(hoi.Replicator(A), [1, np.nan, 1]), r"x0 must be finite"),
        (lambda: hoi.simulate(hoi.Replicator(A), [1, 1]), "x0 has 2, the model has 3"),
        (lambda: hoi.simulate(hoi.Replicator(A), [0, 0, 0]), "total of x0"),
        (lambda: hoi.simulate(hoi.Replicator(np.ones((0, 3, 3)))), "empty"),
        (lambda: hoi.simulate([hoi.Replicator(A), hoi.Replicator(A, B)]), "member 1 differs"),
        (lambda: hoi.simulate(hoi.Replicator(A), times=[0, 2, 1]), r"increasing.*entry \[2\]"),
        (lambda: hoi.simulate(hoi.Replicator(A), stopping="entrpy"), "Did you mean 'entropy'"),
    ],
)  # fmt: skip
def test_bad_input_names_the_argument_the_member_and_the_entry(build, message):
    with pytest.raises(ValueError, match=message):
        build()


class Saturating(eqx.Module):
    """Not a hoi.Model. The second species takes `harm` x/(1 + x) from the first."""

    harm: float
    n_species: int = eqx.field(static=True, default=2)

    def growth(self, x):
        return 1 - x - jnp.array([self.harm * x[1] / (1 + x[1]), 0])


@pytest.mark.slow
def test_a_plain_equinox_module_gets_every_verb():
    models = [Saturating(0.5), Saturating(1.0)]
    np.testing.assert_allclose(hoi.simulate(models).x, [[0.75, 1], [0.5, 1]])
    np.testing.assert_allclose(hoi.equilibrium(models).eigenvalues, [[-0.75, -1], [-0.5, -1]])
    found = hoi.critical_strength(models, thresholds=True, t_max=1e5)
    np.testing.assert_allclose(found.thresholds, [16, 4], rtol=0.01)


def test_a_users_model_is_checked_for_nan():
    with pytest.raises(ValueError, match="harm must be finite"):
        hoi.simulate(Saturating(np.nan))


def test_using_the_package_changes_no_jax_setting():
    script = (
        "import jax; before = dict(jax.config.values); import hoi_jax as hoi;"
        "[getattr(hoi, name) for name in hoi.__all__];"
        "assert {k: jax.config.values[k] for k in before} == before"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    assert hoi.simulate(Saturating(0.5)).x.dtype == np.float64
    assert not jax.config.jax_enable_x64
