"""Eigenvalues, for every member."""

from typing import TYPE_CHECKING, Any, Literal

import hoi_jax as hoi

from .members import by_member, summarise

if TYPE_CHECKING:
    import xarray as xr


def spectra(
    communities: Any,
    engine: Any,
    matrix: Literal["jacobian", "effective", "community"] = "jacobian",
) -> "xr.Dataset":
    """The spectrum of the Jacobian at equilibrium, the effective matrix or a community matrix."""
    statistics = {"rightmost": "eigenvalues.real.max('mode')", "stable": "stable"}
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
