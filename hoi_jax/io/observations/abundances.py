"""The abundances in a table of observations, whether it is wide or long."""

import re
from dataclasses import dataclass

import numpy as np

from ..sources import require_cells, warn
from ..text.names import find, keyword, listed, normalize
from ..text.numbers import is_missing, parse
from ..text.table import Table
from .samples import Samples

SPECIES = {"species", "taxon", "taxa", "strain", "otu", "asv", "organism", "variable"}
ABUNDANCE = {
    "abundance",
    "value",
    "count",
    "counts",
    "density",
    "biomass",
    "od",
    "cfu",
    "n",
    "cover",
}

_FLAGS = {"true": 1, "t": 1, "yes": 1, "y": 1, "false": 0, "f": 0, "no": 0, "n": 0}
_NOT_SPECIES = re.compile(r"(total|sum|temp|temperature|ph|dilution|richness|environment)\b.*")


@dataclass(frozen=True)
class Abundances:
    """A value for each sample and species. `rows` is each sample's first row in the table."""

    species: list[str]
    values: np.ndarray
    introduced: np.ndarray | None
    rows: list[int]


def read_wide(
    table: Table,
    samples: Samples,
    columns: list[int] | None,
    abundance: str | None,
    introduced: str | None,
) -> Abundances:
    """One column a species: those given, those that fit `abundance`, or all the rest."""
    free = [k for k in range(len(table.header)) if k not in samples.columns]
    if abundance is not None:
        named = _fitting(table, free, abundance, "abundance")
    else:
        flags = {} if introduced is None else _fitting(table, free, introduced, "introduced")
        named = {k: table.header[k] for k in columns or free if k not in flags}
    if not named:
        raise ValueError(f"{table.file} has no columns of abundances among {listed(table.header)}.")
    species = list(named.values())
    for place, (column, name) in enumerate(named.items()):
        if not name or species.index(name) < place:
            problem = f"{name!r} heads two columns" if name else "this column has no name"
            remedy = f"Name it, or pass `ignore={table.columns[column]}`."
            raise table.error(-1, column, f"{problem}. {remedy}")
    values = _read_values(table, list(named))
    if abundance is None and columns is None:
        _refuse_other_measures(table, list(named), values)
    added = None
    if introduced is not None:
        flags = _fitting(table, [k for k in free if k not in named], introduced, "introduced")
        places = find(species, list(flags.values()))
        if None in places:
            name = introduced.replace("*", species[places.index(None)])
            raise ValueError(f"{table.file} has no column {name!r}, which `introduced` implies.")
        added = np.stack([_read_flags(table, list(flags)[k or 0]) for k in places], axis=1)
    return Abundances(species, values, added, list(range(len(values))))


def _fitting(table: Table, columns: list[int], pattern: str, option: str) -> dict[int, str]:
    """The columns whose headings fit `pattern`, and what its * stands for in each."""
    if pattern.count("*") != 1:
        raise ValueError(
            f"In a wide table, `{option}` is a heading with * in place of the species, such as "
            f"'*.count'; got {pattern!r}. For a long table, name its column of `species` too."
        )
    expression = "(.+)".join(map(re.escape, normalize(pattern).split("*")))
    matches = {k: re.fullmatch(expression, table.header[k], re.IGNORECASE) for k in columns}
    if not any(matches.values()):
        raise ValueError(
            f"{table.file}: `{option}={pattern!r}` fits none of {listed(table.header)}."
        )
    return {k: match[1].strip() for k, match in matches.items() if match}


def _read_values(table: Table, columns: list[int]) -> np.ndarray:
    values = table.numbers(columns, missing=np.nan)
    for row, k in np.argwhere(values < 0)[:1].tolist():
        problem = "is below 0. Write 0 for absent, or leave a blank for not measured."
        raise table.error(row, columns[k], f"{values[row, k]:g} {problem}")
    return values


def _read_flags(table: Table, column: int) -> np.ndarray:
    """Whether a species was added: yes or no, or the amount."""
    flags = []
    for row, cell in enumerate(table.body[:, column]):
        amount = _FLAGS.get(cell.lower(), parse(cell, table.decimal or "."))
        if amount is None or amount < 0:
            problem = "there is no value" if is_missing(cell) else f"{cell!r} is not a flag"
            raise table.error(row, column, f"{problem}. Write 1 if it was added, or else 0.")
        flags.append(amount > 0)
    return np.array(flags)


def _refuse_other_measures(table: Table, columns: list[int], values: np.ndarray) -> None:
    """Totals, conditions and presence flags are numbers too, and would pass for species."""
    names = [table.header[k] for k in columns]
    binary = np.isin(values, [0, 1]).all(axis=0) & values.any(axis=0)
    stems = [keyword(name).partition(" ")[0] for name in names]
    for k in np.flatnonzero(binary).tolist():
        twins = [j for j in np.flatnonzero(~binary) if stems[j] == stems[k]]
        if twins:
            stem = re.compile(re.escape(stems[k]), re.IGNORECASE)
            counts, flags = (stem.sub("*", names[j], count=1) for j in (twins[0], k))
            raise table.error(
                -1,
                columns[k],
                f"{names[k]!r} holds only 0 and 1. If it says what was added, pass "
                f"`abundance={counts!r}` and `introduced={flags!r}`; if not, list the `species`.",
            )
    total = np.nansum(values, axis=1)
    for k, name in enumerate(names):
        adds_up = len(names) > 2 and total.any() and np.allclose(2 * values[:, k], total, 1e-3, 0)
        if adds_up or _NOT_SPECIES.fullmatch(keyword(name)):
            problem = f"{name!r} does not look like a species."
            remedy = f"Pass `ignore={name!r}` or `treatment={name!r}`, or list the `species`."
            raise table.error(-1, columns[k], f"{problem} {remedy}")
    if binary.any() and not binary.all() and len(values) > 3:
        flagged = listed([name for name, flag in zip(names, binary, strict=True) if flag])
        warn(f"{table.file}: {flagged} holds only 0 and 1. If it is no species, use `ignore`.")


def read_long(
    table: Table, samples: Samples, columns: list[int], unlisted: str | None
) -> Abundances:
    """One measurement a row. `columns` are the species, the abundance and perhaps a flag."""
    who, amount, *flag = columns
    if not samples.keys:
        raise ValueError(
            f"{table.file} lists one species a row, but nothing says which rows are one sample. "
            f"Name that column, among {listed(table.header)}, with `time` or `treatment`."
        )
    table.refuse_summary(who)
    names = table.labels(who)
    species = {name: k for k, name in enumerate(dict.fromkeys(names))}
    firsts: dict[tuple, tuple[int, int]] = {}
    places = [firsts.setdefault(key, (len(firsts), row))[0] for row, key in enumerate(samples.keys)]
    require_cells(f"{table.file}, as samples by species,", len(firsts) * len(species))
    source = np.full((len(firsts), len(species)), -1)
    for row, (place, name) in enumerate(zip(places, names, strict=True)):
        if (earlier := source[place, species[name]]) >= 0:
            raise table.error(
                row,
                who,
                f"{name!r} is in this sample already, on line {table.lines[earlier + 1]}. Name "
                "every column that tells samples apart with `treatment`, or number replicates.",
            )
        source[place, species[name]] = row
    rows = [row for _, row in firsts.values()]
    labels = samples.treatments or [""] * len(names)
    _, group = np.unique([labels[row] for row in rows], return_inverse=True)

    def anywhere_in_treatment(mask: np.ndarray) -> np.ndarray:
        found = np.zeros((group.max() + 1, len(species)), bool)
        np.logical_or.at(found, group, mask)
        return found[group]

    values = np.where(source >= 0, _read_values(table, [amount])[source, 0], 0.0)
    gaps = (source < 0) & anywhere_in_treatment(source >= 0)
    if gaps.any() and unlisted is None:
        place, k = np.argwhere(gaps)[0]
        raise table.error(
            rows[place],
            who,
            f"this sample has no row for {list(species)[k]!r}, though others like it have. "
            "Pass `unlisted='absent'` or `unlisted='unmeasured'`.",
        )
    values[gaps] = np.nan if unlisted == "unmeasured" else 0
    added = None
    if flag:
        added = (source >= 0) & _read_flags(table, flag[0])[source]
        added |= gaps & anywhere_in_treatment(added) & (samples.treatments is not None)
    return Abundances(list(species), values, added, rows)
