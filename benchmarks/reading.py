"""`python -m benchmarks.reading`: how the readers' time and memory grow with the size of a file.

Each layout is read at a usual size, and at ten times as many series or species. Growth is linear
if the ratio is near 10; a ratio near 100 would be quadratic.
"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import openpyxl
import pandas as pd
import typer

import hoi_jax as hoi

Read = Callable[[], object]

_TIMES = 5
_LIMIT = 15  # the largest ratio that counts as linear, which allows for caches and noise


def _frame(series: int, species: int) -> pd.DataFrame:
    values = np.random.default_rng(0).lognormal(size=(series * _TIMES, species)).round(4)
    frame = pd.DataFrame(values, columns=[f"sp{k}" for k in range(species)])
    frame.insert(0, "day", np.tile(np.arange(_TIMES), series))
    frame.insert(0, "jar", np.repeat([f"j{k}" for k in range(series)], _TIMES))
    return frame


def _wide(frame: pd.DataFrame, file: Path) -> Read:
    frame.to_csv(file, index=False)
    return partial(hoi.read_observations, file)


def _long(frame: pd.DataFrame, file: Path) -> Read:
    return _wide(frame.melt(["jar", "day"]), file)


def _endpoints(frame: pd.DataFrame, file: Path) -> Read:
    return partial(_wide(frame.drop(columns=["jar", "day"]), file), time=False)


def _in_blocks(frame: pd.DataFrame, file: Path) -> Read:
    parts = frame.groupby("jar", sort=False)
    file.write_text("\n".join(f"{k}\n{own.iloc[:, 1:].to_csv(index=False)}" for k, own in parts))
    return partial(hoi.read_observations, file)


def _in_sheets(frame: pd.DataFrame, file: Path) -> Read:
    """Ten series a sheet."""
    book = openpyxl.Workbook(write_only=True)
    for start in range(0, len(frame), 10 * _TIMES):
        sheet = book.create_sheet()
        for row in [frame.columns, *frame[start : start + 10 * _TIMES].to_numpy()]:
            sheet.append(list(row))
    book.save(file)
    return partial(hoi.read_observations, file)


def _reads(frame: pd.DataFrame, file: Path) -> Read:
    frame, samples = frame.rename(index="s{}".format), file.with_name("samples.csv")
    (100 * frame.iloc[:, 2:]).round().T.to_csv(file, index_label="taxon")
    frame.iloc[:, :2].assign(load=1e9).to_csv(samples, index_label="sample")
    return partial(hoi.read_observations, file, samples=samples, load="load")


def _in_memory(frame: pd.DataFrame, file: Path) -> Read:
    return partial(hoi.read_observations, frame)


LAYOUTS = {
    "wide": _wide,
    "long": _long,
    "endpoints": _endpoints,
    "blocks": _in_blocks,
    "sheets": _in_sheets,
    "reads": _reads,
    "DataFrame": _in_memory,
}


def _cost(read: Read, repeats: int) -> tuple[float, float]:
    """The least processor time in seconds, and the peak of allocated memory in megabytes."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        read()
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def main(
    size: Annotated[int, typer.Option(min=10, help="The usual count of series or species.")] = 1000,
    repeats: Annotated[int, typer.Option(min=1, help="Timed readings of each file.")] = 3,
) -> None:
    """Print the costs at both sizes. The exit code is 1 if any grows faster than linearly."""
    print(f"| layout | {size:,} to {10 * size:,} | seconds | ratio | MB | ratio |\n{'|---' * 6}|")
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for layout, write in LAYOUTS.items():
            for grown in ("series", "species"):
                shapes = ({"series": 4, "species": 4, grown: n} for n in (size, 10 * size))
                small, large = (
                    _cost(write(_frame(**shape), Path(folder, "table")), repeats)
                    for shape in shapes
                )
                cells = [
                    f"{a:.3g} to {b:.3g} | {b / a:.1f}" for a, b in zip(small, large, strict=True)
                ]
                print(f"| {layout} | {grown} | {' | '.join(cells)} |", flush=True)
                worst = max(worst, *np.divide(large, small))
    raise typer.Exit(int(worst > _LIMIT))


if __name__ == "__main__":
    typer.run(main)
