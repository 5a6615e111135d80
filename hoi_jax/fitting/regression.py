"""Growth rates are linear in the coefficients: starting values, and structural identifiability.

For series this is integral matching, by the trapezoid rule. For endpoints it is the method of
Maynard, Miller & Allesina (Nat. Ecol. Evol. 4, 91, 2020).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.optimize import lsq_linear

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
    means, filled, parts = units.means(), units.filled(), []
    for c, line in enumerate(units.timelines):
        # At a dilution between two samples, growth is taken as steady from one to the other.
        count, diluted = len(line.samples), line.log_dilution
        before = np.zeros_like(diluted)
        for i in np.flatnonzero(units.present[c]):
            grown = np.log(filled[c, :count, i]) - diluted[line.samples, i]
            path = np.interp(line.times, line.times[line.samples], grown) + diluted[:, i]
            before[:, i] = np.exp(path) * line.there[:, i]
        ends = terms.features(before * line.factor + line.added)[:-1] + terms.features(before)[1:]
        steps = np.diff(line.times)[:, None] * ends / 2
        integrals = np.vstack([np.zeros_like(steps[0]), np.cumsum(steps, axis=0)])
        for i in np.flatnonzero(units.present[c]):
            since, until, growth = line.changes(means[c, :count, i], int(i))
            features = integrals[until] - integrals[since]
            parts.append((features, growth, np.full(len(growth), i), np.full(len(growth), c)))
    return Equations(*map(np.concatenate, zip(*parts, strict=True)))


def regress(
    system: Equations,
    used: Bool[np.ndarray, " units"],
    free: Bool[np.ndarray, "species monomials"],
    around: Float[np.ndarray, "species monomials"],
    ridge: Float[np.ndarray, "species monomials"],
    bounds: Float[np.ndarray, "2 species monomials"],
) -> Float[np.ndarray, "species monomials"]:
    """Least squares for the `free` entries, drawn towards `around`, where the others stay."""
    theta = around.copy()
    for i, mask in enumerate(free):
        mine = (system.species == i) & used[system.unit]
        features = system.features[mine]
        matrix = np.vstack([features[:, mask], np.diag(np.sqrt(ridge[i, mask]))])
        target = np.pad(system.response[mine] - features @ around[i], (0, mask.sum()))
        change = np.linalg.lstsq(matrix, target)[0]
        lower, upper = bounds[:, i, mask] - around[i, mask]
        if ((change < lower) | (change > upper)).any():
            change = lsq_linear(matrix, target, (lower, upper), method="bvls").x
        theta[i, mask] = np.clip(around[i, mask] + change, *bounds[:, i, mask])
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
