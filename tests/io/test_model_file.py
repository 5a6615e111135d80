import json

import jax
import numpy as np
import pytest

import hoi_jax as hoi

RNG = np.random.default_rng(0)
R, A, B = RNG.random(3), RNG.normal(size=(2, 3, 3)), RNG.normal(size=(3, 3, 3))


@pytest.mark.parametrize(
    "terms",
    [{}, {"B": B}, {"B": hoi.Dense(B, 3)}, {"higher": [hoi.Sparse([[0, 1, 2, 2, 1]], [0.1], 3)]}],
    ids=["pairwise", "packed", "dense", "sparse"],
)
def test_a_batch_comes_back_to_the_last_digit(tmp_path, terms):
    model = hoi.LotkaVolterra(R, A, **terms, species=["=a", "é", "c"])
    hoi.save_model(model, tmp_path / "model.json")
    loaded = hoi.load_model(tmp_path / "model.json")
    assert jax.tree.structure(loaded) == jax.tree.structure(model)
    for ours, theirs in zip(jax.tree.leaves(loaded), jax.tree.leaves(model), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    hoi.save_model(hoi.LotkaVolterra(R, A, B), file := tmp_path / "model.json")
    text = file.read_text()
    for content, message in [
        (text[:-40], "damaged or cut short"),
        (json.dumps(json.loads(text) | {"format_version": 2}), "upgrade"),
        ("a,b\n1,2\n", "not a saved model"),
    ]:
        file.write_text(content)
        with pytest.raises(ValueError, match=message):
            hoi.load_model(file)


def test_a_model_with_other_equations_is_not_saved_as_a_plain_one(tmp_path):
    with pytest.raises(TypeError, match="Only a LotkaVolterra"):
        hoi.save_model(hoi.Cubic(R, A), tmp_path / "model.json")
