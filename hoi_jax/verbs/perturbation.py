"""The verbs `remove_species` and `add_species`."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from .._core.checks import require_number
from .._core.results import Result, array
from .._core.status import Status
from ..engine import Engine, Job, run_chunks
from ..ensembles.base import Ensemble
from ..ensembles.batch import as_ensemble
from ..models.immigration import Immigration
from ._arguments import as_rows, default_starts
from ._species import as_mask, as_masks, label
from .simulate import Simulation, simulate

if TYPE_CHECKING:
    import xarray as xr

_CASES_SHOWN = 20


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Perturbation(Result):
    """What `remove_species` and `add_species` return. Arrays start with the batch axes.

    Attributes:
        changed: The species removed or added in each case, shape (cases, N).
        before: The settled community that every case starts from, shape (..., N).
        before_status: How the run that settled it ended.
        x: The abundances at the end of each case, shape (..., cases, N); NaN if it diverged.
        survivors: Which species are there at the end.
        lost: The secondary extinctions: species that were not removed, would have persisted
            had nothing changed, and are gone. None are counted for a run that diverged.
        gained: The species that were added and have established.
        status: How each case's run ended.
    """

    changed: Bool[np.ndarray, "case n"] = array("case", "species")
    before: Float[np.ndarray, "*batch n"] = array("member", "species")
    before_status: Int[np.ndarray, "*batch"] = array("member")
    x: Float[np.ndarray, "*batch case n"] = array("member", "case", "species")
    survivors: Bool[np.ndarray, "*batch case n"] = array("member", "case", "species")
    lost: Bool[np.ndarray, "*batch case n"] = array("member", "case", "species")
    gained: Bool[np.ndarray, "*batch case n"] = array("member", "case", "species")
    status: Int[np.ndarray, "*batch case"] = array("member", "case")

    def to_xarray(self) -> "xr.Dataset":
        """The arrays with labelled axes; a case is labelled by the species that it changes."""
        cases = [label(mask, self.species) for mask in self.changed]
        return super().to_xarray().assign_coords(case=cases)

    def _summary(self) -> dict[str, str]:
        shared = super()._summary()
        lines = {k: text for k, text in shared.items() if k.endswith(("species", "status"))}
        if self.before.ndim == 1:
            lines["before"] = label(self.before > 0, self.species)
        for case, mask in enumerate(self.changed[:_CASES_SHOWN]):
            lines[f"case {label(mask, self.species)}"] = self._outcome(case)
        if len(self.changed) > _CASES_SHOWN:
            lines["..."] = f"{len(self.changed) - _CASES_SHOWN} more cases"
        return lines

    def _outcome(self, case: int) -> str:
        known = np.isfinite(self.x[..., case, :]).all(axis=-1)
        lost, gained = self.lost[..., case, :], self.gained[..., case, :]
        if not known.any():
            return "no result"
        if self.before.ndim > 1:
            text = f"loses {lost[known].sum(-1).mean():.3g} on average"
            return text + f", gains {gained[known].sum(-1).mean():.3g}" * bool(gained.any())
        text = f"loses {label(lost, self.species)}"
        text += f", gains {label(gained, self.species)}" * bool(gained.any())
        status = Status(self.status[case])
        return text if status == Status.CONVERGED else f"{text} ({status.name.lower()})"


def remove_species(
    communities: Any,
    species: Any = None,
    *,
    x0: ArrayLike | None = None,
    t_max: float | None = None,
    extinct_below: float | None = None,
    max_steps: int = 100_000,
    engine: Engine | None = None,
) -> Perturbation:
    """Let a community settle, take species out, and see which others are then lost.

    Species that died out while it settled do not come back.

    Args:
        communities: One model, a batch or list of models, or an ensemble.
        species: The cases, by name or index: "a"; `["a", "b"]` for each in turn; or
            `[["a", "b"]]` for both at once. By default, every species in turn.
        x0: As for `simulate`.
        t_max: As for `simulate`, for each of the two runs.
        extinct_below: As for `simulate`.
        max_steps: As for `simulate`.
        engine: Where and how to compute.

    Example:
        >>> chain = hoi.LotkaVolterra([1, -0.2], [[-1, -1], [1, -1]], species=["plant", "aphid"])
        >>> hoi.remove_species(chain, "plant").lost
        array([[False,  True]])
    """
    ensemble = _closed(communities)
    removed = as_masks("species", species, ensemble)
    run = functools.partial(
        simulate,
        ensemble,
        t_max=t_max,
        extinct_below=extinct_below,
        max_steps=max_steps,
        engine=engine,
    )
    settled = run(x0)
    starts = np.where(removed, 0, _standing(settled)[..., None, :])
    return _follow(run, settled, removed, starts)


def add_species(
    communities: Any,
    species: Any = None,
    *,
    residents: Any = None,
    dose: float = 1e-3,
    x0: ArrayLike | None = None,
    t_max: float | None = None,
    extinct_below: float | None = None,
    max_steps: int = 100_000,
    engine: Engine | None = None,
) -> Perturbation:
    """Let the residents settle, bring in other species, and see who establishes and who is lost.

    The model holds residents and newcomers alike. Adding a species that is there changes nothing.

    Args:
        communities: One model, a batch or list of models, or an ensemble.
        species: The cases, as for `remove_species`. By default, each species that is not among
            `residents`, in turn.
        residents: The species that are there first; by default, all that no case adds.
        dose: A newcomer's abundance, as a share of its default start in `simulate`.
        x0: The residents' starting abundances, shape (..., N), as for `simulate`.
        t_max: As for `simulate`, for each of the two runs.
        extinct_below: As for `simulate`.
        max_steps: As for `simulate`.
        engine: Where and how to compute.

    Example:
        >>> rivals = hoi.LotkaVolterra([1, 1], [[-1, -2], [-0.5, -1]], species=["red", "grey"])
        >>> out = hoi.add_species(rivals, "grey")
        >>> out.gained, out.lost
        (array([[False,  True]]), array([[ True, False]]))
    """
    ensemble, dose = _closed(communities), require_number("dose", dose, above=0)
    if residents is None and species is None:
        raise ValueError("Name the species to add, or the residents to which each other is added")
    present = None if residents is None else as_mask("residents", residents, ensemble)
    if present is not None and species is None:
        if present.all():
            raise ValueError("Every species is among the residents, so there is none to add")
        species = ~present
    added = as_masks("species", species, ensemble)
    present = ~added.any(axis=0) if present is None else present
    usual = run_chunks(
        default_starts, ensemble, job=Job("starts", 1), engine=engine, label="starts"
    )
    usual = usual.reshape(*ensemble.batch_shape, -1)
    run = functools.partial(
        simulate,
        ensemble,
        t_max=t_max,
        extinct_below=extinct_below,
        max_steps=max_steps,
        engine=engine,
    )
    rows = as_rows(ensemble, x0)
    start = usual if rows.x0 is None else rows.unflatten(rows.x0)
    settled = run(start * present)
    before = _standing(settled)[..., None, :]
    starts = np.where(added & (before == 0), dose * usual[..., None, :], before)
    return _follow(run, settled, added, starts)


def _closed(communities: Any) -> Ensemble:
    ensemble = as_ensemble(communities)
    if isinstance(ensemble[0], Immigration):
        raise ValueError("With immigration no species stays absent. Pass the model without it.")
    return ensemble


def _standing(settled: Simulation) -> Float[np.ndarray, "*batch n"]:
    return np.where(settled.survivors, settled.x, 0)


def _follow(
    run: Callable[[np.ndarray], Simulation],
    settled: Simulation,
    changed: Bool[np.ndarray, "case n"],
    starts: Float[np.ndarray, "*batch case n"],
) -> Perturbation:
    """Run every case beside a control, so that a decline already under way is not blamed on it."""
    before = _standing(settled)
    starts = np.concatenate([before[..., None, :], starts], axis=-2)
    empty = ~starts.any(axis=-1, keepdims=True)
    # Frequencies cannot all be zero, so an emptied community runs a stand-in.
    runs = run(np.moveaxis(np.where(empty, 1.0, starts), -2, 0))
    unsettled = ~np.isfinite(settled.x).all(axis=-1)[..., None]
    x = np.where(unsettled[..., None], np.nan, np.where(empty, 0, np.moveaxis(runs.x, 0, -2)))
    status = np.where(empty[..., 0], Status.CONVERGED, np.moveaxis(runs.status, 0, -1))
    status = np.where(unsettled, np.asarray(settled.status)[..., None], status).astype(np.int8)
    alive = np.moveaxis(runs.survivors, 0, -2) & ~empty
    known = np.isfinite(x).all(axis=-1, keepdims=True)
    control = np.where(known[..., :1, :], alive[..., :1, :], starts[..., :1, :] > 0)
    return Perturbation(
        changed=changed,
        before=np.where(unsettled, np.nan, before),
        before_status=settled.status,
        x=x[..., 1:, :],
        survivors=alive[..., 1:, :],
        lost=(control & (starts > 0) & ~alive & known)[..., 1:, :],
        gained=(alive & (starts[..., :1, :] == 0))[..., 1:, :],
        status=status[..., 1:],
        species=settled.species,
    )
