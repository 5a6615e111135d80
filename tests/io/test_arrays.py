import numpy as np
import pytest
import scipy.io
import scipy.sparse

import hoi_jax as hoi

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

A, R = np.array([[-1, 0.25], [1.125, -2]]), np.array([0.5, 1.5])
B = np.arange(8.0).reshape(2, 2, 2)


def check(model):
    assert (model.species, model.A.tolist(), model.r.tolist()) == (
        ("a", "bb"),
        A.tolist(),
        R.tolist(),
    )


@pytest.mark.parametrize("kind", ["npz", "mat", "compressed mat", "struct"])
def test_files_of_arrays(tmp_path, kind, float64):
    variables = {"A": A, "r": R, "B": B, "species": np.array(["a", "bb"])}
    file = tmp_path / ("model.npz" if kind == "npz" else "model.mat")
    if kind == "npz":
        np.savez(file, **variables)
    elif kind == "struct":
        cells = {"species": np.array(["a", "bb"], object), "A": scipy.sparse.csc_matrix(A)}
        scipy.io.savemat(file, {"model": variables | cells})
    else:
        scipy.io.savemat(file, variables, do_compression=kind != "mat")
    check(model := hoi.read_community(file))
    np.testing.assert_allclose(model.growth(R), R + A @ R + B @ R @ R)
    with pytest.warns(UserWarning, match="diagonal"):
        flipped = hoi.read_community(file, transpose=True, convention="negated")
    np.testing.assert_allclose(flipped.growth(R), R - R @ A - np.einsum("jki,j,k", B, R, R))


def test_variables_are_chosen_after_a_colon(tmp_path):
    np.savez(file := tmp_path / "fit.npz", M=A, sd=A, rho=R, names=["a", "bb"])
    with pytest.raises(ValueError, match=r"variables 'M', 'sd'.*fit.npz:M"):
        hoi.read_community(file)
    check(hoi.read_community(f"{file}:M", f"{file}:rho"))
    np.save(tmp_path / "A.npy", A)
    np.save(tmp_path / "r.npy", R)
    assert hoi.read_community(tmp_path / "A.npy", tmp_path / "r.npy").species is None


class Unpickled:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_no_pickle_is_loaded(tmp_path):
    objects = np.array([Unpickled(), Unpickled()])
    np.save(tmp_path / "A.npy", objects)
    np.savez(tmp_path / "A.npz", A=A, species=objects)
    for name in ("A.npy", "A.npz"):
        with pytest.raises(ValueError, match="never loaded"):
            hoi.read_community(tmp_path / name, 1)
