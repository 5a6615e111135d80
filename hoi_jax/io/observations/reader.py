"""`read_observations`."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..._core.checks import require_choice
from ...fitting.observations import Observations
from ..arrays import Arrays, read_arrays
from ..sources import FilePath, open_source, require_cells, warn
from ..text.names import listed
from ..text.numbers import as_cell, is_text
from ..text.table import Column, Dialect, Table, read_table
from .abundances import ABUNDANCE, SPECIES, read_long, read_wide
from .samples import find_samples, refuse_hidden_time
from .selection import Criteria, as_criteria, select_rows

_VARIABLES = {
    "time": {"t", "time", "times"},
    "treatment": {"treatment", "treatments", "series"},
}


def read_observations(
    path: FilePath,
    *,
    time: Column | Literal[False] | None = None,
    treatment: Column | Sequence[Column] | None = None,
    species: Column | Sequence[Column] | None = None,
    abundance: Column | None = None,
    introduced: Column | None = None,
    unlisted: Literal["absent", "unmeasured"] | None = None,
    transpose: bool = False,
    ignore: Column | Sequence[Column] = (),
    header: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    only: Criteria | None = None,
    exclude: Criteria | None = None,
) -> Observations:
    """Read time series or endpoints, for `fit`. 0 is absent; a blank or NA is not measured.

    A wide table has a column for each species, and a long one a row for each measurement.
    Columns with the usual headings (time, day, treatment, replicate, species, count and so on)
    need no options. An option names a column by its heading, or by its number from 1.

    Args:
        path: A table, in any format that `read_community` takes.
        time: The column of times, or False for endpoints. Dates become days since the first.
        treatment: The columns that together name a series or a treatment.
        species: A long table's column of names, or a list of a wide table's columns to read.
        abundance: A long table's column of values; for a wide one, the species' headings with
            * for the name, such as "*.outcome". Other columns are then left out.
        introduced: Likewise, the column or headings that say which species were added.
        unlisted: What it means if a long table lists a species in only some of a treatment's
            samples. One that the treatment never lists is absent.
        transpose: Species are in rows, and samples in columns.
        ignore: Columns to leave out.
        header: As for `read_community`.
        encoding: As for `read_community`.
        delimiter: As for `read_community`.
        decimal: As for `read_community`.
        only: Keep only the rows with these values, by column: `{"site": ["A", "B"]}`.
        exclude: Leave out the rows with these values: `{"treatment": "*Pd", "day": ">30"}`.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     file = pathlib.Path(folder, "counts.csv")
        ...     _ = file.write_text("day,algae,snail\\n0,10,2\\n7,25,NA\\n14,31,5")
        ...     data = hoi.read_observations(file)
        >>> data.species, data.times.tolist()
        (('algae', 'snail'), [0.0, 7.0, 14.0])
    """
    if unlisted is not None:
        require_choice("unlisted", unlisted, ["absent", "unmeasured"])
    if time is True:
        raise ValueError("time must name a column, or be False for endpoints; got True")
    source, dialect = open_source(path), Dialect(encoding, delimiter, decimal, header)
    if source.holds_arrays:
        table, flagged = _tabulate(read_arrays(source), transpose, time is not None)
        introduced = introduced or ("* introduced" if flagged else None)
    else:
        table = read_table(source, dialect)
        table = _named(table.transposed() if transpose else table, header == 0)
    table = select_rows(table, as_criteria(only, exclude))
    table = table.without(table.pick(ignore, "ignore"))
    long = _long_columns(table, species, abundance, introduced)
    columns = None if long or species is None else table.pick(species, "species")
    samples = find_samples(table, time, treatment, long or columns or ())
    if long:
        found = read_long(table, samples, long, unlisted)
    else:
        patterns = (None if option is None else str(option) for option in (abundance, introduced))
        found = read_wide(table, samples, columns, *patterns)
        if time is None and samples.times is None:
            first = min(set(range(len(table.header))) - samples.columns)
            refuse_hidden_time(table, samples, first)
    data = Observations(
        found.species,
        found.values,
        None if samples.times is None else samples.times[found.rows],
        None if samples.treatments is None else np.array(samples.treatments)[found.rows],
        found.introduced,
    )
    _warn_of_mixed_series(table.file, data)
    return data


def _named(table: Table, by_number: bool) -> Table:
    if not any(table.header):
        if not by_number:
            raise ValueError(
                f"{table.file} has no header to name its species. Add one, give its line with "
                "`header`, or pass `header=0` to call the columns by their numbers."
            )
        table.cells[0] = [str(number) for number in table.columns]
    return table


def _long_columns(
    table: Table,
    species: Column | Sequence[Column] | None,
    abundance: Column | None,
    introduced: Column | None,
) -> list[int] | None:
    """The columns of species, abundances and perhaps flags; or None if the table is wide."""
    if "*" in str(abundance):
        return None
    named = table.headed(SPECIES) if species is None else table.pick(species, "species")
    if abundance is None:
        named = [k for k in named if species is None or any(map(is_text, table.body[:, k]))]
    if not named or (species is not None and len(named) > 1):
        return None
    values = table.headed(ABUNDANCE) if abundance is None else table.pick(abundance, "abundance")
    if len(named) > 1 or len(values) != 1:
        raise ValueError(
            f"{table.file} has the columns {listed(table.header)}. If it lists one measurement a "
            "row, say which are the `species` and the `abundance`; if it has a row for each "
            "species and a column for each sample, pass `transpose=True`."
        )
    flags = (
        table.headed({"introduced"}) if introduced is None else table.pick(introduced, "introduced")
    )
    return named + values + flags


def _tabulate(arrays: Arrays, transpose: bool, time_settled: bool) -> tuple[Table, bool]:
    """Arrays as the wide table that holds the same, and whether it has flags."""
    name = arrays.main({"abundances", "abundance", "x"})
    values = arrays.numbers(name, missing=np.nan)
    values = values[:, None] if values.ndim == 1 else values.T if transpose else values
    if values.ndim != 2:
        raise ValueError(f"{arrays.label(name)} must be (samples, species); got {values.shape}.")
    require_cells(arrays.label(name), values.size)
    header = list(arrays.species(values.shape[1]) or map(str, range(1, values.shape[1] + 1)))
    columns = [[as_cell(value) for value in column] for column in values.T.tolist()]
    if flags := arrays.named({"introduced"}):
        added = arrays.numbers(flags).T if transpose else arrays.numbers(flags)
        if added.shape != values.shape:
            raise ValueError(f"{arrays.label(flags)} must have shape {values.shape}.")
        header += [f"{species} introduced" for species in header]
        columns += [[as_cell(value) for value in column] for column in added.T.tolist()]
    for heading, words in _VARIABLES.items():
        if variable := arrays.named(words):
            header.append(heading)
            columns.append(arrays.words(variable))
            if len(columns[-1]) != len(values):
                raise ValueError(
                    f"{arrays.label(variable)} has {len(columns[-1])} entries for {len(values)} "
                    "samples. If the samples are in columns, pass `transpose=True`."
                )
    if len(arrays.variables) == 1 and not time_settled:
        raise ValueError(
            f"{arrays.label(name)} does not say what its columns are. Pass the number of the "
            "column of times, as in `time=1`, or `time=False` for endpoints."
        )
    cells = np.array([header, *zip(*columns, strict=True)], dtype=object)
    numbers = np.arange(len(cells)), np.arange(1, len(header) + 1)
    return Table(arrays.label(name), cells, *numbers, "."), flags is not None


def _warn_of_mixed_series(file: str, data: Observations) -> None:
    """Rows of one treatment and time are replicates, unless they start from different species."""
    for label in [] if data.times is None else dict.fromkeys(data.treatments.tolist()):
        times, x = data.times[data.treatments == label], data.abundances[data.treatments == label]  # type: ignore[index]
        starts = x[times == times.min()]
        if ((starts > 0).any(axis=0) & (starts == 0).any(axis=0)).any():
            warn(
                f"{file}: {label!r} starts more than once, with different species, and the rows "
                "are taken as replicates. If they are separate series, name them with `treatment`."
            )
            return
