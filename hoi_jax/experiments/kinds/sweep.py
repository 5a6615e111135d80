"""Any statistic of a verb's result, over an ensemble."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..config.name_checks import produces
from ..config.registry import VERBS, forwards, look_up
from .summaries import by_member, summarise, summary_names

if TYPE_CHECKING:
    import xarray as xr

_USUAL = {
    "simulate": {"feasible": "feasible", "surviving": "survivors.mean('species')"},
    "equilibrium": {"feasible": "feasible", "stable": "stable"},
    "coexistence": {name: name for name in ("phi", "phi_sd", "phi_se")}
    | {"left_out": "not counted", "invadable": "invadable", "unsettled": "unsettled"},
    "end_states": {"states": "count"},
    "spectrum": {"stable": "stable", "rightmost": "rightmost"},
}


def _verb(settings: Mapping[str, Any]) -> Callable[..., Any]:
    return look_up("verb", settings.get("verb", "simulate"), VERBS)


def _statistics(settings: Mapping[str, Any]) -> Mapping[str, str]:
    if settings.get("statistics") is not None:
        return settings["statistics"]
    if settings.get("stop_at_extinction"):  # such a run does not say how many would survive
        return {"feasible": "feasible"}
    return _USUAL.get(settings.get("verb", "simulate"), {})


@forwards(_verb)
@produces(lambda s: summary_names(_verb(s), _statistics(s), s.get("among"), s.get("keep", ())))
def sweep(
    communities: Any,
    engine: Any,
    verb: str = "simulate",
    statistics: Mapping[str, str] | None = None,
    among: str | None = None,
    keep: Sequence[str] = (),
    **options: Any,
) -> "xr.Dataset":
    """Run `verb`, and summarise each statistic over the members."""
    settings = options | {"verb": verb, "statistics": statistics}
    result = _verb(settings)(communities, engine=engine, **options)
    return summarise(by_member(result), _statistics(settings), among, keep)
