import jax.numpy as jnp
import numpy as np
import pytest

import hoi_jax as hoi


def pair(rng, a=0.5):
    return hoi.LotkaVolterra(1 + 0.1 * rng.random(2), [[-1, -a], [-a, -1]])


class Logistic(hoi.Model):
    capacity: np.ndarray
    rate: float
    n_species = property(lambda self: len(self.capacity))

    def growth(self, x):
        return self.rate * (1 - x / self.capacity)


def logistic(rng):
    return Logistic(jnp.asarray(1 + rng.random(2)), rng.uniform(1, 2))


def test_a_member_depends_on_the_seed_and_its_index_alone():
    small, large = hoi.random_models(pair, 3, seed=1), hoi.random_models(pair, 10**9, seed=1, a=0.1)
    np.testing.assert_array_equal(small[:].r[::-1], large.draw(np.array([2, 1, 0])).r)
    rng = np.random.default_rng(np.random.SeedSequence(1, spawn_key=(2, 0)))
    np.testing.assert_array_equal(small[2].r, 1 + 0.1 * rng.random(2))
    assert len(np.unique([small[:].r, hoi.random_models(pair, 3, seed=2)[:].r])) == 12
    assert small[:0].r.shape == (0, 2)


def test_a_users_own_class_runs_in_chunks_and_resumes(tmp_path):
    ensemble, seen = hoi.random_models(logistic, 6), []

    def stop_early(label, done, total):
        if done >= 2:
            raise InterruptedError

    where = {"chunk_size": 2, "threads": 1, "checkpoints": tmp_path}
    with pytest.raises(InterruptedError):
        hoi.simulate(ensemble, engine=hoi.Engine(**where, progress=stop_early))
    engine = hoi.Engine(**where, progress=lambda *at: seen.append(at[1]))
    out = hoi.simulate(hoi.random_models(logistic, 6), engine=engine)
    assert seen[1] == 2 and ensemble[0].capacity.dtype == np.float64
    np.testing.assert_allclose(out.x, [member.capacity for member in ensemble], rtol=1e-5)


def test_a_slice_of_a_users_own_class_is_a_batch():
    ensemble = hoi.random_models(logistic, 6)
    assert len(ensemble[2:5]) == 3
    out = hoi.simulate(ensemble[2:5], engine=hoi.Engine(chunk_size=2, threads=1))
    np.testing.assert_allclose(out.x, [ensemble[i].capacity for i in (2, 3, 4)], rtol=1e-5)


def test_other_parameters_or_code_do_not_resume_from_a_checkpoint(tmp_path):
    engine = hoi.Engine(checkpoints=tmp_path)
    for draw, a in [(pair, 0.5), (pair, 0.25), (lambda rng, a: pair(rng, 2 * a), 0.25 / 2 - 0.1)]:
        ensemble = hoi.random_models(draw, 4, a=a)
        exact = np.linalg.solve(ensemble[:].A, -ensemble[:].r[..., None])[..., 0]
        np.testing.assert_allclose(hoi.simulate(ensemble, engine=engine).x, exact, rtol=1e-5)


class WithNumPy(Logistic):
    def growth(self, x):
        return np.log(self.capacity / x)


class OneRate(Logistic):
    def growth(self, x):
        return 1 - x.sum()


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda rng: 1 / 0, r"member 0 .*test_random_models.py, line \d+.*ZeroDivisionError"),
        (lambda rng: None, "returned None"),
        (lambda rng: np.eye(2), "Expected a model"),
        (lambda: None, "positional argument"),
        (lambda rng: hoi.random_replicator(3), "one community"),
        (lambda rng: pair(np.random.default_rng()), "Take every random number from the generator"),
        (lambda rng: WithNumPy(np.ones(2), 1.0), r"line \d+, in growth.*jax.numpy"),
        (lambda rng: OneRate(np.ones(2), 1.0), "one rate for each of the 2 species"),
        (lambda rng: Logistic(np.ones(rng.integers(2, 4)), 1.0), r"member [1-9].* species, and"),
        (lambda rng: Logistic(np.ones(2), int(rng.integers(2))), r"member [1-9].*its rate is"),
        (lambda rng: pair(rng, np.nan if rng.random() < 0.3 else 0), r"member [1-9].*finite"),
        (lambda rng, size=2: pair(rng), "argument called size"),
        (hoi.LotkaVolterra, "draw must be a function"),
    ],
)
def test_a_fault_names_the_member_and_the_line(draw, words):
    with pytest.raises((ValueError, TypeError), match=words):
        hoi.random_models(draw, 30)[:]


def test_a_function_that_seeds_its_own_generator_is_warned_of(recwarn):
    hoi.random_models(lambda rng: pair(rng.spawn(1)[0]), 5)
    hoi.random_models(lambda rng: pair(np.random.default_rng(0)), 1)
    assert not recwarn
    with pytest.warns(UserWarning, match="all the members are one community"):
        hoi.random_models(lambda rng: pair(np.random.default_rng(0)), 5)
