import io
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import hoi_jax as hoi
from hoi_jax.io import sources

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

A, R = np.array([[-1, 0.25], [1.125, -2]]), np.array([0.5, 1.5])
ROWS = [[None, "a", "bb"], ["a", -1, 0.25], ["bb", 1.125, -2]]


def test_a_file_cut_short_is_named(tmp_path, workbook):
    np.savez(tmp_path / "A.npz", A=A)
    np.save(tmp_path / "A.npy", A)
    scipy.io.savemat(tmp_path / "A.mat", {"A": A})
    workbook("A.xlsx", A=ROWS)
    for file in list(tmp_path.iterdir()):
        file.write_bytes(file.read_bytes()[:-20])
        with pytest.raises(ValueError, match=f"{file.name} is damaged"):
            hoi.read_community(file, 1)


def test_size_limits(tmp_path, save, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(sources.MAX_BYTES + 1)
    header = io.BytesIO()
    declared = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, declared)
    for file in (tmp_path / "huge.csv", save(header.getvalue(), "huge.npy")):
        with pytest.raises(ValueError, match="over the limit of 256 MB"):
            hoi.read_community(file, 1)
    with pytest.raises(ValueError, match="over the limit of 10,000,000 cells"):
        hoi.read_community(save(("0," * 4000 + "\n") * 4000), 1)
    monkeypatch.setattr(sources, "MAX_BYTES", 50_000)
    np.savez_compressed(tmp_path / "packed.npz", A=np.zeros((100, 100)))
    scipy.io.savemat(tmp_path / "packed.mat", {"A": np.zeros((100, 100))}, do_compression=True)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 60_000)
    for file in tmp_path.glob("packed.*"):
        with pytest.raises(ValueError, match="unpacked, is over the limit"):
            hoi.read_community(file, 1)
