"""What `fit` returns, and the words in which it warns."""

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int

from .._core.results import Result, array
from .._core.status import Status, count_statuses
from ..models.lotka_volterra.model import LotkaVolterra
from .cross_validation import Scores, Split
from .experimental_units import listed
from .observations import Observations
from .problem import Problem

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fit(Result):
    """What `fit` returns. Print it: its `notes` say what the data could not settle.

    Errors are root mean squares: of logs, or of abundances over each species' typical one.
    What concerns held-out communities or the bootstrap is None if that was not run.

    Attributes:
        model: The fitted `LotkaVolterra`, of the order asked for, in the data's units.
        order: That order.
        data: The observations.
        status: CONVERGED, or UNDECIDED if the optimiser stopped short of a minimum.
        errors: "log" or "linear".
        rmse: The error on the data that were fitted.
        terms: A pandas table with a row for each coefficient: the species `affected`, those it
            is affected `by`, its `order`, `value`, the 95% interval `low` to `high`, and its
            `state`: "fitted", "fixed", "weak" or "unidentified".
        identified: Whether no term is weak or unidentified.
        notes: Assumptions and warnings, in words.
        treatments: The names of the series, or of the endpoints' communities.
        x0: Where each of them starts.
        observed: Their mean measured abundances at each one's successive sampling times.
        predicted: The model's abundances there.
        t0: When each series was first sampled; None for endpoints.
        sampled: Its sampling times since then, the last repeated as padding; None for endpoints.
        times: A fine grid of such times; None for endpoints.
        trajectory: The model's abundances on that grid; None for endpoints.
        restart_status: How each restart ended.
        held_out_error: For each order from 2 up, the mean error of a held-out community.
        baseline_error: The same, for predicting each species by its mean elsewhere.
        gains: By (order, lower order), the fall in held-out error, with its 95% interval.
        preferred_order: The highest order that clearly predicts better than the best below it.
        communities: The held-out communities' names.
        community_error: The error of each order on each.
        bootstrap: The refitted models that did not fail, as a batch for any verb.
        bootstrap_status: How each refit ended.
    """

    model: LotkaVolterra
    order: int
    data: Observations
    status: Status = array()
    errors: str
    rmse: float = array()
    terms: "pd.DataFrame"
    identified: bool = array()
    notes: tuple[str, ...]
    treatments: tuple[str, ...]
    x0: Float[np.ndarray, "treatment n"] = array("treatment", "species")
    observed: Float[np.ndarray, "treatment sample n"] = array("treatment", "sample", "species")
    predicted: Float[np.ndarray, "treatment sample n"] = array("treatment", "sample", "species")
    t0: Float[np.ndarray, " treatment"] | None = array("treatment")
    sampled: Float[np.ndarray, "treatment sample"] | None = array("treatment", "sample")
    times: Float[np.ndarray, " time"] | None = array("time")
    trajectory: Float[np.ndarray, "treatment time n"] | None = array("treatment", "time", "species")
    restart_status: Int[np.ndarray, " restart"] | None = array("restart", default=None)
    held_out_error: dict[int, float] | None = None
    baseline_error: float | None = array(default=None)
    gains: dict[tuple[int, int], tuple[float, float, float]] | None = None
    preferred_order: int | None = array(default=None)
    communities: tuple[str, ...] | None = None
    community_error: Float[np.ndarray, "order community"] | None = array(
        "order", "community", default=None
    )
    bootstrap: LotkaVolterra | None = None
    bootstrap_status: Int[np.ndarray, " resample"] | None = array("resample", default=None)

    def to_xarray(self) -> "xr.Dataset":
        """The arrays, and the columns of `terms` as `term_value` and so on."""
        dataset = super().to_xarray().assign_coords(treatment=list(self.treatments))
        if self.communities is not None:
            orders = np.arange(2, self.order + 1)
            dataset = dataset.assign_coords(order=orders, community=list(self.communities))
        for name, column in self.terms.items():
            dataset[f"term_{name}"] = ("term", np.array(column.tolist()))
        return dataset.assign_attrs(errors=self.errors, notes="\n".join(self.notes))

    def _summary(self) -> dict[str, str]:
        shared = super()._summary()
        kind = "communities' endpoints" if self.times is None else "time series"
        states = self.terms["state"].value_counts(sort=False)
        lines = {
            "species": shared["species"],
            "model": f"order {self.order}, fitted to {len(self.treatments)} {kind}",
            "status": shared["status"],
            "terms": ", ".join(f"{count} {state}" for state, count in states.items()),
            "rmse": f"{self.rmse:.3g} ({self.errors} errors)",
        }
        if self.restart_status is not None:
            lines["restarts"] = _counted(self.restart_status)
        if self.bootstrap_status is not None:
            lines["bootstrap"] = _counted(self.bootstrap_status)
        if self.held_out_error and self.communities:
            each = [f"order {order}: {error:.3g}" for order, error in self.held_out_error.items()]
            lines["held-out error"] = (
                f"{', '.join(each)}, species' means: {self.baseline_error:.3g} "
                f"({len(self.communities)} communities)"
            )
        for (order, over), (gain, low, high) in (self.gains or {}).items():
            lines[f"gain of {order} over {over}"] = f"{gain:.2g} (95%: {low:.2g} to {high:.2g})"
        if self.gains:
            lines["preferred order"] = str(self.preferred_order)
        return lines | {f"note {k}": note for k, note in enumerate(self.notes, start=1)}

    def __repr__(self) -> str:
        indent = " " * (max(map(len, self._summary())) + 4)
        lines = super().__repr__().split("\n")
        return "\n".join(textwrap.fill(line, 100, subsequent_indent=indent) for line in lines)


def _counted(status: np.ndarray) -> str:
    return ", ".join(f"{count} {word}" for word, count in count_statuses(status).items())


def term_table(
    problem: Problem,
    values: Float[np.ndarray, "species monomials"],
    resampled: Float[np.ndarray, "resample species monomials"] | None,
    unidentified: Bool[np.ndarray, "species monomials"],
    weak: Bool[np.ndarray, "species monomials"],
) -> "pd.DataFrame":
    """A row for each coefficient, by order. An unidentified one has no finite interval."""
    import pandas as pd

    low = high = np.full(values.shape, np.nan)
    if resampled is not None:
        low, high = np.quantile(resampled, [0.025, 0.975], axis=0)
        low, high = np.where(unidentified, -np.inf, low), np.where(unidentified, np.inf, high)
    states = [~problem.free, unidentified, weak], ["fixed", "unidentified", "weak"]
    columns: dict[str, Any] = {
        "affected": np.array(problem.terms.species)[:, None],
        "by": problem.terms.names,
        "order": problem.terms.orders,
        "value": values,
        "low": low,
        "high": high,
        "state": np.select(*states, default="fitted"),
    }
    table = pd.DataFrame({k: np.broadcast_to(v, values.shape).ravel() for k, v in columns.items()})
    return table.sort_values("order", kind="stable", ignore_index=True)


def identification_notes(table: "pd.DataFrame") -> list[str]:
    """Say which terms the data do not determine."""
    notes = []
    fitted = table[table["state"] != "fixed"]
    for state, words in [
        ("unidentified", "cannot identify {}: other values would fit as well"),
        ("weak", "barely constrain {}: their standard errors exceed a typical growth rate"),
    ]:
        counts = [
            f"{(rows['state'] == state).sum()} of {len(rows)} "
            + ("growth rates" if order == 1 else f"terms of order {order}")
            for order, rows in fitted.groupby("order")
            if (rows["state"] == state).any()
        ]
        if counts:
            notes.append(f"The data {words.format(' and '.join(counts))}.")
    if notes:
        fewer = ", set repeated_indices=False" if fitted["order"].max() > 2 else ""
        notes[-1] += (
            " Do not interpret those values; `terms` marks them. "
            f"Measure more communities{fewer} or fix some terms."
        )
    return notes


def held_out_notes(parts: Split, scores: Scores) -> list[str]:
    """Say what weakens the comparison."""
    notes = []
    if not parts.by_species:
        notes.append(
            "There are too few different sets of species, so whole treatments were held out: "
            "this tests new starting abundances, not new communities."
        )
    names = np.array(parts.names)
    for order, (broken, restless) in enumerate(zip(scores.broken, scores.restless, strict=True), 2):
        if broken.any():
            notes.append(
                f"Order {order} diverged or failed in {broken.sum()} held-out communities "
                f"({listed(names[broken])}), which count as the worst error seen."
            )
        if restless.any():
            notes.append(
                f"Order {order} never came to rest in {restless.sum()} held-out communities "
                f"({listed(names[restless])}), which are scored where the run stopped."
            )
    for order, errors in enumerate(scores.errors, 2):
        if errors.max() > 3 * scores.baseline.max():
            notes.append(
                f"Order {order} is far off for {names[errors.argmax()]} ({errors.max():.3g}), "
                f"which sways its held-out error; the median community has {np.median(errors):.3g}."
            )
    if scores.errors.mean(axis=1).min() >= scores.baseline.mean():
        notes.append("No order predicts held-out communities better than the species' means do.")
    return notes
