import numpy as np
import pandas as pd
import pytest

import hoi_jax as hoi

NAMES = ["a", "b", "c"]
R = pd.Series([1, 0.8, 0.5], NAMES)
A = pd.DataFrame([[-1, -0.2, -0.1], [-0.4, -1, -0.3], [0.1, -0.2, -1]], NAMES, NAMES)


@pytest.mark.parametrize("seed", range(6))
def test_pandas_arguments_are_matched_by_label_in_any_order(seed):
    rng = np.random.default_rng(seed)
    rows, columns, rates, starts = (list(rng.permutation(NAMES)) for _ in range(4))
    model = hoi.LotkaVolterra(R[rates], A.loc[rows, columns])
    assert list(model.species) == rows
    out = hoi.simulate(model, x0=pd.Series([1, 1, 0], NAMES)[starts])
    expected = [*np.linalg.solve(A.to_numpy()[:2, :2], -R.to_numpy()[:2]), 0]
    np.testing.assert_allclose(pd.Series(out.x, rows)[NAMES], expected)

    H = 0.5 + (A - A.T) / 2
    np.testing.assert_allclose(hoi.Tournament(H.loc[rows, columns], species=NAMES).H, H)
    saturating = hoi.Saturating(
        R[rates], A.loc[rows, columns], np.ones((3, 3, 3)), 1, species=NAMES
    )
    np.testing.assert_array_equal([saturating.r, *saturating.A], [R, *A.to_numpy()])
    np.testing.assert_array_equal(hoi.Observations(NAMES, H[columns]).abundances, H)


def test_rows_that_only_count_follow_the_columns():
    model = hoi.Replicator(A.reset_index(drop=True), species=NAMES[::-1])
    np.testing.assert_array_equal(model.A, A.to_numpy()[::-1, ::-1])


def test_labels_that_disagree_and_masked_entries_are_refused():
    with pytest.raises(ValueError, match="r is labelled a, b, z, but the species are a, b, c"):
        hoi.LotkaVolterra(R.rename({"c": "z"}), A)
    with pytest.raises(ValueError, match="masked"):
        hoi.LotkaVolterra(R, np.ma.masked_equal(A.to_numpy(), -0.4))
