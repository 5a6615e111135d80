import numpy as np
import pytest

import hoi_jax as hoi

# The mussel excludes the alga unless the starfish, which lives on mussels, holds it back.
R, A = np.array([1, 1, -0.2]), np.array([[-1, -0.2, -1], [-1.5, -1, 0], [1, 0, -0.1]])
SHORE = hoi.LotkaVolterra(R, A, species=["mussel", "alga", "starfish"])


def test_removing_a_keystone_predator():
    out = hoi.remove_species(SHORE)
    np.testing.assert_allclose(out.before, np.linalg.solve(A, -R))
    assert out.lost.tolist() == [[False, False, True], [False] * 3, [False, True, False]]
    np.testing.assert_allclose(out.x[[0, 2]], [[0, 1, 0], [1, 0, 0]], atol=1e-9)
    assert not out.gained.any()
    assert out.to_xarray().lost.sel(case="starfish", species="alga")
    assert "case starfish  loses alga" in repr(out)


def test_ways_of_naming_cases():
    out = hoi.remove_species(SHORE, ["Alga", 2, ("alga", "starfish"), [True] * 3])
    assert out.changed.astype(int).tolist() == [[0, 1, 0], [0, 0, 1], [0, 1, 1], [1, 1, 1]]
    assert (out.lost[2:].any(), out.x[3].any()) == (False, False)
    with pytest.raises(ValueError, match="Did you mean 'mussel'"):
        hoi.remove_species(SHORE, "musel")
    with pytest.raises(ValueError, match="indices from 0 to 2"):
        hoi.remove_species(SHORE, 3)


def test_adding_species():
    out = hoi.add_species(SHORE, residents="alga")
    assert out.changed.astype(int).tolist() == [[1, 0, 0], [0, 0, 1]]
    assert out.gained.astype(int).tolist() == [[1, 0, 0], [0, 0, 0]]
    assert out.lost.astype(int).tolist() == [[0, 1, 0], [0, 0, 0]]
    # The alga has gone by the time the starfish comes, and does not return.
    late = hoi.add_species(SHORE, "starfish")
    assert (late.survivors.tolist(), late.lost.any()) == ([[True, False, True]], False)


def test_the_dose_decides_between_alternative_states():
    rivals = hoi.LotkaVolterra(1, [[-1, -2, 0], [-2, -1, 0], [0, 0, -1]])
    assert not hoi.add_species(rivals, 1).gained.any()
    assert hoi.add_species(rivals, 1, dose=2).lost.tolist() == [[True, False, False]]


def test_a_decline_under_way_is_not_blamed_on_the_removal():
    out = hoi.remove_species(hoi.LotkaVolterra([1, 1, -1], -np.eye(3)), 0, t_max=20)
    assert out.before[2] > 0
    assert (out.survivors.tolist(), out.lost.any()) == ([[False, True, False]], False)


def test_batches_and_divergence():
    runaway = hoi.LotkaVolterra(R, np.ones((3, 3)), species=SHORE.species)
    out = hoi.remove_species([runaway, SHORE])
    np.testing.assert_array_equal(out.lost[1], hoi.remove_species(SHORE).lost)
    assert (out.status[0] == hoi.Status.DIVERGED).all()
    assert (np.isnan(out.x[0]).all(), out.lost[0].any()) == (True, False)
    assert hoi.add_species([runaway, SHORE], 2).gained[:, 0, 2].tolist() == [False, True]


def test_frequencies():
    H = [[0.5, 1, 0], [0, 0.5, 1], [1, 0, 0.5]]
    out = hoi.remove_species(hoi.Tournament(H, seedlings=3), [0, [0, 1, 2]])
    assert out.lost.tolist() == [[False, False, True], [False] * 3]
    np.testing.assert_allclose(out.x, [[0, 1, 0], [0, 0, 0]], atol=1e-5)
