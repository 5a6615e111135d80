"""From a pandas DataFrame to rows of cells."""

from typing import TYPE_CHECKING

from .delimited import Row
from .numbers import as_cell

if TYPE_CHECKING:
    import pandas as pd


def read_frame(frame: "pd.DataFrame") -> list[Row]:
    """The headings, on line 0, and the rows. The index comes first, unless it only counts."""
    import pandas as pd

    if frame.columns.nlevels > 1:
        raise ValueError(
            "The DataFrame has several levels of headings. Move all but the species into the "
            "rows, with its method stack."
        )
    header, index = list(frame.columns), frame.index
    columns = [frame.iloc[:, k] for k in range(len(header))]
    counts = index.dtype.kind == "i" and index.equals(pd.RangeIndex(len(index)))
    if index.names != [None] or not counts:
        levels = [k for k, name in enumerate(index.names) if name is None or name not in header]
        header = [index.names[k] for k in levels] + header
        columns = [index.get_level_values(k) for k in levels] + columns
    # By way of text, a float32 0.1 stays 0.1.
    columns = [c.astype(str).astype(float) if c.dtype == "float32" else c for c in columns]
    cells = [
        ["" if gap else as_cell(v) for v, gap in zip(c.tolist(), c.isna().tolist(), strict=True)]
        for c in columns
    ]
    rows = [list(map(as_cell, header)), *map(list, zip(*cells, strict=True))]
    return list(enumerate(rows))
