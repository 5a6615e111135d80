"""Power series p(z) = c_1 z + c_2 z^2 + ..., of numbers and of matrices."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Complex, Float
from scipy import linalg

from ..._core.checks import as_array, require_choice

Coefficients = Sequence[float] | Literal["geometric", "exponential"]
Numbers = Complex[np.ndarray, "..."]
Matrices = Float[np.ndarray, "... n n"]


class Series(abc.ABC):
    """A power series with real coefficients and no constant term."""

    degree = 1  # how many peaks its real part can have, around an ellipse
    radius = np.inf  # of convergence

    @abc.abstractmethod
    def __call__(self, z: Numbers) -> Numbers:
        """The series of each number."""

    @abc.abstractmethod
    def of_matrix(self, Z: Matrices) -> Matrices:
        """The series of each matrix."""

    @abc.abstractmethod
    def first_reach(self, z: Numbers, level: float) -> Float[np.ndarray, "..."]:
        """The least u > 0 at which p(u z) diverges or has real part `level`; inf if none."""


@dataclass(frozen=True)
class Finite(Series):
    """A polynomial."""

    coefficients: tuple[float, ...]

    @property
    def degree(self) -> int:  # type: ignore[override]
        return len(self.coefficients)

    def __call__(self, z: Numbers) -> Numbers:
        return z * np.polyval(self.coefficients[::-1], z)

    def of_matrix(self, Z: Matrices) -> Matrices:
        total = self.coefficients[-1] * Z
        for coefficient in self.coefficients[-2::-1]:
            total = coefficient * Z + Z @ total
        return total

    def first_reach(self, z: Numbers, level: float) -> Float[np.ndarray, "..."]:
        powers = z[..., None] ** np.arange(1, self.degree + 1)
        return _first_root(powers.real * self.coefficients, level)


@dataclass(frozen=True)
class Geometric(Series):
    """z + z^2 + z^3 + ... = z / (1 - z)."""

    radius = 1.0

    def __call__(self, z: Numbers) -> Numbers:
        return z / (1 - z)

    def of_matrix(self, Z: Matrices) -> Matrices:
        return np.linalg.solve(np.eye(Z.shape[-1]) - Z, Z)

    def first_reach(self, z: Numbers, level: float) -> Float[np.ndarray, "..."]:
        terms = np.stack([(1 + 2 * level) * z.real, -(1 + level) * np.abs(z) ** 2], axis=-1)
        with np.errstate(divide="ignore"):
            return np.minimum(_first_root(terms, level), 1 / np.abs(z))


@dataclass(frozen=True)
class Exponential(Series):
    """z + z^2/2! + z^3/3! + ... = exp(z) - 1."""

    def __call__(self, z: Numbers) -> Numbers:
        return np.expm1(z)

    def of_matrix(self, Z: Matrices) -> Matrices:
        # The corner of this block's exponential is (exp(Z) - 1) / Z, free of cancellation.
        n, zero = Z.shape[-1], np.zeros_like(Z)
        return Z @ linalg.expm(np.block([[Z, zero + np.eye(n)], [zero, zero]]))[..., :n, n:]

    def first_reach(self, z: Numbers, level: float) -> Float[np.ndarray, "..."]:
        # exp(u a) cos(u b) has a peak in each turn: bisect the rise to the first high enough.
        a = np.where(z.real > 0, z.real, 1)
        b = np.maximum(np.abs(z.imag), 1e-20 * a)
        with np.errstate(all="ignore"):
            high = (np.log1p(level) + np.log1p((a / b) ** 2) / 2) / a
            turn = 2 * np.pi * np.ceil((high * b - np.arctan2(a, b)) / (2 * np.pi))
            low = np.where(turn > 0, (turn - np.pi / 2) / b, 0)
            high = np.where(turn > 0, (turn + np.arctan2(a, b)) / b, high)
            for _ in range(80):
                middle = (low + high) / 2
                reached = self(middle * (a + 1j * b)).real >= level
                low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(z.real > 0, high, np.inf)


def as_series(coefficients: Coefficients) -> Series:
    """The series with these coefficients c_1, c_2, ..., or of this name."""
    if isinstance(coefficients, str):
        named = {"geometric": Geometric(), "exponential": Exponential()}
        return named[require_choice("coefficients", coefficients, named)]
    values = as_array("coefficients", coefficients, 0)
    if values.ndim != 1 or not values.any():
        raise ValueError(
            "coefficients must be one sequence c_1, c_2, ... that is not all zero, such as "
            f"(1, -1), or 'geometric' or 'exponential'; got {coefficients!r}"
        )
    return Finite(tuple(np.trim_zeros(values, "b").tolist()))


def _first_root(terms: Float[np.ndarray, "... degree"], level: float) -> Float[np.ndarray, "..."]:
    """The least u > 0 at which terms[0] u + terms[1] u^2 + ... equals `level`, or inf."""
    # In 1/u the polynomial is monic, so a top term that vanishes does no harm.
    degree = terms.shape[-1]
    companion = np.tile(np.eye(degree, k=-1), (*terms.shape[:-1], 1, 1))
    companion[..., 0, :] = terms / level
    inverse = np.linalg.eigvals(companion)
    with np.errstate(divide="ignore"):
        return 1 / np.where((inverse.imag == 0) & (inverse.real > 0), inverse.real, 0).max(-1)
