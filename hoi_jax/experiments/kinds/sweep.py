"""Any statistic of a verb's result, over an ensemble."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import located
from ..expressions import parse
from ..tables import VERBS, forwards, look_up
from .members import by_member, summarise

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


@forwards(lambda settings: look_up("verb", settings.get("verb", "simulate"), VERBS))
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
    if statistics is None:
        # A run that stops at its first loss does not say how many species would survive.
        stopped = options.get("stop_at_extinction")
        statistics = {"feasible": "feasible"} if stopped else _USUAL.get(verb, {})
    for name, text in {**statistics, "among": among or "True"}.items():
        with located(name):
            parse(text)
    result = look_up("verb", verb, VERBS)(communities, engine=engine, **options)
    return summarise(by_member(result), statistics, among, keep)
