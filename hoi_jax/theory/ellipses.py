"""The largest real part of a series on the ellipses u (e^it + rho e^-it).

By the elliptic law (Sommers et al. 1988, doi:10.1103/PhysRevLett.60.1895), these bound the
eigenvalues of a large random matrix. The critical size is found by bisection in log u, and each
ellipse's peak by refining a grid of angles.
"""

import numpy as np
from jaxtyping import Float

from ..models.community_matrix.power_series import Series

Points = Float[np.ndarray, " point"]

_LOG_RANGE, _STRIDE, _RESOLUTION = 128.0, 4.0, 1e-13  # all for log u
_THINNEST = 1e-9  # a thinner ellipse is sampled like this one
# Each refinement makes the grid 4 times finer. A peak's height errs by the square of the spacing.
_ZOOM, _ZOOMS = 4, 9
_BLOCK = 256  # ellipses at a time, which bounds the memory


def critical_size(series: Series, level: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """The least u at which the series diverges or its real part reaches `level`; inf if none."""
    sizes = np.empty(level.size)
    order = np.argsort(np.abs(rho), axis=None)  # thin ellipses need more points, so keep them apart
    with np.errstate(all="ignore"):
        for start in range(0, level.size, _BLOCK):
            block = order[start : start + _BLOCK]
            sizes[block] = _bisect(series, level.flat[block], rho.flat[block])
    return sizes.reshape(level.shape)


def _bisect(series: Series, level: Points, rho: Points) -> Points:
    """The ellipses nest and the real part is harmonic, so its peak never falls as u grows."""
    low, high = np.full(level.shape, -_LOG_RANGE), np.full(level.shape, _LOG_RANGE)
    while (high - low > _RESOLUTION).any():
        # From below, because on a far larger ellipse a narrow peak could be overlooked.
        middle = np.minimum((low + high) / 2, np.maximum(low + _STRIDE, low / 2))
        u = np.exp(middle)
        stable = (_peak(series, u, rho) < level) & (u * (1 + np.abs(rho)) < series.radius)
        low, high = np.where(stable, middle, low), np.where(stable, high, middle)
    # On a line segment the real part can be bounded, and then only overflow ends the search.
    bounded = (np.abs(rho) == 1) & np.isnan(_peak(series, np.exp(high), rho))
    return np.where((high == _LOG_RANGE) | bounded, np.inf, np.exp(high))


def _peak(series: Series, u: Points, rho: Points) -> Points:
    """The largest real part, by zooming in on every local maximum; NaN on overflow."""
    u, rho = u[:, None, None], rho[:, None, None]
    major, minor = u * (1 + np.abs(rho)), u * (1 - np.abs(rho))
    # A polynomial changes over distances in proportion to |z|, so the points are spaced like it.
    stretch = np.arcsinh(1 / np.maximum(minor / major, _THINNEST))

    def height(angle: np.ndarray) -> np.ndarray:
        along = np.sinh(stretch * np.sin(angle)) / np.sinh(stretch)
        across = np.copysign(np.sqrt(np.abs(1 - along**2)), np.cos(angle))
        z = major * along + 1j * minor * across
        return series(np.where(rho < 0, 1j * z, z)).real

    count = 16 * series.degree * int(np.ceil(stretch.max()))
    angles, span = np.linspace(0, 2 * np.pi, count, endpoint=False, retstep=True)
    heights = height(angles)[:, 0]
    finite = np.isfinite(heights).all(axis=1)
    local = (heights >= np.roll(heights, 1, 1)) & (heights >= np.roll(heights, -1, 1))
    highest = np.argsort(np.where(local, -heights, np.inf))[:, : 2 * series.degree, None]
    centres = angles[highest]
    for _ in range(_ZOOMS):
        nearby = centres + span * np.linspace(-1, 1, 2 * _ZOOM + 1)
        heights, span = height(nearby), span / _ZOOM
        centres = np.take_along_axis(nearby, heights.argmax(axis=2, keepdims=True), axis=2)
    return np.where(finite, heights.max(axis=(1, 2)), np.nan)
