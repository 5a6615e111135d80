"""One data set and one family of models, as the numbers that the optimiser works on."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Bool, Float, Int

from ..solvers.roots.stability import Numbers
from .experimental_units import ExperimentalUnits, listed
from .predictors import INOCULUM, Endpoints, Predictor, Series
from .terms import Terms


class Problem:
    """Everything here is scaled so that abundances and rates are near 1, unless it says otherwise.

    Attributes:
        notes: Assumptions and warnings, to which each stage of the fit adds.
        knows_rates: Whether the data or the user say how fast each species grows.
        conversion: What turns scaled coefficients into the data's units.
        held: The coefficients that are not fitted, in the data's units; NaN for the rest.
        bounds: Each coefficient's lower and upper bound.
        where: The experimental unit, time and species of each measurement.
        measured: The measurements.
        censored: Which are under the detection limit.
        target: The measurements, or their limits, on the scale on which errors are measured.
        limit: Each species' detection limit, or 0.
        floor: For each species, the abundance under which differences are no error.
        x0: Where each unit starts, before any fitting.
        unknown: The starts that no first sample gives, and that are therefore always fitted.
    """

    def __init__(
        self,
        units: ExperimentalUnits,
        terms: Terms,
        held: Float[np.ndarray, "species monomials"],
        bounds: Float[np.ndarray, "2 species monomials"],
        *,
        logs: bool,
        fit_starts: bool,
    ) -> None:
        self.terms, self.logs, self.notes = terms, logs, list(units.notes)
        self.is_series, self.fit_starts = units.times is not None, fit_starts
        self.held, self._given_bounds = held.copy(), bounds
        self.knows_rates = self.is_series or bool(np.nan_to_num(held).any(axis=1).all())
        self.units = units if self.is_series else self._set_time_scale(units, bounds)
        self.conversion = self.units.rate / terms.features(units.scale)
        self.free, self.bounds = np.isnan(self.held), bounds / self.conversion

        values = units.means()
        if self.is_series:
            self.x0 = units.filled()[:, 0] * [line.there[0] for line in units.timelines]
            self.unknown = (self.x0 > 0) & ~(values[:, 0] > 0)
            row, species = np.nonzero(~np.isnan(units.rows))
            self.where: tuple[np.ndarray, ...] = (units.row_unit[row], units.row_time[row], species)
            self.measured = units.rows[row, species]
        else:
            self.x0, self.unknown = INOCULUM * units.present, np.zeros_like(units.present)
            self.where = np.nonzero(~np.isnan(values))
            self.measured = values[self.where]

        limit, self.floor = self._detection_limits()
        self.limit = limit
        self.censored = (self.measured == 0) & (limit[self.where[2]] > 0)
        self.target = self.transform(np.where(self.censored, limit[self.where[2]], self.measured))

    def transform(self, x: Float[np.ndarray, " measurement"]) -> Float[np.ndarray, " measurement"]:
        """Abundances, on the scale on which errors are measured."""
        return np.log(x) if self.logs else x

    def detectable(self, x: Float[np.ndarray, " measurement"]) -> Float[np.ndarray, " measurement"]:
        """Abundances at `where`, floored at the detection limit and transformed, for scoring."""
        return self.transform(np.maximum(x, self.floor[self.where[2]]))

    def as_params(self, theta: np.ndarray, starts: np.ndarray | float = 0) -> np.ndarray:
        """A parameter vector, from its parts for the coefficients and for a series' starts."""
        if not self.is_series:
            return theta.flatten()
        return np.append(theta, np.full(self.x0.shape, starts, theta.dtype))

    def theta(self, params: Numbers) -> Float[np.ndarray, "... species monomials"]:
        """The coefficients' part of parameter vectors."""
        shape = params.shape[:-1] + self.free.shape
        return np.asarray(params)[..., : self.free.size].reshape(shape)

    def coefficients(self, theta: np.ndarray) -> Float[np.ndarray, "... species monomials"]:
        """The coefficients in the data's units."""
        return np.where(self.free, np.clip(theta * self.conversion, *self._given_bounds), self.held)

    def starts(self, params: Numbers) -> Float[np.ndarray, "units species"]:
        """The starting abundances, with those that are fitted."""
        if not self.is_series:
            return self.x0
        return self.x0 * np.exp(params[self.free.size :].reshape(self.x0.shape))

    def free_up_to(self, order: int) -> Bool[np.ndarray, "species monomials"]:
        """The coefficients that a fit of that order may change."""
        return self.free & (self.terms.orders <= order)

    def loose(self, used: Bool[np.ndarray, " units"]) -> Bool[np.ndarray, "units species"]:
        """The starts that a fit to the units `used` may change.

        A held-out series is predicted from its first sample, so a fold's model is trained from
        first samples too, whatever the fit to all the data does.
        """
        every = self.is_series and self.fit_starts and used.all()
        return (self.x0 > 0) if every else self.unknown & used[:, None]

    def counted(self, used: Bool[np.ndarray, " units"]) -> Bool[np.ndarray, " measurement"]:
        """The measurements of the units `used`, but for those that are taken as the start."""
        unit, time, species = self.where
        return used[unit] & ((time > 0) | self.loose(used)[unit, species] | (not self.is_series))

    @functools.cached_property
    def anchors(self) -> Bool[np.ndarray, " measurement"]:
        """Those that give an unknown start: the species' samples up to its first detection."""
        unit, time, species = self.where
        detected = np.full(self.x0.shape, np.inf)
        np.minimum.at(detected, (unit, species), np.where(self.measured > 0, time, np.inf))
        last = np.where(self.unknown & np.isfinite(detected), detected, -1)
        return time <= last[unit, species]

    @functools.cached_property
    def scored(self) -> Bool[np.ndarray, " measurement"]:
        """Those that test a prediction, because they have no part in its start."""
        return ((self.where[1] > 0) | (not self.is_series)) & ~self.anchors

    @functools.cached_property
    def logistic(self) -> Float[np.ndarray, "species monomials"]:
        """Species that grow logistically and do not interact, as far as the constraints allow.

        Among endpoints, one that cannot live alone is fed by those that can, enough to rest near
        its typical abundance. Otherwise it would be extinct, and its row could not be fitted.
        """
        limited = np.diagonal(self.free[:, 1:]).astype(float)
        theta = -(self.terms.own * limited[:, None])
        theta[:, 0] = limited
        held, present = self.held / self.conversion, self.units.present
        for i in () if self.is_series else np.flatnonzero(held[:, 0] < 0):
            food = (held[:, 0] > 0) & (self.bounds[1, i, 1 : len(held) + 1] > 0)
            food &= self.free[i, 1 : len(held) + 1] & present[present[:, i]].any(axis=0)
            together = (present[present[:, i]] & food).sum(axis=1)
            if food.any():
                theta[i, 1 + np.flatnonzero(food)] = (1 - held[i, 0]) / together[
                    together > 0
                ].mean()
        return np.where(self.free, np.clip(theta, *self.bounds), held)

    @functools.cached_property
    def groups(self) -> Int[np.ndarray, " parameter"]:
        """The order of each parameter that the ridge acts on, and 0 for the others."""
        return self.as_params(np.where(self.terms.own, 0, self.terms.orders))

    @functools.cached_property
    def predictor(self) -> Predictor:
        """The pure functions that the optimiser differentiates."""
        unit, time, species = self.where
        shared = (np.array(self.logs), self.x0, self.free.shape, self.terms.order)
        if not self.is_series:
            floored = self.logs & ~self.censored
            floor = np.minimum(self.detectable(np.zeros(len(unit))), self.target)
            each = np.arange(len(self.x0))
            return Endpoints((unit, species), each, *shared, np.where(floored, floor, -np.inf))
        lines = self.units.timelines
        lengths = [len(line.times) for line in lines]
        samples = [
            start + line.samples
            for start, line in zip(np.cumsum([0, *lengths[:-1]]), lines, strict=True)
        ]
        first = np.cumsum([0, *map(len, samples)])
        return Series(
            (np.concatenate(samples)[first[unit] + time], species),
            np.repeat(np.arange(len(lines)), lengths),
            *shared,
            np.concatenate([np.diff(line.times, prepend=0) for line in lines]),
            np.concatenate([line.factor for line in lines]),
            np.concatenate([line.added for line in lines]),
        )

    def _detection_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Each species' limit, which is 0 if its zeros are exact, and its floor for scoring."""
        units, species = self.units, np.array(self.terms.species)
        given, least = ~np.isnan(units.limit), units.least
        zeros = np.bincount(self.where[2], self.measured == 0, len(species)) > 0
        if self.logs and (exact := zeros & (units.limit == 0)).any():
            raise ValueError(
                f"With a detection limit of 0 the zeros of {listed(species[exact])} are exact, and "
                "have no log. Give a positive limit, or use errors='linear'."
            )
        # The least value seen is the surest bound on the limit. Among endpoints it is often an
        # ordinary abundance, though, and a zero an extinction.
        assumed = least if self.is_series else least / 2 * self.logs
        limit = np.where(given, units.limit, assumed * zeros)
        if (guessed := ~given & (limit > 0)).any():
            notes = "the least" if self.is_series else "half the least"
            self.notes.append(
                f"Zeros of {listed(species[guessed])} are taken to mean less than {notes} "
                "abundance at which the species was seen. Give `detection_limit` if you know it."
            )
        return limit, np.where(limit > 0, limit, least / 2 * self.logs)

    def _set_time_scale(
        self, units: ExperimentalUnits, bounds: Float[np.ndarray, "2 species monomials"]
    ) -> ExperimentalUnits:
        """Endpoints are the same if a row is multiplied by a number, so hold one entry in each."""
        sizes = np.abs(np.nan_to_num(self.held)) * self.terms.features(units.scale)
        lower, upper = rates = bounds[:, :, 0]
        known = sizes if sizes.any() else np.abs(np.where(np.isfinite(rates), rates, 0))
        rate = float(np.median(known[known > 0])) if known.any() else 1.0
        open_ = np.isnan(self.held[:, 0]) & ~sizes.any(axis=1)
        alone = units.means()[units.present.sum(axis=1) == 1, 0]
        negative = (upper <= 0) | ((alone == 0).any(axis=0) & (lower < 0))
        self.held[open_, 0] = np.clip(np.where(negative, -rate, rate), lower, upper)[open_]
        if open_.any():
            self.notes.append(
                f"Growth rates are not identifiable from endpoints: they are set to {rate:g} "
                "(negative for a species that died out alone, and within any bounds), and only "
                "each row's ratios are fitted. Time scales and eigenvalues are arbitrary, and "
                "stability and invasion may depend on the true rates. Give measured ones in "
                "`fixed`."
            )
        unsure = open_ & np.isnan(alone).all(axis=0) & (lower < 0) & (upper > 0)
        if unsure.any():
            names = np.array(self.terms.species)[unsure]
            self.notes.append(
                f"Never grown alone, and assumed able to live alone: {listed(names, 30)}. For a "
                "consumer that is wrong, and reverses every sign in its row. Give the sign of "
                f"its growth rate, as in bounds={{{str(names[-1])!r}: 'negative'}}."
            )
        return dataclasses.replace(units, rate=rate)
