"""Drawing random tensors straight into the packed layout."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from .._core.checks import require_choice, require_number
from ..tensors import monomials
from ..tensors.packed import fold

_SLAB_ENTRIES = 2**18

# Each has mean 0 and variance 1.
DISTRIBUTIONS: dict[str, Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]] = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "uniform": lambda rng, shape: rng.uniform(-math.sqrt(3), math.sqrt(3), shape),
    "laplace": lambda rng, shape: rng.laplace(0, math.sqrt(0.5), shape),
    "exponential": lambda rng, shape: rng.standard_exponential(shape) - 1,
    "binary": lambda rng, shape: np.where(rng.random(shape) < 0.5, -1.0, 1.0),
}


@dataclass(frozen=True)
class Entries:
    """How the entries of a random tensor are drawn, each by itself, with unit variance."""

    distribution: str = "normal"
    connectance: float = 1.0
    repeated_indices: bool = True

    def __post_init__(self) -> None:
        require_choice("distribution", self.distribution, DISTRIBUTIONS)
        require_number("connectance", self.connectance, at_least=0, at_most=1)

    def fill(
        self, out: Float[np.ndarray, "n monomial"], order: int, rng: np.random.Generator
    ) -> None:
        """Draw one packed tensor into `out`."""
        n, degree = len(out), order - 1
        if self.distribution == "normal" and self.connectance == 1:
            # A sum of normal entries is normal, so the entries themselves are never needed.
            rng.standard_normal(out=out)
            if degree > 1:
                out *= np.sqrt(monomials.multiplicities(n, degree))
        else:
            height = max(1, _SLAB_ENTRIES // n**degree)
            for start in range(0, n, height):
                slab = DISTRIBUTIONS[self.distribution](rng, (min(height, n - start), n**degree))
                if self.connectance < 1:
                    slab *= rng.random(slab.shape) < self.connectance
                out[start : start + height] = fold(slab, n, degree)
        if not self.repeated_indices:
            out[:, monomials.multiplicities(n, degree) < math.factorial(degree)] = 0
            for species in monomials.factors(n, degree).T:
                out[species, np.arange(out.shape[1])] = 0
