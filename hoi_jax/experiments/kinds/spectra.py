"""Eigenvalues, for every member."""

from typing import TYPE_CHECKING, Any, Literal

import hoi_jax as hoi

from ..config.name_checks import produces
from .summaries import by_member, summarise, summary_names

if TYPE_CHECKING:
    import xarray as xr


_STATISTICS = {"rightmost": "eigenvalues.real.max('mode')", "stable": "stable"}


@produces(
    lambda *_: summary_names(
        hoi.equilibrium, _STATISTICS | {"feasible": "feasible"}, keep=["eigenvalues"]
    )
)
def spectra(
    communities: Any,
    engine: hoi.Engine,
    matrix: Literal["jacobian", "effective", "community"] = "jacobian",
) -> "xr.Dataset":
    """The spectrum of the Jacobian at equilibrium, the effective matrix or a community matrix."""
    statistics = dict(_STATISTICS)
    result: Any
    if matrix == "jacobian":
        result = hoi.equilibrium(communities, engine=engine)
        statistics["feasible"] = "feasible"
    elif matrix == "effective":
        result = hoi.spectrum(hoi.effective_matrix(communities, engine=engine), engine=engine)
    else:
        result = hoi.spectrum(communities, engine=engine)
    keep = ["eigenvalues", *statistics]
    return summarise(by_member(result), statistics, "status == CONVERGED", keep)
