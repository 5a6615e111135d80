"""Columns of a wide table that would pass for species, and may be something else.

A reading that is almost surely wrong is refused. One that may well be right draws a warning.
"""

import re
from collections import Counter

import numpy as np
from jaxtyping import Float

from ..sources import warn
from ..text.names import listed, wildcard
from ..text.reshape import ABSENT
from . import contents, headings
from .contents import Values, codes, holds_times, is_laid_out, is_worded, numbers_in, splits
from .layout import HEADER, SHEET
from .options import advice
from .roles import Roles
from .samples import Samples

Abundances = Float[np.ndarray, "row species"]

_ADVISED = 8  # the most columns that draw a warning each
_FINER = "it is the time of year, write it as a month, under that heading"
_ALIKE = 1.5  # columns that stay within this factor of each other look like replicates


def refuse_words(roles: Roles, samples: Samples) -> None:
    """A column of words is no species. Leaving it out is advised only if that merges nothing."""
    table = roles.table
    worded = [k for k in roles.names if is_worded(table, k)] if roles.takes_the_rest else []
    if not worded:
        return
    column, numeric = worded[0], sorted(set(roles.names) - set(worded))
    cells, name = table.body[:, column], table.option_value(column)
    words = [cell for cell in dict.fromkeys(cells) if cell and cell is not ABSENT]
    sheets = {table.body[row, 0] for row, cell in enumerate(cells) if cell is not ABSENT}
    is_unique, ways = len(words) == len(cells), []
    if table.header[0] == SHEET and len(sheets) == 1 < len(set(table.body[:, 0])):
        ways.append(f"that sheet holds no observations, pass {advice(exclude={SHEET: [*sheets]})}")
    if roles.lacks_time and holds_times(table, column):
        ways.append(f"it is the time, pass {advice(time=name)}")
    elif 2 * sum(word.lstrip("<>~ ")[:1].isdigit() for word in words) >= len(words):
        ways.append(
            "it is a species, write plain numbers such as 1.2e5, with no unit or sign, and leave "
            "blank what could not be counted"
        )
    parts_rows = not is_unique and all(cells) and splits(cells, samples.visits)
    if not is_unique and all(cells) and samples.could_be_named_by(cells):
        ways.append(f"it tells series or treatments apart, pass {roles.as_treatment(column)}")
    if parts_rows and roles.is_yearly:
        ways.append(_FINER)
    if numeric and parts_rows:
        value = table.option_value(max(numeric, key=lambda k: len(set(table.body[:, k]))))
        long = advice(species=name, abundance=value)
        ways.append(f"it names the species, with one measurement a row, pass {long}")
    if not parts_rows:
        ways.append(f"it holds only notes or the samples' names, pass {roles.as_ignored(column)}")
    if is_unique and samples.times is None and len(numeric) > 1 and not table.is_transposed:
        ways.append(
            "it names the species, and the other columns are samples, pass `transpose=True`"
        )
    problem = f"{table.title(column)!r} holds words, such as {listed(words[:2])}."
    raise table.error(-1, column, f"{problem} If {'. If '.join(ways)}.")


def doubt_species(roles: Roles, samples: Samples, values: Abundances) -> None:
    """Totals, conditions, labels and flags are numbers too, and would pass for species."""
    if not roles.takes_the_rest:
        return
    table, columns = roles.table, list(roles.names)
    binary = np.isin(values, [0, 1]).all(axis=0) & values.any(axis=0)
    _refuse_flags(roles, binary)
    total = np.nansum(values, axis=1, keepdims=True)
    adds_up = np.isclose(2 * values, total, 1e-3, 0).all(axis=0) & (len(columns) > 2) & total.any()
    adds_up &= (values > 0).any(axis=0).sum() > 2
    for place, k in enumerate(columns):
        if adds_up[place] or headings.NOT_SPECIES.fullmatch(table.keywords[k]):
            raise table.error(
                -1, k, _not_a_species(roles, samples, k, "does not look like a species")
            )
    doubted = {k for k in columns if headings.HARDLY_SPECIES.fullmatch(table.keywords[k])}
    doubted |= {k for k in columns if headings.OPTICAL.fullmatch(table.keywords[k])}
    counted = contents.are_whole(values[:, ~binary])
    # What the experimenter laid out stands beside the measurements, and not among them.
    for side in (range(len(columns)), range(len(columns) - 1, -1, -1)):
        for place in side:
            k, own = columns[place], values[:, place]
            if k not in doubted and not _is_design(roles, samples, k, own, counted):
                break
            doubted.add(k)
    if len(values) > 3 and not counted:
        doubted.update(k for k, flag in zip(columns, binary, strict=True) if flag)
    for k in sorted(doubted)[:_ADVISED] if len(doubted) < len(columns) else []:
        message = _not_a_species(roles, samples, k, "may be a label or a condition, and no species")
        if samples.times is not None and _tells_series_apart(samples, table.body[:, k]):
            raise table.error(-1, k, message)
        warn(f"{table.place(-1, k)}: {message}")
    _doubt_odd_ones_out(roles, doubted)
    if not _doubt_species_in_rows(roles, samples):
        kept = [place for place, k in enumerate(columns) if k not in doubted]
        _doubt_replicates(roles, [roles.names[columns[place]] for place in kept], values[:, kept])


def _is_design(roles: Roles, samples: Samples, column: int, values: Values, counted: bool) -> bool:
    """Whether the values are laid out, count the rows, are a flag, or never change."""
    if np.isnan(values).any() or not values.any():
        return False
    steps, levels = contents.steps_within(values, samples.series), set(values)
    is_round = values[0] == 0 and contents.are_whole(values) and not counted
    if roles.lacks_time and is_round and contents.rises(values, samples.series):
        return True
    if len(values) < 4:
        return False
    is_even = len(steps) > 3 - roles.lacks_time and steps[0] > 0 and np.allclose(steps, steps[0])
    is_flag = levels == {0, 1} and 0.25 <= values.mean() <= 0.75 and len(values) > 5
    # In a few rows, a species that is absent from some series looks like a pattern.
    is_telling = len(values) > 5 or roles.lacks_time or _tells_series_apart(samples, values)
    # One that grows from the same inoculum in each series rises and starts again, as a time does.
    is_telling = is_telling and (roles.lacks_time or contents.recurs(values))
    looks_so = is_even or is_flag or len(levels) == 1 or (is_telling and is_laid_out(values))
    return bool(looks_so) and roles.stands_out(column)


def _tells_series_apart(samples: Samples, cells: np.ndarray) -> bool:
    """Whether each time comes several times in a series, but once for each of a few values."""
    visits, series = samples.visits, codes(samples.series, cells)
    is_unique = codes(visits, cells).max() + 1 == len(cells)
    return bool(splits(cells, visits) and is_unique and 2 * (series.max() + 1) <= len(cells))


def _not_a_species(roles: Roles, samples: Samples, column: int, problem: str) -> str:
    table, cells = roles.table, roles.table.body[:, column]
    ways, values = [], numbers_in(table, column)
    repeats = values is not None and contents.recurs(values) and samples.could_be_named_by(cells)
    is_ordered = values is not None and (
        is_laid_out(values) or contents.rises(values, samples.series)
    )
    if roles.lacks_time and is_ordered:
        ways.append(f"it is the time, pass {advice(time=table.option_value(column))}")
    if repeats:
        ways.append(f"it tells series or treatments apart, pass {roles.as_treatment(column)}")
    if not (repeats and samples.times is not None and _tells_series_apart(samples, cells)):
        harmless = (
            "rows that differ in it are replicates" if repeats else "the fit can do without it"
        )
        ways.append(f"{harmless}, pass {roles.as_ignored(column)}")
    if repeats and roles.is_yearly:
        ways.append(_FINER)
    if headings.LOAD.fullmatch(table.keywords[column]):
        load = advice(load=table.option_value(column))
        ways.append(f"the other columns are shares of it, or reads, pass {load}")
    ways.append("it is a species, pass `abundance='*'`")
    return f"{table.title(column)!r} {problem}. If {'. If '.join(ways)}."


def _refuse_flags(roles: Roles, binary: np.ndarray) -> None:
    """Flags come as a set: a column of 0 and 1 for each column of abundances, named alike."""
    names = list(roles.names.values())
    if binary.all() or not binary.any():
        return
    place = int(binary.argmax())
    counted = [name for name, flag in zip(names, binary, strict=True) if not flag]
    for turn in (1, -1):  # the species' name comes first, or last
        flag = names[place][::turn]
        cuts = [m.start() for m in re.finditer(r"[\W_]+|$", flag) if m.start()]
        for cut in cuts:
            stem = re.escape(flag[:cut]) + r"([\W_]|$)"
            twin = next((n[::turn] for n in counted if re.match(stem, n[::turn])), flag)
            counts, flags = (("*" + name[cut:])[::turn] for name in (twin, flag))
            if _are_twins(names, binary, counts, flags):
                raise roles.table.error(
                    -1,
                    list(roles.names)[place],
                    f"{names[place]!r} holds only 0 and 1. If it says what was added, pass "
                    f"{advice(abundance=counts, introduced=flags)}; if it is a species, pass "
                    "`abundance='*'`.",
                )


def _are_twins(names: list[str], binary: np.ndarray, counts: str, flags: str) -> bool:
    if re.sub(r"\d", "", counts) == re.sub(r"\d", "", flags):  # as ASV_1 and ASV_2 are
        return False
    counted, flagged = wildcard(counts), wildcard(flags)
    marks = {
        m[1] for n, flag in zip(names, binary, strict=True) if flag and (m := flagged.fullmatch(n))
    }
    species = {m[1] for n in names if (m := counted.fullmatch(n))}
    species -= marks if counts == "*" and not marks <= species else set()
    return len(species & marks) * 2 > len(species) and len(species & marks) * 4 >= len(names)


def _doubt_odd_ones_out(roles: Roles, doubted: set[int]) -> None:
    """If most headings name one measure, as in "BT_OD", the rest may be other measures."""
    names = {k: name for k, name in roles.names.items() if k not in doubted}
    patterns = {k: headings.measure_pattern(name) for k, name in names.items()}
    usual, count = next(iter(Counter(filter(None, patterns.values())).most_common(1)), ("", 0))
    odd = [names[k] for k, pattern in patterns.items() if pattern != usual]
    if odd and count >= max(2, len(odd)):
        warn(
            f"{roles.table.file}: {listed(odd)} was taken for species, though the other headings "
            f"are like {usual!r}. To read only those, pass {advice(abundance=usual)}; if all are "
            "species, pass `abundance='*'`."
        )


def _doubt_species_in_rows(roles: Roles, samples: Samples) -> bool:
    """Tables of reads usually have a row for each taxon, and no heading above the taxa."""
    table = roles.table
    first = [k for k in roles.having("sample") if is_worded(table, k)][:1]
    if not first or samples.times is not None or table.is_transposed:
        return False
    rows, columns = table.body[:, first[0]].tolist(), list(roles.names.values())
    taxa, sampled = (
        [
            2 * sum(map(bool, map(pattern.fullmatch, names))) > len(names)
            for names in (rows, columns)
        ]
        for pattern in (headings.TAXON, headings.SAMPLE)
    )
    is_turned = taxa == [True, False] or (sampled == [False, True] and not table.header[first[0]])
    is_turned = is_turned or any(map(headings.heads_times, rows))
    if is_turned:
        warn(
            f"{table.file}: {listed(columns, 3)} were taken for species, and {listed(rows, 3)} for "
            "samples. If it is the other way round, pass `transpose=True`; if not, pass "
            "`abundance='*'`."
        )
    return is_turned


def _are_alike(values: Abundances) -> bool:
    """Whether the columns agree in most rows, as replicates do."""
    filled = values[~np.isnan(values).any(axis=1) & values.any(axis=1)]
    return bool((filled.max(axis=1) <= _ALIKE * filled.min(axis=1)).sum() > 0.7 * len(filled))


def _doubt_numbered(roles: Roles, names: list[str], values: Abundances) -> None:
    """wren_1 and wren_2 may be two strains, or two counts of one species."""
    stems: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        stems.setdefault(re.sub(r"[ _.-]*(r|rep)?[ _.-]*\d$", "", name), []).append(place)
    if len(values) > 2 and all(
        len(own) > 1 and _are_alike(values[:, own]) for own in stems.values()
    ):
        warn(
            f"{roles.table.file}: {listed(names, 4)} were taken for species, but agree as "
            "replicates do. If they are replicates, give each its own rows, with a column that "
            "numbers them; if not, pass `abundance='*'`."
        )


def _doubt_replicates(roles: Roles, names: list[str], values: Abundances) -> None:
    """The columns of a plate reader's file are wells, and not species."""
    table = roles.table
    lettered = len(names) > 2 and "".join(names).upper() == "ABCDEFGHIJKLMNOP"[: len(names)]
    if not headings.are_replicates(names) and not (lettered and _are_alike(values)):
        if names:
            _doubt_numbered(roles, names, values)
        return
    ways = [f"each column is a series of one species, pass {advice(treatment=HEADER)}"]
    if roles.layout.parts or roles.layout.has_sheets:
        part = table.header[roles.layout.parts[-1]] if roles.layout.parts else SHEET
        ways = [f"each {part} is one species, grown alone, pass {advice(species=part)}"]
        if roles.layout.parts:
            together = advice(species=part, treatment=HEADER)
            ways.append(f"each {part} counts one species in the same cultures, pass {together}")
    if not lettered:
        ways.append("a table says what is in each, pass it as `samples`")
    ways.append("they are species, pass `abundance='*'`")
    message = f"{table.file}: {listed(names, 4)} look like replicates. If {'. If '.join(ways)}."
    if roles.layout.parts:
        raise ValueError(message)
    warn(message)
