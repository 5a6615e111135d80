"""From a file of any layout to one table, with a row for each sample or each measurement."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Arrays, read_arrays
from ..sources import Input, Source, open_source, require_cells, warn
from ..text.blocks import Block, split_blocks
from ..text.names import fold, is_counting, keyword, listed
from ..text.numbers import as_cell, is_number, is_text, parse
from ..text.reshape import melt, stack
from ..text.sheets import Dialect, Sheet, as_table, decimal_mark, read_cells
from ..text.table import SUMMARIES, Table
from ..text.times import is_time
from . import headings
from .contents import is_worded
from .named_times import with_times_apart
from .options import Options, advice
from .sample_table import SampleTable, read_sample_table

# The columns that the reader adds, which options name as they do any other.
SHEET, TITLE, HEADER, _VALUE = "sheet", "title", "header", "(value)"

_VARIABLES = {"time": {"t", "time", "times"}, "treatment": {"treatment", "treatments", "series"}}


@dataclass
class Layout:
    """A table, and what making it has settled.

    Attributes:
        table: A row for each sample or measurement.
        options: The user's, with the columns that the reader added.
        roles: By title, those of the file's columns that are no longer columns of `table`.
        parts: The columns that say which sheet or titled block a row is from.
        described: The columns that came from a table of samples.
        sample: The column that the table of samples was matched with.
        has_sheets: Whether the file is a workbook.
    """

    table: Table
    options: Options
    roles: dict[str, str] = field(default_factory=dict)
    parts: list[int] = field(default_factory=list)
    described: range = range(0)
    sample: int | None = None
    has_sheets: bool = False


def read_layout(path: Input, samples: "Input | None", dialect: Dialect, options: Options) -> Layout:
    """Stack the sheets and blocks, turn columns into rows if need be, and add the samples."""
    source = open_source(path)
    described = None if samples is None else read_sample_table(samples, dialect)
    if source.holds_arrays:
        layout = _from_arrays(read_arrays(source), options)
    else:
        layout = _from_sheets(source, dialect, options, described)
    _melt_if_wide(layout, source, described)
    if described:
        width = len(layout.table.header)
        layout.table, layout.sample = described.add_to(layout.table, layout.options.criteria)
        layout.described = range(width, len(layout.table.header))
    _take_times_from_names(layout)
    return layout


def _take_times_from_names(layout: Layout) -> None:
    """If `time` names a column such as flaskA_day3, the rest of each name is its series."""
    options = layout.options
    column = layout.table.look_up(options.time)[0] if len(options.time) == 1 else None
    if column is None or all(is_number(c) or is_time(c) for c in set(layout.table.body[:, column])):
        return
    if table := with_times_apart(layout.table, column):
        layout.table = table
        if options.treatment is not None:
            layout.options = replace(options, treatment=[*options.treatment, table.header[-1]])


def _from_sheets(
    source: Source, dialect: Dialect, options: Options, described: SampleTable | None
) -> Layout:
    sheets = read_cells(source, dialect)
    if described and len(sheets) > 1:
        sheets = [sheet for sheet in sheets if sheet.file != described.table.file]
    sheets, options = _chosen_sheets(sheets, options)
    found = [
        (sheet.name, title, table)
        for sheet in sheets
        for title, table in _tables_in(sheet, dialect, options, len(sheets) > 1)
    ]
    names, titles, tables = map(list, zip(*found, strict=True))
    layout = Layout(tables[0], options, has_sheets=source.kind == "xlsx")
    layout.roles |= {f"sheet {name}": "left out" for name in sheets[0].skipped}
    in_header = described and described.is_in_header(tables[0])
    if options.transpose or (in_header and not _has_times(tables[0], options)):
        tables = [_transposed(table, options, layout) for table in tables]
    else:
        _refuse_time_in_a_row(tables[0], options)
    tables = [_named(table, dialect.header == 0) for table in tables]
    asked = {*options.time, *options.species, *(options.treatment or ())}
    own = {word for table in tables for word in table.keywords}
    labels = {SHEET: names} if len(sheets) > 1 or (SHEET in asked - own and names[0]) else {}
    if any(titles):
        labels[TITLE] = [title or "1" for title in titles]
    labels = {f"{name} name" if name in own else name: cells for name, cells in labels.items()}
    layout.table, layout.parts = tables[0], list(range(len(labels)))
    if labels or len(tables) > 1:
        table = stack(str(source), tables, labels)
        decimal = dialect.decimal or decimal_mark(table.body[:, len(labels) :], sheets[0].delimiter)
        layout.table = replace(table, decimal=decimal)
    return layout


def _chosen_sheets(sheets: list[Sheet], options: Options) -> tuple[list[Sheet], Options]:
    """`only` and `exclude` choose sheets before any is read, since some may hold no table."""
    file, names = sheets[0].file.removesuffix(f":{sheets[0].name}"), [s.name for s in sheets]
    own = [c for c in options.criteria if fold(str(c.column)) == SHEET and len(sheets) > 1]
    kept = np.ones(len(sheets), bool)
    for criterion in own:
        kept &= criterion.keeps(names, file, ".")
    if not kept.any():
        raise ValueError(f"{file}: `only` and `exclude` leave no sheets.")
    sheets = [sheet for sheet, stays in zip(sheets, kept, strict=True) if stays]
    for sheet in sheets if len(sheets) > 1 else []:
        if set(keyword(sheet.name).split()) & {*SUMMARIES, "summary", "means", "averages", "all"}:
            remedy = advice(exclude={SHEET: sheet.name})
            warn(f"{sheet.file} was read as data. If it sums up the other sheets, pass {remedy}.")
    return sheets, replace(options, criteria=[c for c in options.criteria if c not in own])


def _tables_in(
    sheet: Sheet, dialect: Dialect, options: Options, is_one_of_many: bool
) -> list[tuple[str, Table]]:
    named = {fold(str(column)) for column in options.time}

    def heads_times(heading: str) -> bool:
        return headings.heads_times(heading) or fold(heading) in {"t", *named}

    whole = sheet.is_frame or dialect.header is not None or not sheet.rows
    blocks = [Block("", sheet.rows)] if whole else split_blocks(sheet.rows, heads_times)
    # A block's own comments are not known, and another's must not pass for its header.
    comments, tables = sheet.comments if len(blocks) == 1 else [], []
    try:
        for block in blocks:
            part = replace(sheet, rows=block.rows, comments=comments)
            own = dialect if block.header is None else replace(dialect, header=block.header)
            tables.append((block.title, _with_found_header(part, own)))
        if is_one_of_many and dialect.header != 0 and not options.transpose:
            _named(tables[0][1], by_number=False)
    except ValueError as error:
        if not is_one_of_many:
            raise
        remedy = advice(exclude={SHEET: sheet.name})
        raise ValueError(f"{error} If this sheet holds no observations, pass {remedy}.") from None
    return tables


def _with_found_header(sheet: Sheet, dialect: Dialect) -> Table:
    """A header of times, as in species,0,2,5, is known by its first word."""
    table = as_table(sheet, dialect)
    if any(table.header) or dialect.header is not None:
        return table
    first, *others = table.body[:, 0].tolist()
    word = keyword(first)
    usual = word in headings.SPECIES or headings.label_role(word) or headings.heads_times(first)
    if (usual and first not in others) or any(map(headings.heads_times, others[:3])):
        return as_table(sheet, replace(dialect, header=int(table.lines[1])))
    return table


def _refuse_time_in_a_row(table: Table, options: Options) -> None:
    """Some plate readers write a row of times, and below it a row for each well."""
    names = table.cells[:, 0].tolist()
    rows = [row for row, name in enumerate(names[:5], -1) if headings.heads_times(name)]
    is_settled = (
        options.time or options.endpoints or any(map(headings.heads_times, table.header[1:]))
    )
    if not rows or is_settled or len(set(names)) < len(names) or len(table.header) < 3:
        return
    across, down = table.cells[rows[0] + 1, 1:], table.body[:, 0]
    if all(is_number(c) or is_time(c) for c in across) and all(
        is_text(c) and not is_time(c) for c in down
    ):
        raise table.error(rows[0], 0, "the times run along this row. Pass `transpose=True`.")


def _named(table: Table, by_number: bool) -> Table:
    if any(table.header):
        return table
    if not by_number:
        raise ValueError(
            f"{table.file} has no header to name its species. If its first row is one, pass "
            f"{advice(header=int(table.lines[1]))}. If not, add one, or pass `header=0` to call "
            "the columns by their numbers."
        )
    return table.with_header([str(number) for number in table.columns])


def _has_times(table: Table, options: Options) -> bool:
    named = any(k is not None for k in table.look_up(options.time))
    return named or any(map(headings.heads_times, table.header))


def _column_of_species(table: Table, options: Options) -> int:
    """Where a table with a row for each species names them."""
    given = table.look_up(options.species) if len(options.species) == 1 else [None]
    worded = [k for k in range(len(table.header)) if is_worded(table, k)]
    if given[0] in worded:
        return given[0] or 0
    named = [k for k in worded if table.keywords[k] not in headings.ASIDES]
    if 0 in named or table.keywords[0] in headings.SPECIES:
        return 0
    return next(iter(table.headed(headings.SPECIES) or (named if len(named) == 1 else [])), 0)


def _transposed(table: Table, options: Options, layout: Layout) -> Table:
    """Species as columns. `ignore` may name the file's columns, or its rows."""
    first = _column_of_species(table, options)
    is_given = table.look_up(options.species) == [first]
    others = set(table.header) - {table.header[first]}
    names = [name for name in options.ignore if name in others]
    layout.options = replace(
        layout.options,
        species=[] if is_given else options.species,
        ignore=[name for name in layout.options.ignore if name not in names],
    )
    asides = table.headed(
        headings.ASIDES | headings.SPECIES | (headings.UNHEADED if first else set())
    )
    aside = dict.fromkeys(asides, "note") | dict.fromkeys(table.pick(names, "ignore"), "ignored")
    kept = [k for k in range(len(table.header)) if k != first and k not in aside]
    if not kept:
        raise ValueError(f"{table.file} has no columns of samples among {listed(table.header)}.")
    worded = [k for k in kept if is_worded(table, k)]
    if 0 < 2 * len(worded) < len(table.header):
        remedy = advice(ignore=[*options.ignore, *(table.header[k] for k in worded)])
        problem = f"{listed([table.title(k) for k in worded])} holds words, and so is no sample."
        raise table.error(-1, worded[0], f"{problem} Pass {remedy}.")
    layout.roles |= {table.title(k): role for k, role in aside.items() if k != first}
    order = [first, *kept]
    table = replace(table, cells=table.cells[:, order], columns=table.columns[order]).transposed()
    if first or is_given or table.keywords[0] in headings.SPECIES | headings.ASIDES:
        return table.with_header(["", *table.header[1:]])  # it headed the species, not the samples
    return table


def timed_columns(table: Table) -> list[int]:
    """The columns whose headings could be times."""
    return [k for k, name in enumerate(table.header) if is_number(name) or is_time(name)]


def are_surely_times(names: list[str]) -> bool:
    """Whether these headings are times, and not species or samples that go by numbers or codes."""
    if len(names) < 2 or is_counting(names):
        return False
    if all(map(is_number, names)):
        return parse(names[0], ".") == 0 or any("." in name for name in names)
    coded = all(re.fullmatch(r"[A-Za-z]{1,2}\d+", name) for name in names)
    return not coded or bool(re.fullmatch(r"\D+0+", names[0]))


def _melt_if_wide(layout: Layout, source: Source, described: SampleTable | None) -> None:
    """Where each column is a time or a series, give each of its cells a row."""
    table, options = layout.table, layout.options
    is_free = HEADER not in table.header
    ignored = {k for name in options.ignore for k in _found(table, name)}
    timed = [k for k in timed_columns(table) if k not in ignored]
    if is_free and not (
        options.time or options.endpoints or described or _has_times(table, options)
    ):
        names = [table.header[k] for k in timed]
        if table.headed(headings.SPECIES) and are_surely_times(names):
            options = replace(options, time=[HEADER])
    by_part = len(options.species) == 1 and table.look_up(options.species)[0] in layout.parts
    by_part = by_part and options.abundance is None and not table.headed(headings.ABUNDANCE)
    may_be_plate = not table.is_transposed or _has_times(table, options)
    if is_free and HEADER in options.time:
        columns = timed
    elif described and described.is_in_header(table) and may_be_plate:
        columns = [k for k in described.in_header(table) if k not in ignored]
    elif (is_free and HEADER in (options.treatment or ())) or by_part:
        named = table.look_up([*options.time, *options.species, *(options.treatment or ())])
        taken = {*named, *ignored, *layout.parts}
        columns = [k for k in range(len(table.header)) if k not in taken and _is_series(table, k)]
        if HEADER not in (given := options.treatment or []):  # each species was grown alone
            options = replace(options, treatment=[*options.species, *given, HEADER])
    else:
        return
    if not columns:
        raise ValueError(
            f"{table.file}: the header has no times or series; it has {listed(table.header)}."
        )
    layout.roles |= {table.title(k): "abundance" for k in columns}
    gone = [name for name in options.ignore if not _found(table, name) and not described]
    table.pick(gone, "ignore")
    table = melt(table, columns, [HEADER, _VALUE])
    known = table.headed(headings.SPECIES) or (described and described.names_species())
    if not options.species and not known:
        table, options = _with_species(table, options, source, layout)
    layout.table, layout.options = table, replace(options, abundance=_VALUE)


def _found(table: Table, name: str | int) -> list[int]:
    try:
        return table.pick(name, "ignore")
    except ValueError:  # it may be in the table of samples; if not, that is said later
        return []


def _is_series(table: Table, column: int) -> bool:
    name, word = table.header[column], table.keywords[column]
    other = headings.NOT_SPECIES.fullmatch(word) or headings.HARDLY_SPECIES.fullmatch(word)
    usual = headings.heads_times(name) or headings.label_role(word) or word in headings.ASIDES
    return bool(name) and not (other or usual or word == "t" or is_worded(table, column))


def _with_species(
    table: Table, options: Options, source: Source, layout: Layout
) -> tuple[Table, Options]:
    """The species are in the one column of words that has no other role, or else there is one."""
    taken = {*table.look_up([*(options.treatment or ()), *options.ignore]), *layout.parts}
    worded = [
        k
        for k, word in enumerate(table.keywords[:-2])
        if k not in taken and is_worded(table, k) and HEADER in options.time
        if not headings.label_role(word) and word not in headings.ASIDES
    ]
    if len(worded) > 1:
        choices = " or ".join(advice(species=table.option_value(k)) for k in worded)
        raise ValueError(f"{table.file}: say which column names the species, with {choices}.")
    if worded:
        return table, replace(options, species=[table.option_value(worded[0])])
    layout.parts = [k + 1 for k in layout.parts]
    name = "species" if source.frame is not None else source.part or source.path.stem
    return stack(table.file, [table], {"(species)": [name]}), replace(
        options, species=["(species)"]
    )


def _from_arrays(arrays: Arrays, options: Options) -> Layout:
    """Arrays as the wide table that holds the same."""
    name = arrays.main({"abundances", "abundance", "x"})
    values = arrays.numbers(name, missing=np.nan)
    values = values[:, None] if values.ndim == 1 else values.T if options.transpose else values
    if values.ndim != 2:
        raise ValueError(f"{arrays.label(name)} must be (samples, species); got {values.shape}.")
    require_cells(arrays.label(name), values.size)
    header = list(arrays.species(values.shape[1]) or map(str, range(1, values.shape[1] + 1)))
    columns = [[as_cell(value) for value in column] for column in values.T.tolist()]
    if flags := arrays.named({"introduced"}):
        added = arrays.numbers(flags).T if options.transpose else arrays.numbers(flags)
        if added.shape != values.shape:
            raise ValueError(f"{arrays.label(flags)} must have shape {values.shape}.")
        header += [f"{species} introduced" for species in header]
        columns += [[as_cell(value) for value in column] for column in added.T.tolist()]
        options = replace(options, introduced=options.introduced or "* introduced")
    for heading, words in _VARIABLES.items():
        if variable := arrays.named(words):
            header.append(heading)
            columns.append(arrays.words(variable))
            if len(columns[-1]) != len(values):
                raise ValueError(
                    f"{arrays.label(variable)} has {len(columns[-1])} entries for {len(values)} "
                    "samples. If the samples are in columns, pass `transpose=True`."
                )
    if len(arrays.variables) == 1 and not (options.time or options.endpoints):
        raise ValueError(
            f"{arrays.label(name)} does not say what its columns are. Pass the number of the "
            "column of times, as in `time=1`, or `time=False` for endpoints."
        )
    cells = np.array([header, *zip(*columns, strict=True)], dtype=object)
    numbers = np.arange(len(cells)), np.arange(1, len(header) + 1)
    return Layout(Table(arrays.label(name), cells, *numbers, "."), options)
