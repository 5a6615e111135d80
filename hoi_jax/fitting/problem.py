"""One data set and one family of models, as the numbers that the optimiser works on."""

import dataclasses
import functools
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from .experimental_units import ExperimentalUnits, listed
from .predictors import INOCULUM, Endpoints, Predictor, Series
from .terms import Terms

_TINY = 1e-30  # keeps the log of a species that the model loses finite


class Problem:
    """Everything here is scaled so that abundances and rates are near 1, unless it says otherwise.

    Attributes:
        conversion: What turns scaled coefficients into the data's units.
        held: The coefficients that are not fitted, in the data's units; NaN for the rest.
        where: The unit, time and species of each measurement.
        x0: Where each unit starts, before any fitting.
        loose: The unit and species of each start that is fitted.
    """

    def __init__(
        self,
        units: ExperimentalUnits,
        terms: Terms,
        held: Float[np.ndarray, "species monomials"],
        *,
        logs: bool,
        fit_starts: bool,
    ) -> None:
        self.terms, self.logs, self.notes = terms, logs, list(units.notes)
        self.held = held.copy()
        self.units = self._set_time_scale(units) if units.times is None else units
        self.conversion = self.units.rate / terms.features(units.scale)
        self.free = np.isnan(self.held)

        values = units.means()
        if units.times is None:
            self.x0, loose = INOCULUM * units.present, np.zeros_like(units.present)
            self.where = np.nonzero(~np.isnan(values))
            self.measured = values[self.where]
        else:
            self.x0 = units.filled()[:, 0]
            loose = units.present & (fit_starts | ~(values[:, 0] > 0))
            given = (units.row_time == 0)[:, None] & ~loose[units.row_unit]
            row, species = np.nonzero(~np.isnan(units.rows) & ~given)
            self.where = (units.row_unit[row], units.row_time[row], species)
            self.measured = units.rows[row, species]
        self.loose = np.nonzero(loose)

        has_zeros = (units.rows == 0).any(axis=0)
        self.offset = np.where(has_zeros, units.limit, _TINY)[self.where[2]]
        self.target = self.transform(self.measured)
        if logs and has_zeros.any():
            self.notes.append(
                f"Zeros of {listed(np.array(terms.species)[has_zeros])} have no log, so half the "
                "species' least positive abundance is added to data and model alike."
            )

    def transform(self, x: Float[np.ndarray, " measurement"]) -> Float[np.ndarray, " measurement"]:
        """Abundances at `where`, on the scale on which errors are measured."""
        return np.log(x + self.offset) if self.logs else x

    def as_params(self, theta: np.ndarray, starts: float = 0) -> np.ndarray:
        """A parameter vector, from its part for the coefficients and one value for all starts."""
        return np.concatenate([theta.ravel(), np.full(len(self.loose[0]), starts, theta.dtype)])

    def theta(self, params: np.ndarray) -> np.ndarray:
        """The coefficients' part of parameter vectors."""
        return params[..., : self.free.size].reshape(params.shape[:-1] + self.free.shape)

    def coefficients(self, params: np.ndarray) -> Float[np.ndarray, "... species monomials"]:
        """The coefficients in the data's units."""
        return np.where(self.free, self.theta(params) * self.conversion, self.held)

    def starts(self, params: np.ndarray) -> Float[np.ndarray, "units species"]:
        """The starting abundances, with those that are fitted."""
        x0 = self.x0.copy()
        x0[self.loose] *= np.exp(params[self.free.size :])
        return x0

    def free_up_to(self, order: int) -> Bool[np.ndarray, "species monomials"]:
        """The coefficients that a fit of that order may change."""
        return self.free & (self.terms.orders <= order)

    @functools.cached_property
    def logistic(self) -> Float[np.ndarray, "species monomials"]:
        """Species that grow logistically and do not interact, as far as `held` allows."""
        limited = np.diagonal(self.free[:, 1:]).astype(float)
        theta = -(self.terms.own * limited[:, None])
        theta[:, 0] = limited
        return np.where(self.free, theta, self.held / self.conversion)

    @functools.cached_property
    def groups(self) -> Int[np.ndarray, " parameter"]:
        """The order of each parameter that the ridge acts on, and 0 for the others."""
        return self.as_params(np.where(self.terms.own, 0, self.terms.orders))

    def predictor(self) -> Predictor:
        """The pure functions that the optimiser differentiates."""
        shared: tuple[Any, Any, Any, Any] = (self.where, self.offset, np.array(self.logs), self.x0)
        form = (self.free.shape, self.terms.order)
        if self.units.times is None:
            return Endpoints(*shared, *form)
        # Ample for a model whose rates resemble the data's; a stiffer trial model is given up.
        max_steps = 4 ** int(np.ceil(np.log(300 + 30 * self.units.times.max()) / np.log(4)))
        return Series(*shared, *form, self.units.times, self.loose, max_steps)

    def _set_time_scale(self, units: ExperimentalUnits) -> ExperimentalUnits:
        """Endpoints are the same if a row is multiplied by a number, so hold one entry in each."""
        sizes = np.abs(np.nan_to_num(self.held)) * self.terms.features(units.scale)
        rate = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        open_ = np.isnan(self.held[:, 0]) & ~sizes.any(axis=1)
        alone = units.present.sum(axis=1) == 1
        dies = (units.means()[alone, 0] == 0).any(axis=0)
        self.held[open_, 0] = np.where(dies, -rate, rate)[open_]
        if open_.any():
            self.notes.append(
                f"Growth rates are not identifiable from endpoints: they are set to {rate:g} "
                "(negative for a species that died out alone), and only each row's ratios are "
                "fitted. Time scales and eigenvalues are arbitrary, and stability and invasion "
                "may depend on the true rates. Give measured ones in `fixed`."
            )
        return dataclasses.replace(units, rate=rate)
