"""Three-way terms that are correlated within each triple of species."""

import math

import numpy as np
from jaxtyping import Float

from ..tensors import monomials


def correlate_triples(values: Float[np.ndarray, "n monomial"], rho: float) -> None:
    """Give the three terms of each triple of different species the correlation `rho`, in place.

    `values` is a packed tensor of independent normal terms. Those of a triple, the effects of
    (j, k) on i, of (i, k) on j and of (i, j) on k, have one variance. Their mean and their
    deviations from it are independent, and are stretched by the roots of the correlation
    matrix's eigenvalues, 1 + 2 rho and 1 - rho, which keeps that variance.
    """
    n = len(values)
    for k in range(2, n):  # the highest species, one at a time to save memory
        i, j = np.triu_indices(k, 1)
        rows = np.stack([i, j, np.full_like(i, k)])
        columns = monomials.position(np.stack([rows[[1, 0, 0]], rows[[2, 2, 1]]], axis=-1), n)
        z = values[rows, columns]
        mean = z.mean(axis=0)
        values[rows, columns] = math.sqrt(1 - rho) * (z - mean) + math.sqrt(1 + 2 * rho) * mean
