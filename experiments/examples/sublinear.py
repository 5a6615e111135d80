import numpy as np

import hoi_jax as hoi


class Sublinear(hoi.Model):
    a: np.ndarray  # a positive entry competes
    k: float
    n_species = property(lambda self: len(self.a))

    def growth(self, x):
        return x ** (self.k - 1) - self.a @ x


def sublinear(rng, n_species, mu, sigma, k=0.75):
    a = rng.normal(mu, sigma, (n_species, n_species))
    np.fill_diagonal(a, 0)
    return Sublinear(a, k)
