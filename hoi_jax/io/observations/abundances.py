"""The abundances in a table of observations, whether it is wide or long."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float

from ..sources import require_cells, warn
from ..text.names import find, keyword, listed
from ..text.numbers import is_missing, parse
from ..text.table import Table
from . import headings
from .contents import BELOW_LIMIT, are_whole, codes, holds_times, is_worded, numbers_in, splits
from .options import advice
from .roles import Roles
from .samples import Samples

_FLAGS = {"true": 1, "t": 1, "yes": 1, "y": 1, "false": 0, "f": 0, "no": 0, "n": 0}


@dataclass(frozen=True)
class Abundances:
    """A value for each sample and species. `rows` is each sample's first row in the table."""

    species: list[str]
    values: Float[np.ndarray, "sample species"]
    introduced: Bool[np.ndarray, "sample species"] | None
    rows: list[int]

    def of(self, kept: Bool[np.ndarray, " species"]) -> "Abundances":
        """Only these species."""
        species = [name for name, stays in zip(self.species, kept, strict=True) if stays]
        added = None if self.introduced is None else self.introduced[:, kept]
        return Abundances(species, self.values[:, kept], added, self.rows)


def read_wide(roles: Roles) -> Abundances:
    """One column a species."""
    table, seen = roles.table, set()
    for column, name in roles.names.items():
        if not name or name in seen:
            problem = f"{name!r} heads two columns" if name else "this column has no name"
            remedy = f"Name it, or if it is not needed, pass {roles.as_ignored(column)}."
            raise table.error(-1, column, f"{problem}. {remedy}")
        seen.add(name)
    species = list(roles.names.values())
    values, added = _read_values(roles, list(roles.names)), None
    if roles.flags:
        flags, places = list(roles.flags), find(species, list(roles.flags.values()))
        if None in places:
            name = str(roles.options.introduced).replace("*", species[places.index(None)])
            raise ValueError(f"{table.file} has no column {name!r}, which `introduced` implies.")
        flags = [flags[place or 0] for place in places]
        roles.give("introduced", flags)
        added = np.stack([_read_flags(table, column) for column in flags], axis=1)
    return Abundances(species, values, added, list(range(len(values))))


def _read_values(roles: Roles, columns: list[int]) -> Float[np.ndarray, "row column"]:
    table, undetected = roles.table, roles.options.undetected
    marks = list(filter(BELOW_LIMIT.fullmatch, set(table.body[:, columns].flat)))
    marked = np.zeros((len(table.body), len(columns)), bool)
    if marks:
        marked = np.vectorize(set(marks).__contains__)(table.body[:, columns])
        cells = table.cells.copy()
        cells[1:, columns] = np.where(marked, "", table.body[:, columns])
        table = replace(table, cells=cells)
    values = table.numbers(columns, missing=np.nan)
    marked |= values < 0
    for row, k in np.argwhere(marked)[: 0 if undetected else 1].tolist():
        cell = roles.table.body[row, columns[k]]
        problem = f"{cell!r} is not a number" if cell in marks else f"{values[row, k]:g} is below 0"
        remedy = (
            "If such cells were under the detection limit, pass `undetected='zero'`; if they were "
            "not measured, pass `undetected='unmeasured'`."
        )
        if roles.takes_the_rest and cell not in marks:
            remedy += f" If the column is no species, pass {roles.as_ignored(columns[k])}."
        raise table.error(row, columns[k], f"{problem}. {remedy}")
    if undetected and (values < 0).sum() > values.size / 2:
        warn(f"{table.file}: most values are below 0. If they are logarithms, give the abundances.")
    if logged := [table.header[k] for k in columns if headings.is_logged(table.header[k])]:
        warn(f"{table.file}: {listed(logged)} may hold logarithms. If so, give the abundances.")
    values[marked] = 0 if undetected == "zero" else np.nan
    return values


def _read_flags(table: Table, column: int) -> Bool[np.ndarray, " row"]:
    """Whether a species was added: yes or no, or the amount."""
    flags = []
    for row, cell in enumerate(table.body[:, column]):
        amount = _FLAGS.get(cell.lower(), parse(cell, table.decimal or "."))
        if amount is None or amount < 0:
            problem = "there is no value" if is_missing(cell) else f"{cell!r} is not a flag"
            raise table.error(row, column, f"{problem}. Write 1 if it was added, or else 0.")
        flags.append(amount > 0)
    return np.array(flags)


def read_long(roles: Roles, samples: Samples) -> Abundances:
    """One measurement a row."""
    table, (who, amount, *flag), unlisted = roles.table, roles.long, roles.options.unlisted
    if samples.keys is None:
        problem = "lists one species a row, but nothing says which rows are one sample."
        raise ValueError(f"{table.file} {problem} {_how_to_tell_apart(roles, roles.free())}")
    names = table.labels(who)
    species, which = list(dict.fromkeys(names)), codes(names)
    usual = (headings.NOT_SPECIES, headings.BLANK)
    odd = [name for name in species if any(p.fullmatch(keyword(name)) for p in usual)]
    if odd := [name for name in odd if name != "Ph"]:  # which is short for several genera
        remedy = advice(exclude={table.option_value(who): odd})
        warn(f"{table.file}: {listed(odd)} was taken for a species. If it is none, pass {remedy}.")
    rows = np.unique(samples.keys, return_index=True)[1]
    require_cells(f"{table.file}, as samples by species,", len(rows) * len(species))
    source = np.full((len(rows), len(species)), -1)
    for row, at in enumerate(zip(samples.keys.tolist(), which.tolist(), strict=True)):
        if (earlier := source[at]) >= 0:
            differ = [k for k in roles.free() if table.body[row, k] != table.body[earlier, k]]
            problem = (
                f"{names[row]!r} is in this sample already, on line {table.lines[earlier + 1]}."
            )
            raise table.error(row, who, f"{problem} {_how_to_tell_apart(roles, differ)}")
        source[at] = row
    group = samples.series[rows]

    def anywhere_in_treatment(mask: np.ndarray) -> np.ndarray:
        found = np.zeros((group.max() + 1, len(species)), bool)
        np.logical_or.at(found, group, mask)
        return found[group]

    values = np.where(source >= 0, _read_values(roles, [amount])[source, 0], 0.0)
    gaps = (source < 0) & anywhere_in_treatment(source >= 0)
    if gaps.any() and unlisted is None:
        place, k = np.argwhere(gaps)[0]
        raise table.error(
            rows[place],
            who,
            f"this sample has no row for {species[k]!r}, though others like it have. "
            "Pass `unlisted='absent'` or `unlisted='unmeasured'`.",
        )
    values[gaps] = np.nan if unlisted == "unmeasured" else 0
    added = None
    if flag:
        added = (source >= 0) & _read_flags(table, flag[0])[source]
        added |= gaps & anywhere_in_treatment(added) & (samples.treatments is not None)
    return Abundances(species, values, added, rows.tolist())


def _how_to_tell_apart(roles: Roles, columns: list[int]) -> str:
    """Advice on the columns, of those without a role, that repeat as times and labels do."""
    table, ways = roles.table, []
    levels = {k: len(set(table.body[:, k])) for k in columns}
    for k in sorted(
        (k for k in columns if 1 < levels[k] < len(table.body)), key=levels.__getitem__
    )[:3]:
        title = table.title(k)
        if roles.lacks_time and (holds_times(table, k) or not is_worded(table, k)):
            ways.append(f"If {title!r} is the time, pass {advice(time=table.option_value(k))}.")
        ways.append(f"If {title!r} tells series or samples apart, pass {roles.as_treatment(k)}.")
        if is_worded(table, k):
            kept = advice(only={table.option_value(k): table.body[0, k]})
            ways.append(f"If it tells measures apart, keep one, as in {kept}.")
    return " ".join(ways) or "Add a column that numbers the samples or replicates."


def times_load(roles: Roles, samples: Samples, found: Abundances) -> Abundances:
    """Each species' share of its sample, times the sample's total abundance."""
    table, (column,) = roles.table, roles.having("load")
    title = table.title(column)
    if headings.is_logged(title):
        raise table.error(-1, column, f"{title!r} seems to be a logarithm. Give the load itself.")
    if roles.long and samples.keys is not None and splits(table.body[:, column], samples.keys):
        raise table.error(-1, column, f"{title!r} differs within a sample. Give each one load.")
    loads = table.numbers([column], missing=np.nan)[found.rows]
    for row in np.flatnonzero(loads < 0)[:1].tolist():
        raise table.error(found.rows[row], column, f"{loads[row, 0]:g} is below 0. Fix it.")
    totals = found.values.sum(axis=1, keepdims=True)
    known = totals[totals > 0]
    if not are_whole(found.values) and len(known) and np.ptp(known) > 0.02 * known.max():
        warn(
            f"{table.file}: the values are not counts, and add up to anything from {known.min():g} "
            f"to {known.max():g}. The whole load is shared among these species. If others took "
            "part of it, add a column for them, and leave that out with `exclude`."
        )
    _warn_of_uncounted_species(roles)
    values = found.values / np.where(totals > 0, totals, np.nan) * loads
    values[loads[:, 0] == 0] = 0
    if unknown := np.isnan(values).all(axis=1).sum():
        warn(
            f"{table.file}: {unknown} of {len(values)} samples lack a load, or some or all of "
            "their reads, and count as not measured."
        )
    return replace(found, values=values)


def _warn_of_uncounted_species(roles: Roles) -> None:
    """A species that is left out of the total gives its share of the load to the others."""
    table = roles.table
    if roles.long or roles.options.abundance is not None:
        return
    unread = [
        k for k in [*roles.free(), *roles.having("ignored")] if k not in roles.layout.described
    ]
    usual = (headings.NOT_SPECIES, headings.HARDLY_SPECIES)
    names = [
        table.header[k]
        for k in unread
        if numbers_in(table, k) is not None
        and not any(p.fullmatch(table.keywords[k]) for p in usual)
    ]
    if names:
        warn(
            f"{table.file}: {listed(names)} got no share of the load. For a species that should, "
            f"read it, and leave it out with {advice(exclude={'species': names[0]})}."
        )
