"""The verb `end_states`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from .._core.checks import as_array, require_count, require_number
from .._core.labels import match_labels
from .._core.memory import require_memory
from .._core.results import Result, array
from .._core.status import Status
from .._core.streams import Stream, member_rng
from ..engine import Engine
from ..ensembles.base import Ensemble
from ..ensembles.batch import as_ensemble
from .simulate import simulate


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class EndStates(Result):
    """What `end_states` returns. Every array starts with the communities' batch axes.

    Attributes:
        count: How many distinct equilibria each community reached. More starts may find more.
        state: Which one each start reached, from 0 for the commonest; -1 if it did not converge.
        x: Each start's final abundances.
        survivors: Which species end above the extinction threshold.
        status: How each run ended: see `Status`.
    """

    count: Int[np.ndarray, "*batch"] = array("member")
    state: Int[np.ndarray, "*batch start"] = array("member", "start")
    x: Float[np.ndarray, "*batch start n"] = array("member", "start", "species")
    survivors: Bool[np.ndarray, "*batch start n"] = array("member", "start", "species")
    status: Int[np.ndarray, "*batch start"] = array("member", "start")

    def _summary(self) -> dict[str, str]:
        lines = super()._summary()
        if np.ndim(self.count):
            tally = zip(*np.unique(self.count, return_counts=True), strict=True)
            lines["count"] = ", ".join(f"{count} in {n} members" for count, n in tally)
        return {label: text for label, text in lines.items() if label != "survivors"}


def end_states(
    communities: Any,
    starts: int | ArrayLike = 20,
    seed: int = 0,
    *,
    t_max: float = 1e7,
    tolerance: float = 0.01,
    extinct_below: float | None = None,
    max_steps: int = 100_000,
    engine: Engine | None = None,
) -> EndStates:
    """Count the distinct equilibria that each community reaches from many starts.

    Two runs end alike if the same species survive, at abundances within `tolerance`. Runs
    that fluctuate, diverge or are undecided belong to no end state, and keep their status.

    Args:
        communities: One model, a batch or list of models, or an ensemble.
        starts: How many starts to draw for each member, uniform on (0, 1); or the starts
            themselves, shape (starts, N), which every member shares.
        seed: Picks the starts.
        t_max: When extinction is judged. Settled runs skip ahead to it.
        tolerance: The relative difference in a survivor's abundance that tells states apart.
        extinct_below: As for `simulate`.
        max_steps: As for `simulate`.
        engine: Where and how to compute.

    Example:
        >>> founder_control = hoi.LotkaVolterra(r=[1, 1], A=[[-1, -2], [-2, -1]])
        >>> int(hoi.end_states(founder_control).count)
        2
    """
    tolerance = require_number("tolerance", tolerance, above=0, below=1)
    if np.ndim(starts) == 0:
        ensemble = as_ensemble(communities)
        x0 = _random_starts(
            ensemble, require_count("starts", starts), require_count("seed", seed, 0)
        )
    else:
        x0 = as_array("starts", starts, 1)
        if x0.ndim != 2:
            raise ValueError(f"starts must be a count, or have shape (starts, N); got {x0.shape}")
        ensemble = as_ensemble(communities, x0.shape[-1])
        x0 = np.asarray(match_labels(ensemble.species, {}, {"starts": starts})[1][0], float)
        x0 = x0.reshape(len(x0), *[1] * len(ensemble.batch_shape), x0.shape[-1])
    end = simulate(
        ensemble, x0, t_max, extinct_below=extinct_below, max_steps=max_steps, engine=engine
    )
    x, survivors = np.moveaxis(end.x, 0, -2), np.moveaxis(end.survivors, 0, -2)
    status = np.moveaxis(end.status, 0, -1)
    state, living = np.full(status.shape, -1), np.where(survivors, x, 0)
    for member in np.ndindex(ensemble.batch_shape):
        converged = status[member] == Status.CONVERGED
        state[member][converged] = _group(living[member][converged], tolerance)
    return EndStates(
        count=state.max(axis=-1) + 1,
        state=state,
        x=x,
        survivors=survivors,
        status=status,
        species=end.species,
    )


def _random_starts(ensemble: Ensemble, count: int, seed: int) -> Float[np.ndarray, "start ... n"]:
    n = ensemble.n_species
    require_memory("The starts", 8.0 * count * ensemble.size * n, "Use fewer starts or members.")
    drawn = [
        1 - member_rng(seed, i, Stream.END_STATE_STARTS).random((count, n))
        for i in range(ensemble.size)
    ]
    return np.stack(drawn, axis=1).reshape(count, *ensemble.batch_shape, n)


def _group(x: Float[np.ndarray, "run n"], tolerance: float) -> Int[np.ndarray, " run"]:
    """Each run's group, numbered by size. A group is the runs that are close to its first."""
    groups, count = np.full(len(x), -1), 0
    while (left := np.flatnonzero(groups < 0)).size:
        first, others = x[left[0]], x[left]
        alike = (np.abs(others - first) <= tolerance * np.maximum(others, first)).all(axis=-1)
        groups[left[alike]], count = count, count + 1
    return np.argsort(np.argsort(-np.bincount(groups), kind="stable"))[groups]
