"""Checking what `fit` is given, and posing it as a `Problem`."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from .._core.checks import as_array, require_choice, require_count, require_entries
from .._core.labels import match_labels
from ..models.pulses import Pulses
from ..tensors import monomials
from .experimental_units import arrange
from .observations import Observations
from .problem import Problem
from .terms import Bounds, Fixed, Terms
from .timelines import Dilutions

# The optimiser factors a matrix with a row and a column for each coefficient.
MOST_PARAMETERS = {"dynamics": 5_000, "regression": 200_000}

DetectionLimit = ArrayLike | Mapping[str, float]


def none_or_enough(name: str, value: object, fewest: int) -> int:
    """A count that is 0, or at least `fewest`."""
    if 0 < (count := require_count(name, value, 0)) < fewest:
        raise ValueError(f"{name} must be 0, for none, or at least {fewest}; got {count}")
    return count


def pose(
    data: Observations,
    order: int,
    *,
    fixed: Fixed | None,
    bounds: Bounds | None,
    repeated_indices: bool,
    errors: str,
    x0: str,
    method: str,
    detection_limit: DetectionLimit | None,
    pulses: Pulses | Mapping[str, Pulses] | None,
    absolute: bool,
) -> Problem:
    """The problem that these arguments of `fit` describe."""
    if not isinstance(data, Observations):
        raise TypeError(
            "data must come from hoi.read_observations(path) or hoi.Observations(species, "
            f"abundances, ...); got {type(data).__name__}"
        )
    require_choice("errors", errors, ["auto", "log", "linear"])
    require_choice("x0", x0, ["fitted", "observed"])
    n = len(data.species)
    if (count := n * monomials.count(n + 1, order - 1)) > MOST_PARAMETERS[method]:
        raise ValueError(
            f"Order {order} for {n} species has {count:,} parameters, and the limit is "
            f"{MOST_PARAMETERS[method]:,}. Use a lower order or fewer species"
            + (", or method='regression', which takes more." if method == "dynamics" else ".")
        )
    terms = Terms(data.species, order)
    held = terms.held(fixed)
    if not repeated_indices:
        held[terms.repeated & np.isnan(held)] = 0
    limits = terms.bounded(bounds, held)
    units = arrange(
        data, _detection_limits(detection_limit, data.species), _dilutions(pulses, data), absolute
    )
    logs = errors == "log" or (errors == "auto" and data.times is not None)
    return Problem(units, terms, held, limits, logs=logs, fit_starts=x0 == "fitted")


def as_dilutions(pulses: Pulses, species: tuple[str, ...]) -> Dilutions:
    """The pulses, with a factor and an addition for each species."""
    if not isinstance(pulses, Pulses):
        raise TypeError(
            f"pulses must be as hoi.Pulses([24, 48], factor=0.1); got {type(pulses).__name__}"
        )
    return Dilutions(pulses.times, *pulses.by_species(len(species), species))


def _dilutions(
    pulses: Pulses | Mapping[str, Pulses] | None, data: Observations
) -> dict[str, Dilutions]:
    if pulses is None:
        return {}
    if data.times is None:
        raise ValueError(
            "pulses need time series: endpoints are taken as states of rest. Give the times of "
            "the samples, and each treatment's start as its first."
        )
    treatments = dict.fromkeys(data.treatments.tolist())
    if not isinstance(pulses, Mapping):
        return dict.fromkeys(treatments, as_dilutions(pulses, data.species))
    return {
        require_choice("A treatment in pulses", str(name), treatments): as_dilutions(
            own, data.species
        )
        for name, own in pulses.items()
    }


def _detection_limits(
    given: DetectionLimit | None, species: tuple[str, ...]
) -> Float[np.ndarray, " species"]:
    limits = np.full(len(species), np.nan)
    if given is None:
        return limits
    places, values = list(range(len(species))), given
    if isinstance(given, Mapping):
        names = [require_choice("A species in detection_limit", name, species) for name in given]
        places, values = list(map(species.index, names)), list(given.values())
    _, (values,) = match_labels(species, {}, {"detection_limit": values})
    numbers = as_array("detection_limit", values, 0)
    if numbers.shape not in [(), (len(places),)]:
        raise ValueError(
            f"detection_limit must be one number, one for each of the {len(species)} species, or "
            f"a dict by name; got shape {numbers.shape}"
        )
    require_entries("detection_limit", numbers, numbers >= 0, numbers.ndim, "at least 0")
    limits[places] = numbers
    return limits
