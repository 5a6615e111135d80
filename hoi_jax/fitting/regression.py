"""Growth rates are linear in the coefficients: starting values, and structural identifiability."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.integrate import cumulative_trapezoid

from .experimental_units import ExperimentalUnits
from .terms import Terms


class Equations(NamedTuple):
    """`features[e] @ theta[species[e]] = response[e]`, each from one unit."""

    features: Float[np.ndarray, "equations monomials"]
    response: Float[np.ndarray, " equations"]
    species: Int[np.ndarray, " equations"]
    unit: Int[np.ndarray, " equations"]


def equations(units: ExperimentalUnits, terms: Terms, *, replicates: bool = False) -> Equations:
    """The linear equations that the data put on the coefficients.

    At an endpoint, a survivor's growth is 0. Between two samples of a series, the change in log
    abundance is the integral of growth.

    Args:
        units: The data.
        terms: The model's terms.
        replicates: Give each replicate endpoint its own equations. Their noise then passes for
            information, so the default is the communities' means.
    """
    if units.times is not None:
        return _between_samples(units, terms)
    unit = units.row_unit if replicates else np.arange(len(units.labels))
    x = np.where(units.present[unit], units.rows if replicates else units.means()[:, 0], 0)
    row, species = np.nonzero((x > 0) & ~np.isnan(x).any(axis=1, keepdims=True))
    return Equations(terms.features(x)[row], np.zeros(len(row)), species, unit[row])


def _between_samples(units: ExperimentalUnits, terms: Terms) -> Equations:
    assert units.times is not None
    means, filled = units.means(), units.filled()
    integrals = cumulative_trapezoid(
        terms.features(filled), units.times[..., None], axis=1, initial=0
    )
    parts = []
    for c, i in np.argwhere(units.present):
        seen = means[c, :, i] > 0
        change = np.diff(np.log(means[c, seen, i]))
        features = np.diff(integrals[c, seen], axis=0)
        parts.append((features, change, np.full(len(change), i), np.full(len(change), c)))
    return Equations(*map(np.concatenate, zip(*parts, strict=True)))


def regress(
    system: Equations,
    used: Bool[np.ndarray, " units"],
    free: Bool[np.ndarray, "species monomials"],
    around: Float[np.ndarray, "species monomials"],
    ridge: Float[np.ndarray, "species monomials"],
) -> Float[np.ndarray, "species monomials"]:
    """Least squares for the `free` entries, drawn towards `around`, where the others stay."""
    theta = around.copy()
    for i, mask in enumerate(free):
        mine = (system.species == i) & used[system.unit]
        features = system.features[mine]
        matrix = np.vstack([features[:, mask], np.diag(np.sqrt(ridge[i, mask]))])
        target = np.pad(system.response[mine] - features @ around[i], (0, mask.sum()))
        theta[i, mask] += np.linalg.lstsq(matrix, target)[0]
    return theta


def unidentified(
    system: Equations, free: Bool[np.ndarray, "species monomials"]
) -> Bool[np.ndarray, "species monomials"]:
    """The free entries that can change, with others, and leave every equation as it was."""
    loose = np.zeros_like(free)
    for i, mask in enumerate(free):
        features = system.features[system.species == i][:, mask]
        norms = np.linalg.norm(features, axis=0)
        _, singular, directions = np.linalg.svd(
            features / np.where(norms > 0, norms, 1), full_matrices=False
        )
        loose[i, mask] = (directions[singular > 1e-9] ** 2).sum(axis=0) < 1 - 1e-8
    return loose
