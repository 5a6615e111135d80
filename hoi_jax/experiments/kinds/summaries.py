"""Summaries over an ensemble's members, for every kind that has them."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._core.status import Status
from ..config.name_checks import axes_of, fields_of
from ..errors import ConfigError, located, unknown
from ..expressions.evaluator import evaluate, free_names, require_names
from ..expressions.functions import NEW_AXES

if TYPE_CHECKING:
    import xarray as xr


def status_counts(status: Any) -> dict[str, int]:
    """`n_members`, and `n_converged`, `n_diverged` and so on for every status."""
    status = np.asarray(status)
    counts = {f"n_{s.name.lower()}": int(np.sum(status == s)) for s in Status}
    return {"n_members": status.size} | counts


def by_member(result: Any) -> "xr.Dataset":
    """A verb's result as a Dataset with one `member` axis, even for a single community."""
    data = result.to_xarray()
    batch = [dim for dim in data.dims if str(dim).startswith("member_")]
    if batch:
        data = data.stack(member=batch, create_index=False).transpose("member", ...)
    return data if "member" in data.dims else data.expand_dims("member")


def summary_names(
    verb: Callable[..., Any],
    statistics: Mapping[str, str],
    among: str | None = None,
    keep: Sequence[str] = (),
) -> set[str]:
    """What `summarise` can return for a result of `verb`, if its arguments fit that."""
    fields, axes = fields_of(verb) | axes_of(verb), axes_of(verb)
    with located("among"):
        require_names(among or "True", fields)
    known = set(fields)
    for name, text in statistics.items():
        with located(f"statistics.{name}"):
            require_names(text, known)
        known.add(name)
        axes |= {NEW_AXES[used] for used in free_names(text) & NEW_AXES.keys()}
    for name in keep:
        if name not in known:
            raise unknown("variable to keep", name, known)
    parts = ("", "_sd", "_se", "_low", "_high", "_min", "_max", "_each")
    spread = {name + part for name in statistics for part in parts}
    return {*status_counts([]), "n_counted", *spread, *keep, *axes}


def summarise(
    data: "xr.Dataset",
    statistics: Mapping[str, str],
    among: str | None = None,
    keep: Sequence[str] = (),
) -> "xr.Dataset":
    """Statistics of `data` over its members, and the count of each status among all of them.

    Args:
        data: One grid point's results, with a `member` axis.
        statistics: Expressions over `data`, and over the statistics before them.
        among: An expression for the members that count. By default all do.
        keep: Variables or statistics to store for each member, NaN where it does not count.
    """
    import xarray as xr

    names = {name: data[name] for name in data.variables}
    summary = xr.Dataset(status_counts(data["status"]) if "status" in data else {})
    counted = xr.DataArray(np.ones(data.sizes["member"], bool), dims="member")
    if among is not None:
        with located("among"):
            counted = evaluate(among, names)
            if getattr(counted, "dims", None) != ("member",) or counted.dtype != bool:
                raise ConfigError(f"{among!r} must be true or false for each member")
        summary["n_counted"] = counted.sum()
    for name, text in statistics.items():
        with located(f"statistics.{name}"):
            value = names[name] = xr.DataArray(evaluate(text, names))
        parts = (
            _spread(value.isel(member=counted.values)) if "member" in value.dims else {"": value}
        )
        summary.update({name + suffix: part for suffix, part in parts.items()})
    for name in keep:
        kept = names[name] if among is None else names[name].where(counted)
        summary[f"{name}_each" if name in statistics else name] = kept
    return summary


def _spread(value: "xr.DataArray") -> dict[str, Any]:
    """The mean, its spread and its 95% interval. A NaN in any member makes them NaN."""
    count, yes_or_no = value.sizes["member"], value.dtype == bool
    value = value.astype(float) if count else value.astype(float).pad(member=(0, 1))
    mean = value.mean("member", skipna=False)
    sd = value.std("member", ddof=1, skipna=False) if count > 1 else mean * np.nan
    z, n = 1.959964, max(count, 1)
    centre, half = mean, z * sd / np.sqrt(n)
    if yes_or_no:  # Wilson's interval, which does not collapse at 0 or 1
        centre = (mean + z**2 / (2 * n)) / (1 + z**2 / n)
        half = z * np.sqrt(mean * (1 - mean) / n + z**2 / (4 * n**2)) / (1 + z**2 / n)
    floor, ceiling = (0, 1) if yes_or_no else (-np.inf, np.inf)
    return {
        "": mean,
        "_sd": sd,
        "_se": sd / np.sqrt(n),
        "_low": (centre - half).clip(floor, mean),
        "_high": (centre + half).clip(mean, ceiling),
        "_min": value.min("member", skipna=False),
        "_max": value.max("member", skipna=False),
    }
