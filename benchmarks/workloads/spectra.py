"""Spectra of Korkmazhan & Dunn's community matrices, against a NumPy loop."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

import hoi_jax as hoi

from ..harness import Case


def cases(quick: bool) -> Iterator[Case]:
    for n, size in [(10, 8)] if quick else [(20, 5000), (200, 100)]:
        yield _rightmost(n, size)
    yield _critical(*((10, 8) if quick else (100, 100)))


def _rightmost(n: int, size: int) -> Case:
    """LAPACK does the work on both sides, so only threads and overhead can differ."""
    M = hoi.random_community_matrix(n, np.sqrt(n), coefficients=(1, 1), size=size)[:].M
    return Case(
        f"rightmost eigenvalues of {size:,} matrices of {n} species",
        {
            "hoi_jax": lambda: hoi.spectrum(M).rightmost,
            "numpy": lambda: np.array([np.linalg.eigvals(one).real.max() for one in M]),
        },
        agree=_close,
    )


def _critical(n: int, size: int) -> Case:
    """Each M_3's own critical sigma. The peer too decomposes G once, and is spared the drawing."""
    R = 1000.0
    ensemble = hoi.random_community_matrix(n, R, coefficients=(1, 1, 1), size=size)
    unit = ensemble.unit_matrices(np.arange(size))

    def critical(G: np.ndarray) -> float:
        z = np.linalg.eigvals(G) / n
        return brentq(lambda s: n * np.polyval([1, 1, 1, 0], s * z).real.max() - R, 0, R)

    return Case(
        f"critical sigmas of {size} matrices M_3 of {n} species",
        {
            "hoi_jax": lambda: hoi.spectrum(ensemble).critical_sigma,
            "numpy": lambda: np.array([critical(G) for G in unit]),
        },
        agree=_close,
    )


def _close(ours: np.ndarray, theirs: np.ndarray) -> float:
    return np.isclose(ours, theirs, rtol=1e-8, atol=1e-8).mean()
