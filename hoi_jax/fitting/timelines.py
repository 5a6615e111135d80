"""When each series was sampled and diluted."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

_SAME_TIME = 1e-9  # of a series' length: 3 * 0.1 must not fall after the sample at 0.3


class Dilutions(NamedTuple):
    """At each of `times`, x becomes factor * x + added."""

    times: Float[np.ndarray, " pulse"]
    factor: Float[np.ndarray, "pulse species"]
    added: Float[np.ndarray, "pulse species"]


class Timeline(NamedTuple):
    """One series' times of sampling or dilution. A sample comes before a dilution at its time.

    Attributes:
        times: Ascending, from the first sample to the last.
        factor: What abundances are multiplied by at each.
        added: What is then added.
        samples: The indices of those at which it was sampled.
        there: Which species can be there at each.
    """

    times: Float[np.ndarray, " event"]
    factor: Float[np.ndarray, "event species"]
    added: Float[np.ndarray, "event species"]
    samples: Int[np.ndarray, " sample"]
    there: Bool[np.ndarray, "event species"]

    @property
    def dilutions(self) -> Dilutions:
        """The events that change something."""
        changes = ((self.factor != 1) | (self.added > 0)).any(axis=1)
        return Dilutions(self.times[changes], self.factor[changes], self.added[changes])

    @property
    def log_dilution(self) -> Float[np.ndarray, "event species"]:
        """The log of the product of the factors before each event, leaving out those of 0."""
        logs = np.log(np.where(self.factor > 0, self.factor, 1))
        return np.cumsum(logs, axis=0) - logs

    def changes(
        self, x: Float[np.ndarray, " sample"], species: int
    ) -> tuple[
        Int[np.ndarray, " change"], Int[np.ndarray, " change"], Float[np.ndarray, " change"]
    ]:
        """Successive events at which a species was seen, and the growth of its log between them.

        A stretch in which it was added or removed altogether is left out.
        """
        events = self.samples[x > 0]
        growth = np.diff(np.log(x[x > 0]) - self.log_dilution[events, species])
        breaks = (self.added[:, species] > 0) | (self.factor[:, species] == 0)
        unbroken = np.diff((np.cumsum(breaks) - breaks)[events]) == 0
        return events[:-1][unbroken], events[1:][unbroken], growth[unbroken]


def timeline(
    sampled: Float[np.ndarray, " sample"],
    dilutions: Dilutions | None,
    present: Bool[np.ndarray, " species"],
    first_seen: Float[np.ndarray, " species"],
) -> Timeline:
    """Merge the sampling times with the dilutions that fall among them."""
    n = len(present)
    when, factors, additions = dilutions or (np.zeros(0), np.ones((0, n)), np.zeros((0, n)))
    nearest = sampled[np.abs(when[:, None] - sampled).argmin(axis=1)]
    when = np.where(np.abs(when - nearest) <= _SAME_TIME * np.ptp(sampled), nearest, when)
    inside = (sampled[0] <= when) & (when < sampled[-1])
    times = np.union1d(sampled, when[inside])
    factor, added = np.ones((len(times), n)), np.zeros((len(times), n))
    for at, times_by, plus in zip(when[inside], factors[inside], additions[inside], strict=True):
        event = np.searchsorted(times, at)
        factor[event], added[event] = factor[event] * times_by, added[event] * times_by + plus

    # A species that is added before it is first seen was not there at the start.
    first_added = np.where(added > 0, times[:, None], np.inf).min(axis=0)
    there = [present & (first_seen <= first_added)]
    for event in range(len(times) - 1):
        there.append((there[-1] & (factor[event] > 0)) | (added[event] > 0))
    return Timeline(times, factor, added, np.searchsorted(times, sampled), np.array(there))
