"""Words and symbols for axes, legends and titles."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

_LABELS = {
    "alpha": r"Pairwise strength $\alpha$",
    "beta": r"Three-way strength $\beta$",
    "gamma": r"Four-way strength $\gamma$",
    "n_species": "Number of species $N$",
    "time": "Time $t$",
    "trajectory": "Abundance $x_i$",
    "x": "Abundance $x_i$",
    "feasible": "Fraction feasible",
    "surviving": r"Fraction of species surviving $\phi$",
    "density": "Probability density",
    "eigenvalues_real": r"$\mathrm{Re}\,\lambda$",
    "eigenvalues_imag": r"$\mathrm{Im}\,\lambda$",
}


def plain(text: Any) -> str:
    """`text` as matplotlib must be given it in order not to read it as mathematics."""
    return str(text).replace("$", r"\$")


def axis_label(name: str, labels: Mapping[str, str] | None = None) -> str:
    """What to call a variable."""
    return (labels or {}).get(name) or _LABELS.get(name) or plain(name)


def own_label(array: "xr.DataArray") -> str | None:
    """The label that an array's `long_name` and `units` give it, if it has either."""
    name, units = array.attrs.get("long_name"), array.attrs.get("units")
    return f"{name or plain(array.name)} ({units})" if units else name


def value_label(axis: str, value: Any, labels: Mapping[str, str]) -> str:
    """What to call one value of an axis: a case's label, or "symbol = number"."""
    if axis == "species":
        return plain(value) if isinstance(value, str) else f"species {value}"
    if isinstance(value, str):
        return labels.get(value, value)
    name = axis_label(axis, labels)
    symbols = re.findall(r"(?<!\\)\$[^$]+\$", name)
    number = str(value).lower() if isinstance(value, bool) else f"{value:.4g}"
    return f"{symbols[-1] if symbols else name} = {number}"
