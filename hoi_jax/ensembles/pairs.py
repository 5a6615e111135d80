"""Random matrices whose entries are correlated across the diagonal."""

import math

import numpy as np
from jaxtyping import Float
from scipy import special

# The choices for which `correlated_pairs` keeps the entries' distribution at every correlation.
PAIR_DISTRIBUTIONS = ("normal", "uniform")


def correlated_pairs(
    rng: np.random.Generator, n_species: int, rho: float, distribution: str
) -> Float[np.ndarray, "n n"]:
    """Entries of mean 0 and variance 1, with correlation `rho` between (i, j) and (j, i)."""
    if distribution == "uniform":
        # Normal numbers with this correlation have ranks with correlation rho.
        latent = rho if abs(rho) == 1 else 2 * math.sin(math.pi * rho / 6)
        normal = correlated_pairs(rng, n_species, latent, "normal")
        return math.sqrt(3) * special.erf(normal / math.sqrt(2))
    entries = rng.standard_normal((n_species, n_species))
    below = np.tri(n_species, k=-1, dtype=bool)
    return np.where(below, rho * entries.T + math.sqrt(1 - rho**2) * entries, entries)
