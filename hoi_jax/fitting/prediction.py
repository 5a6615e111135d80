"""What a fitted model says of communities that the user chooses, with intervals."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from .._core.checks import as_array, require_choice, require_entries, require_number
from .._core.labels import match_labels
from .._core.results import Result, array
from .._core.status import Status
from ..engine import Engine
from ..models.pulses import Pulses
from .arguments import as_dilutions
from .bootstrap import Refits
from .experimental_units import listed
from .forecasts import run
from .notes import wrapped
from .predictors import INOCULUM
from .problem import Problem
from .timelines import Dilutions

if TYPE_CHECKING:
    import xarray as xr

Community = str | Sequence[str] | Mapping[str, float]
Communities = Community | Iterable[Community] | ArrayLike

_COMMUNITIES_SHOWN = 10


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Prediction(Result):
    """What `Fit.predict` returns, in the data's units.

    The intervals are for the model's abundances, from the uncertainty of its coefficients. They
    leave out the noise of a new measurement, and assume that the model has the right form.

    Attributes:
        communities: Their names.
        x0: Where each starts.
        x: The abundances at rest, shape (communities, N), or at `times`, shape
            (communities, T, N). NaN where the run diverged or failed.
        low: The lower end of the 95% interval of `x`; NaN after a regression.
        high: Its upper end.
        times: Since the start, or None.
        status: How each community's run ended.
        failed: The share of the refitted models that diverged or failed in it. Each counts as
            beyond both ends of the interval.
        notes: Warnings, in words.
    """

    communities: tuple[str, ...]
    x0: Float[np.ndarray, "community n"] = array("community", "species")
    x: Float[np.ndarray, "community *time n"]
    low: Float[np.ndarray, "community *time n"]
    high: Float[np.ndarray, "community *time n"]
    times: Float[np.ndarray, " time"] | None = array("time")
    status: Int[np.ndarray, " community"] = array("community")
    failed: Float[np.ndarray, " community"] = array("community")
    notes: tuple[str, ...]

    def to_xarray(self) -> "xr.Dataset":
        """The arrays, by community, time and species."""
        dims = ("community", *(() if self.times is None else ["time"]), "species")
        arrays = {name: (dims, getattr(self, name)) for name in ("x", "low", "high")}
        dataset = super().to_xarray().assign(arrays).assign_coords(community=list(self.communities))
        return dataset.assign_attrs(notes="\n".join(self.notes))

    def _summary(self) -> dict[str, str]:
        assert self.species is not None
        lines = {"status": super()._summary()["status"]} if self.times is None else {}
        when = "at rest" if self.times is None else f"at time {self.times[-1]:g}"
        lines["shown"] = f"abundances {when}, with 95% intervals"
        ends = np.stack([self.x, self.low, self.high], axis=-1)
        ends = ends if self.times is None else ends[:, -1]
        for k, name in enumerate(self.communities[:_COMMUNITIES_SHOWN]):
            lines[f"{k + 1}. {name}"] = ", ".join(
                f"{species} {x:.3g}" + ("" if np.isnan(low) else f" ({low:.3g} to {high:.3g})")
                for species, start, (x, low, high) in zip(
                    self.species, self.x0[k], ends[k], strict=True
                )
                if start > 0 or x > 0
            )
        if len(self.communities) > _COMMUNITIES_SHOWN:
            lines["..."] = f"{len(self.communities) - _COMMUNITIES_SHOWN} more"
        return lines | {f"note {k}": note for k, note in enumerate(self.notes, start=1)}

    def __repr__(self) -> str:
        return wrapped(super().__repr__(), self._summary())


@dataclass(frozen=True)
class Forecaster:
    """What a `Fit` keeps in order to predict, on the problem's scales.

    Attributes:
        unidentified: The coefficients that the data do not determine.
        tuned: Whether the ridge was chosen from the data, and so says how large those might be.
    """

    problem: Problem
    theta: Float[np.ndarray, "species monomials"]
    refits: Refits | None
    unidentified: Bool[np.ndarray, "species monomials"]
    tuned: bool

    def predict(
        self,
        communities: Communities,
        times: ArrayLike | None,
        pulses: Pulses | None,
        engine: Engine | None,
    ) -> Prediction:
        """See `Fit.predict`."""
        units, terms = self.problem.units, self.problem.terms
        x0, when = self._starts(communities), self._times(times, pulses)
        present, dilutions = x0 > 0, None
        if pulses is not None:
            at, factor, added = as_dilutions(pulses, terms.species)
            dilutions = Dilutions(at * units.rate, factor, added / units.scale)
            present = present | (added > 0).any(axis=0)

        refits = self.theta[None][:0] if self.refits is None else self.refits.thetas
        thetas = np.concatenate([self.theta[None], refits])
        worked = np.isfinite(thetas).all(axis=(1, 2))
        grid = None if when is None else when * units.rate
        out = run(thetas[worked, None], terms.order, x0 / units.scale, grid, dilutions, engine)
        found = out.x if out.trajectory is None else out.trajectory
        x = np.full((len(thetas), *found.shape[1:]), np.nan)
        x[worked] = found * units.scale
        failed = np.isnan(x[1:]).any(axis=tuple(range(2, x.ndim))).sum(axis=0) / max(len(refits), 1)

        low, high = np.full((2, *x[0].shape), np.nan)
        unknown = np.array([self._needs_unidentified_terms(members) for members in present])
        if self.refits is not None:
            low, high = self.refits.interval(x[0], x[1:])
            if not self.tuned:
                low[unknown], high[unknown] = 0, np.inf
            there = present if when is None else present[:, None]
            low, high = np.where(there, np.maximum(low, 0), 0), np.where(there, high, 0)
        names = np.array(["+".join(np.array(terms.species)[members]) for members in x0 > 0])
        return Prediction(
            species=terms.species,
            communities=tuple(names.tolist()),
            x0=x0,
            x=x[0],
            low=low,
            high=high,
            times=when,
            status=out.status[0],
            failed=failed,
            notes=self._notes(names, x[0], out.status[0], failed, unknown, at_rest=when is None),
        )

    def _times(self, times: ArrayLike | None, pulses: Pulses | None) -> np.ndarray | None:
        if times is None:
            if pulses is not None:
                raise ValueError("A community that is pulsed has no state of rest; give `times`")
            return None
        if not self.problem.knows_rates:
            raise ValueError(
                "Endpoints do not say how fast anything grows, so only end states can be "
                "predicted. Leave out `times`, or fit with every growth rate in `fixed`."
            )
        when = np.atleast_1d(as_array("times", times, 0))
        if when.ndim != 1 or not when.size:
            raise ValueError(f"times must be a list, such as [0, 24, 48]; got shape {when.shape}")
        rising = np.append(when[0] >= 0, np.diff(when) > 0)
        require_entries("times", when, rising, 1, "increasing from 0 or more")
        return when

    def _starts(self, communities: Any) -> Float[np.ndarray, "community species"]:
        """Starting abundances in the data's units, from any of the ways to name communities."""
        species, x0 = self.problem.terms.species, self.problem.x0
        usual = np.ma.median(np.ma.masked_equal(x0, 0), axis=0).filled(INOCULUM)
        usual = usual * self.problem.units.scale
        _, (communities,) = match_labels(species, {}, {"communities": communities})
        if isinstance(communities, str | Mapping):
            communities = [communities]
        if not isinstance(communities, Iterable) or not (given := list(communities)):
            raise ValueError(f"communities must be a list, such as [{'+'.join(species[:2])!r}]")
        if np.isscalar(given[0]) and not isinstance(given[0], str):
            given = [given]
        starts = np.array([_start(one, species, usual) for one in given])
        if not (filled := (starts > 0).any(axis=1)).all():
            raise ValueError(f"Community {filled.argmin()} has no species")
        return starts

    def _needs_unidentified_terms(self, members: Bool[np.ndarray, " species"]) -> bool:
        measured = (self.problem.units.present == members).all(axis=1).any()
        return not measured and (self.problem.terms.involved(members) & self.unidentified).any()

    def _notes(
        self,
        names: np.ndarray,
        x: np.ndarray,
        status: np.ndarray,
        failed: np.ndarray,
        unknown: np.ndarray,
        at_rest: bool,
    ) -> tuple[str, ...]:
        broken = np.isnan(x).reshape(len(x), -1).any(axis=1)
        restless = (status != Status.CONVERGED) & ~broken & at_rest
        guess = "as large as those that they do" if self.tuned else "of any size"
        cases = [
            (broken, "The fitted model diverges or fails in {}."),
            (restless, "The fitted model never comes to rest in {}; x is where the run stopped."),
            (failed > 0, "Some refitted models diverge or fail in {}, which widens the intervals."),
            (
                unknown,
                "Predictions for {} rest on terms that the data do not identify."
                + f" The intervals take those to be {guess}." * (self.refits is not None),
            ),
        ]
        notes = [text.format(listed(names[which])) for which, text in cases if which.any()]
        if self.refits is None:
            notes.append("A regression gives no intervals. Fit with method='dynamics'.")
        return tuple(notes)


def _start(community: Any, species: tuple[str, ...], usual: np.ndarray) -> np.ndarray:
    def place(name: str) -> int:
        return species.index(require_choice("A species in communities", name, species))

    start = np.zeros(len(species))
    if isinstance(community, str):
        community = [community] if community in species else map(str.strip, community.split("+"))
    if isinstance(community, Mapping):
        for name, value in community.items():
            start[place(name)] = require_number(f"The start of {name}", value, at_least=0)
        return start
    _, (community,) = match_labels(species, {}, {"A community": community})
    entries = list(community) if isinstance(community, Iterable) else [community]
    if all(isinstance(entry, str) for entry in entries):
        places = list(map(place, entries))
        start[places] = usual[places]
        return start
    if len(entries) != len(species):
        raise ValueError(
            f"A community must be names of species, or {len(species)} starting abundances or "
            f"flags, one for each; got {community!r}"
        )
    if np.asarray(entries).dtype == bool:
        return usual * entries
    start = as_array("A community's start", entries, 1)
    require_entries("A community's start", start, start >= 0, 1, "at least 0")
    return start
