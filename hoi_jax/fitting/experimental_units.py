"""Observations grouped into experimental units, and scaled so that all is near 1."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from .observations import Observations


@dataclass(frozen=True)
class ExperimentalUnits:
    """What one run of the model is compared with: a treatment's series, or a mean endpoint.

    Attributes:
        labels: Each unit's name.
        present: The species that were put into it.
        times: Since its first sample, times `rate`; the last is repeated as padding.
            None for endpoints.
        origins: The time of its first sample, in the data's units.
        rows: The data's rows, divided by `scale`.
        row_unit: The unit of each of `rows`.
        row_time: The index in `times` of each of `rows`.
        scale: Each species' typical abundance.
        rate: A typical per-capita growth rate.
        notes: What was assumed or left out on the way.
    """

    labels: tuple[str, ...]
    present: Bool[np.ndarray, "units species"]
    times: Float[np.ndarray, "units times"] | None
    origins: Float[np.ndarray, " units"]
    rows: Float[np.ndarray, "rows species"]
    row_unit: Int[np.ndarray, " rows"]
    row_time: Int[np.ndarray, " rows"]
    scale: Float[np.ndarray, " species"]
    rate: float
    notes: tuple[str, ...]

    @property
    def limit(self) -> Float[np.ndarray, " species"]:
        """The detection limit: half the least abundance at which each species was seen."""
        return np.where(self.rows > 0, self.rows, np.inf).min(axis=0) / 2

    def means(self) -> Float[np.ndarray, "units times species"]:
        """The mean of the replicates, NaN where nothing was measured."""
        return self._mean_of(self.rows)

    def standard_errors(self) -> Float[np.ndarray, "units times species"]:
        """The standard errors of `means`, 0 without replicates."""
        deviations = self.rows - self.means()[self.row_unit, self.row_time]
        count = self._sum_of(~np.isnan(self.rows))
        return np.sqrt(np.nan_to_num(self._mean_of(deviations**2)) / np.maximum(count - 1, 1))

    def filled(self) -> Float[np.ndarray, "units times species"]:
        """A series' `means` with gaps interpolated in logs, and zeros at the detection limit."""
        assert self.times is not None
        means, limit = self.means(), self.limit
        filled = np.zeros_like(means)
        for c, i in np.argwhere(self.present):
            known = ~np.isnan(means[c, :, i])
            if known.any():
                logs = np.log(np.maximum(means[c, known, i], limit[i]))
                filled[c, :, i] = np.exp(np.interp(self.times[c], self.times[c, known], logs))
            else:
                filled[c, :, i] = limit[i]
        return filled

    def _sum_of(self, values: np.ndarray) -> np.ndarray:
        total = np.zeros((len(self.labels), self.row_time.max() + 1, len(self.scale)))
        np.add.at(total, (self.row_unit, self.row_time), values)
        return total

    def _mean_of(self, values: np.ndarray) -> np.ndarray:
        count = self._sum_of(~np.isnan(values))
        return self._sum_of(np.nan_to_num(values)) / np.where(count > 0, count, np.nan)


def arrange(data: Observations) -> ExperimentalUnits:
    """Group the rows of `data` into experimental units, and choose the scales."""
    x = np.asarray(data.abundances, dtype=float)
    species = np.array(data.species, dtype=object)
    names, treatment = _in_order_of_appearance(np.asarray(data.treatments).astype(str))
    present = _present(data, treatment)
    notes = []

    keep = present.any(axis=1) & ~np.isnan(np.where(present, x, np.nan)).all(axis=1)
    if not keep.all():
        notes.append(f"Left out {(~keep).sum()} rows with no species present and measured.")
    if data.times is not None:
        lengths = np.array(
            [np.unique(data.times[keep & (treatment == c)]).size for c in range(len(names))]
        )
        if (lengths == 1).any():
            notes.append(f"Left out treatments sampled only once: {listed(names[lengths == 1])}.")
        keep &= lengths[treatment] > 1
        if not keep.any():
            raise ValueError(
                "No treatment was sampled at two different times, so there is no series to fit. "
                "If these are final abundances, read them without a time column."
            )
    if (unseen := ~(x[keep] > 0).any(axis=0)).any():
        raise ValueError(
            f"Nothing can be fitted for {listed(species[unseen])}: never seen at an abundance "
            "above 0. Leave such species out of the observations."
        )
    if blanks := (np.isnan(x) & ~present)[keep].sum():
        notes.append(f"Took {blanks} blanks as absent: their treatment never shows the species.")

    x, present = np.where(present, x, np.nan)[keep], present[keep]
    scale = np.sqrt(np.nanmean(np.where(x > 0, x, np.nan) ** 2, axis=0))
    if data.times is None:
        return _endpoints(x / scale, present, species, scale, notes)
    labels = names[treatment[keep]]
    return _series(x / scale, present, labels, np.asarray(data.times, float)[keep], scale, notes)


def listed(names: np.ndarray | list[str], most: int = 5) -> str:
    """The first few names, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def _in_order_of_appearance(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values (or rows), and each one's index among them."""
    _, first, inverse = np.unique(values, axis=0, return_index=True, return_inverse=True)
    return values[np.sort(first)], np.argsort(np.argsort(first))[inverse.ravel()]


def _present(data: Observations, treatment: np.ndarray) -> Bool[np.ndarray, "rows species"]:
    """What each row's unit held: all that was introduced, or seen in its treatment."""
    held = np.asarray(data.abundances) > 0
    if data.introduced is not None:
        held = held | data.introduced
        if data.times is None:
            return held
    anywhere = np.zeros((treatment.max() + 1, held.shape[1]), dtype=bool)
    np.logical_or.at(anywhere, treatment, held)
    return anywhere[treatment]


def _endpoints(
    rows: np.ndarray, present: np.ndarray, species: np.ndarray, scale: np.ndarray, notes: list[str]
) -> ExperimentalUnits:
    sets, unit = _in_order_of_appearance(present)
    mixed = sum(
        ((rows[unit == c] > 0).any(axis=0) & (rows[unit == c] == 0).any(axis=0)).any()
        for c in range(len(sets))
    )
    if mixed:
        notes.append(
            f"In {mixed} of {len(sets)} communities the replicates differ in who survived. "
            "They are compared with one end state, which misleads if there are really several."
        )
    return ExperimentalUnits(
        labels=tuple("+".join(species[members]) for members in sets),
        present=sets,
        times=None,
        origins=np.zeros(len(sets)),
        rows=rows,
        row_unit=unit,
        row_time=np.zeros_like(unit),
        scale=scale,
        rate=1.0,
        notes=tuple(notes),
    )


def _series(
    rows: np.ndarray,
    present: np.ndarray,
    treatments: np.ndarray,
    times: np.ndarray,
    scale: np.ndarray,
    notes: list[str],
) -> ExperimentalUnits:
    labels, unit = _in_order_of_appearance(treatments)
    row_time = np.zeros_like(unit)
    grids, slopes, late = [], [], []
    for c, label in enumerate(labels):
        mine = unit == c
        grid, first, row_time[mine] = np.unique(times[mine], return_index=True, return_inverse=True)
        grids.append(grid)
        for series in rows[mine][first].T:
            seen = series > 0
            slopes.append(np.diff(np.log(series[seen])) / np.diff(grid[seen]))
            if series[0] == 0 and seen.any():
                late.append(label)
    if late:
        notes.append(
            f"In {listed(list(dict.fromkeys(late)))} a species starts at 0 and appears later. It "
            "is taken as there all along, undetected; if it was added, start a new treatment then."
        )
    slope = np.concatenate(slopes)
    length = max(map(len, grids))
    padded = np.array([np.pad(grid, (0, length - len(grid)), mode="edge") for grid in grids])
    elapsed = padded - padded[:, :1]
    rate = float(np.sqrt(np.mean(slope**2)) if slope.any() else 1 / elapsed.max())
    return ExperimentalUnits(
        labels=tuple(map(str, labels)),
        present=present[np.unique(unit, return_index=True)[1]],
        times=elapsed * rate,
        origins=padded[:, 0],
        rows=rows,
        row_unit=unit,
        row_time=row_time,
        scale=scale,
        rate=rate,
        notes=tuple(notes),
    )
