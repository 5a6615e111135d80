"""Any statistic of a verb's result, over an ensemble."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...engine import Engine
from ...ensembles.concatenated import Concatenated
from ..config import registry
from ..config.name_checks import dims_of, produces
from ..config.registry import Function, Loaded, forwards
from ..errors import ConfigError, located
from .summaries import ARRAY_AXES, POINT, by_member, summarise, summary_names

if TYPE_CHECKING:
    import xarray as xr

# An expression over the verb's result, or a function of that result.
Statistic = str | Callable[[Any], Any]

_USUAL = {
    "simulate": {"feasible": "feasible", "surviving": "survivors.mean('species')"},
    "equilibrium": {"feasible": "feasible", "stable": "stable"},
    "coexistence": {name: name for name in ("phi", "phi_sd", "phi_se")}
    | {"left_out": "not counted", "invadable": "invadable", "unsettled": "unsettled"},
    "attractor": {kind: f"kind == '{kind}'" for kind in ("equilibrium", "cycle", "chaos")}
    | {"surviving": "survivors.mean('species')"},
    "end_states": {"states": "count"},
    "spectrum": {"stable": "stable", "rightmost": "rightmost"},
    "effective_matrix": {"value": "value"},
    "remove_species": {"lost": "lost.sum('species')"},
    "add_species": {"lost": "lost.sum('species')", "gained": "gained.sum('species')"},
    "subsets": {name: f"{name}.mean('subset')" for name in ("feasible", "stable", "end_state")},
}


def _verb(settings: Mapping[str, Any], loaded: Loaded | None = None) -> Function:
    return registry.verb(str(settings.get("verb", "simulate")))


def _statistics(settings: Mapping[str, Any]) -> Mapping[str, Statistic]:
    if settings.get("statistics") is not None:
        return settings["statistics"]
    name = settings.get("verb", "simulate")
    if settings.get("stop_at_extinction"):  # such a run does not say how many would survive
        return {"feasible": "feasible"}
    return _USUAL.get(name) or _numbers_of(_verb(settings))


@functools.cache
def _numbers_of(verb: Function) -> dict[str, str]:
    """The fields that always hold one number for each member."""
    fields = dataclasses.fields(registry.result_type(verb))
    always = {field.name for field in fields if field.default is dataclasses.MISSING}
    names = [name for name, dims in dims_of(verb).items() if dims == ("member",) and name in always]
    return {name: name for name in names if not name.endswith(("status", "kind"))}


def _names(settings: Mapping[str, Any], loaded: Loaded) -> set[str]:
    statistics = _statistics(settings)
    if not isinstance(statistics, Mapping) or not all(
        isinstance(statistic, str) or callable(statistic) for statistic in statistics.values()
    ):
        raise ConfigError(
            "statistics must give an expression for each name, such as "
            f"{{'biomass': \"x.sum('species')\"}}; got {statistics!r}"
        )
    among, keep = settings.get("among"), settings.get("keep", ())
    return summary_names(_verb(settings), statistics, among, keep, loaded)


@forwards(_verb)
@produces(_names)
def sweep(
    communities: Any,
    engine: Engine,
    loaded: Loaded,
    verb: str = "simulate",
    statistics: Mapping[str, Statistic] | None = None,
    among: str | None = None,
    keep: Sequence[str] = (),
    **options: Any,
) -> "xr.Dataset":
    """Run `verb`, and summarise each statistic over the members.

    `Concatenated` communities are those of several grid points, which are summarised apart.
    """
    settings = options | {"verb": verb, "statistics": statistics}
    result = _verb(settings)(communities, engine=engine, **options)
    parts = communities.parts if isinstance(communities, Concatenated) else None
    data = by_member(result, len(parts) if parts else None)
    wanted: dict[str, Any] = dict(_statistics(settings))
    for name, function in wanted.items():
        if callable(function):
            with located(f"statistics.{name}"):
                wanted[name] = _applied(function, result, parts, data)
    return summarise(data, wanted, among, keep, loaded)


def _applied(
    function: Callable[[Any], Any], result: Any, parts: Sequence[Any] | None, data: "xr.Dataset"
) -> "xr.DataArray":
    """`function` of each grid point's result, as the verb would have given it for that point."""
    import xarray as xr

    size = data.sizes["member"]
    results = [result]
    if parts is not None:
        results = [_rows(result, k * size, part) for k, part in enumerate(parts)]
    values = np.stack([np.asarray(function(own)) for own in results])
    own = values.shape[1:]
    # The member's axes are the leading ones that hold as many entries as there are members.
    batch = next((k for k in range(len(own) + 1) if np.prod(own[:k]) == size), None)
    if values.dtype.kind not in "biuf" or (own and batch is None):
        raise ConfigError(
            f"the function must return a number for each of the {size} members, or one for all; "
            f"got {values.dtype} of shape {own}"
        )
    dims: tuple[str, ...] = ()
    if batch is not None:
        rest = own[batch + (size == 1 and own[:1] == (1,)) :]
        values, dims = (
            values.reshape(len(results), size, *rest),
            ("member", *ARRAY_AXES[: len(rest)]),
        )
    array = xr.DataArray(values, dims=(POINT, *dims))
    return array if parts is not None else array.isel({POINT: 0})


def _rows(result: Any, first: int, part: Any) -> Any:
    """The share of `result` that belongs to `part`, whose members start at row `first`."""

    def own(array: np.ndarray) -> np.ndarray:
        return array[first : first + part.size].reshape(part.batch_shape + array.shape[1:])[()]

    fields = [f.name for f in dataclasses.fields(result) if "member" in f.metadata.get("dims", ())]
    arrays = {name: getattr(result, name) for name in fields}
    return dataclasses.replace(result, **{k: own(a) for k, a in arrays.items() if a is not None})
