"""Workbooks, NumPy and MATLAB files, the limits, and what is written."""

import csv
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

import hoi_jax as hoi
from hoi_jax.io import sources
from hoi_jax.io.csv_out import write_csv

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

A, R = np.array([[-1, 0.25], [1.125, -2]]), np.array([0.5, 1.5])
B = np.arange(8.0).reshape(2, 2, 2)
ROWS = [[None, "a", "bb"], ["a", -1, 0.25], ["bb", 1.125, -2]]


def check(model):
    assert (model.species, model.A.tolist(), model.r.tolist()) == (
        ("a", "bb"),
        A.tolist(),
        R.tolist(),
    )


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    rows = [["Interactions"], [], *([None, *row] for row in ROWS)]
    rates = [["bb", "1,5"], ["a", 0.5]]
    file = workbook(tmp_path / "book.xlsx", About=[["Read me"]], A=rows, Rates=rates)
    check(hoi.read_community(f"{file}:A", f"{file}:rates"))
    with pytest.raises(ValueError, match=r"sheets 'A', 'Rates'.*book.xlsx:A"):
        hoi.read_community(file, 1)
    with pytest.raises(ValueError, match="no sheet 'B'"):
        hoi.read_community(f"{file}:B", 1)


@pytest.mark.parametrize(("cell", "message"), [("=1+1", "no saved value"), ("#DIV/0!", "#DIV/0!")])
def test_a_formula_without_a_value_is_not_a_gap(tmp_path, cell, message):
    file = workbook(tmp_path / "book.xlsx", data=[["time", "a"], [0, 1], [1, cell], [2, 3]])
    with pytest.raises(ValueError, match=f"book.xlsx:data, line 3, column 2.*{message}"):
        hoi.read_observations(file)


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


def test_a_file_cut_short_is_named(tmp_path):
    np.savez(tmp_path / "A.npz", A=A)
    np.save(tmp_path / "A.npy", A)
    scipy.io.savemat(tmp_path / "A.mat", {"A": A})
    workbook(tmp_path / "A.xlsx", A=ROWS)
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


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory as Linux gives it")
def test_a_thousand_species_with_100_000_triples_simulate_in_under_1_gb(save):
    rng = np.random.default_rng(0)
    triples = np.stack(np.unravel_index(rng.choice(10**9, 10**5, replace=False), [1000] * 3), 1)
    values = rng.normal(0, 0.005, len(triples))
    lines = ["affected,by,by2,value", *(f"s{i},s{i},,-1" for i in range(1000))]
    lines += [f"s{i},s{j},s{k},{v}" for (i, j, k), v in zip(triples, values, strict=True)]
    file = save("\n".join(lines))
    script = (
        "import sys, numpy, hoi_jax as hoi\n"
        "numpy.save(sys.argv[1], hoi.simulate(hoi.read_community(sys.argv[1], 1)).x)\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    done = subprocess.run([sys.executable, "-c", script, file], capture_output=True, check=True)
    x = np.load(f"{file}.npy")
    growth = 1 - x + np.bincount(triples[:, 0], values * x[triples[:, 1]] * x[triples[:, 2]])
    assert np.abs(growth).max() < 1e-4
    assert 1024 * int(done.stdout) < 1e9


def test_names_stay_text_in_a_spreadsheet_and_come_back_the_same(tmp_path):
    risky = ["=1+1", "+a", "-a", "@SUM(A1)", "SEPT2", "1e5", "007", "3/4", "TRUE", "'=a"]
    names = [*risky, "plain", "a;=b", 'say "hi", é', "#1", "'quoted'"]
    rows = [[name, *row] for name, row in zip(names, -np.eye(len(names)) / 3, strict=True)]
    write_csv(file := tmp_path / "out.csv", ["species", *names], rows)
    header = next(csv.reader(file.read_text("utf-8-sig").splitlines()))
    assert header[1:] == ["'" + name for name in risky] + names[len(risky) :]
    model = hoi.read_community(file, 1)
    assert (model.species, model.A[0, 0]) == (tuple(names), -1 / 3)
