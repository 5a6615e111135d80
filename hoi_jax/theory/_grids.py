"""Arguments that are one number, or a grid of them."""

from typing import Any

import numpy as np

from .._core.checks import as_array, is_traced, require_entries


def as_grid(
    name: str,
    value: Any,
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
) -> Any:
    """`value` as finite float64 of any shape, within the given bounds."""
    grid = as_array(name, value, 0)
    if not is_traced(grid):
        for words, bound, holds in [
            ("at least", at_least, np.greater_equal),
            ("above", above, np.greater),
            ("at most", at_most, np.less_equal),
        ]:
            if bound is not None:
                require_entries(name, grid, holds(grid, bound), grid.ndim, f"{words} {bound:g}")
    return grid
