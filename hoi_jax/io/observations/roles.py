"""The role of every column in a table of observations.

An option settles a role. Without one, a usual heading does, if the cells agree with it. What is
left is a species in a wide table; `doubts` checks those, and `leftovers` names the rest.
"""

import re
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ..sources import warn
from ..text.names import listed, normalize
from ..text.numbers import is_number
from ..text.table import NOTES, Column, Table
from . import headings
from .clock import calendar_columns
from .contents import Codes, are_whole, codes, is_laid_out, is_worded, numbers_in, recurs, splits
from .layout import HEADER, Layout, timed_columns
from .options import Options, advice

LABELS = ("treatment", "replicate", "sample")
_COMPARED = 8  # species that a doubtful column is compared with


@dataclass
class Roles:
    """The columns that have a role so far.

    Attributes:
        table: The rows that were chosen.
        layout: How the table was made.
        given: By column, its role.
        long: A long table's columns of species, abundances and perhaps flags.
        names: In a wide table, the species of each column of abundances.
        flags: Likewise, of each column that says what was added.
        series: The columns whose cells, together, name a row's series or treatment.
        other_times: Columns that are headed as times, but are not the time.
    """

    table: Table
    layout: Layout
    given: dict[int, str] = field(default_factory=dict)
    long: list[int] = field(default_factory=list)
    names: dict[int, str] = field(default_factory=dict)
    flags: dict[int, str] = field(default_factory=dict)
    series: list[int] = field(default_factory=list)
    other_times: list[int] = field(default_factory=list)

    @property
    def options(self) -> Options:
        """What the user said."""
        return self.layout.options

    @property
    def lacks_time(self) -> bool:
        """Whether there is no time, and the user has not said that there is none."""
        return not self.options.endpoints and not self.having("time")

    @property
    def takes_the_rest(self) -> bool:
        """Whether the species are simply the columns that have no other role."""
        return not (self.long or self.options.species or self.options.abundance is not None)

    @property
    def is_yearly(self) -> bool:
        """Whether the time is a year, with nothing finer."""
        return [self.table.keywords[k] for k in self.having("time")] == ["year"]

    def give(self, role: str, columns: list[int]) -> None:
        """Settle these columns."""
        self.given |= dict.fromkeys(columns, role)

    def having(self, *roles: str) -> list[int]:
        """The columns with any of these roles, in the order in which they got them."""
        return [k for k, role in self.given.items() if role in roles]

    def free(self) -> list[int]:
        """The columns that have no role yet."""
        return [k for k in range(len(self.table.header)) if k not in self.given]

    def runs(self) -> Codes:
        """Equal for the rows within which a time would have to rise."""
        table = self.table
        blocks = np.zeros(len(table.body), int) if table.blocks is None else table.blocks
        return codes(blocks, *(table.body[:, k] for k in self.having("treatment", "replicate")))

    def stands_out(self, column: int) -> bool:
        """Whether some other species does not repeat itself, as all do in data without noise."""
        others = (numbers_in(self.table, k) for k in islice(self.names, _COMPARED) if k != column)
        return any(own is not None and not recurs(own[own != 0]) for own in others)

    def as_treatment(self, *columns: int) -> str:
        """The option that adds these columns to those that name a series."""
        kept = [k for k in self.series if k not in self.layout.parts]
        return advice(
            treatment=[self.table.option_value(k) for k in dict.fromkeys([*kept, *columns])]
        )

    def as_ignored(self, *columns: int) -> str:
        """The option that leaves out these columns as well."""
        earlier = [name for name, role in self.layout.roles.items() if role == "ignored"]
        more: list[Column] = [self.table.option_value(k) for k in columns]
        return advice(ignore=[*earlier, *self.options.ignore, *more])

    def by_title(self) -> dict[str, str]:
        """Every column of the file, and its role."""
        titles = ((self.table.title(k), role) for k, role in sorted(self.given.items()))
        own = {title: role for title, role in titles if title not in ("(value)", "(species)")}
        return own | self.layout.roles


def from_options(layout: Layout) -> Roles:
    """The roles that the options give, and whether the table is long."""
    table, options = layout.table, layout.options
    roles = Roles(table, layout)
    roles.give("ignored", table.pick(options.ignore, "ignore"))
    roles.series = table.pick(options.treatment or [], "treatment")
    roles.give("treatment", roles.series)
    roles.give("time", table.pick(options.time, "time"))
    if options.load is not None:
        roles.give("load", table.pick(options.load, "load"))
    roles.long = _long_columns(roles)
    for role, column in zip(("species", "abundance", "introduced"), roles.long, strict=False):
        roles.give(role, [column])
    if not roles.long and options.species:
        roles.names = {k: table.header[k] for k in table.pick(options.species, "species")}
        roles.give("species", list(roles.names))
    return roles


def _long_columns(roles: Roles) -> list[int]:
    table, options = roles.table, roles.options
    if "*" in str(options.abundance):
        return []
    free = set(roles.free())
    named = table.pick(options.species, "species")
    if not named:
        own = free if options.abundance is not None else free - set(roles.layout.described)
        named = [k for k in table.headed(headings.SPECIES) if k in own]
    elif len(named) > 1 or (options.abundance is None and not is_worded(table, named[0])):
        return []
    if not named:
        return []
    values = [k for k in table.headed(headings.ABUNDANCE) if k in free]
    values = values if options.abundance is None else table.pick(options.abundance, "abundance")
    if len(named) > 1 or len(values) != 1:
        raise _unclear_long_table(roles, named, values)
    flags = [k for k in table.headed({"introduced"}) if k in free]
    flags = flags if options.introduced is None else table.pick(options.introduced, "introduced")
    return named + values + flags


def _unclear_long_table(roles: Roles, named: list[int], values: list[int]) -> ValueError:
    table, words = roles.table, roles.table.keywords
    timed = any(map(headings.heads_times, table.header)) or bool(roles.having("time"))
    headed = values[:1]
    values = values or [
        k
        for k in roles.free()
        if not (k in named or is_worded(table, k) or headings.label_role(words[k]))
        and not headings.heads_times(table.header[k])
    ]
    ways = []
    if len(set(table.body[:, named[0]])) == len(table.body) and len(values) > 1 and not timed:
        ways.append(
            "it has a row for each species and a column for each sample, pass `transpose=True`"
        )
    if len(timed_columns(table)) > 1 and not timed:
        ways.append(f"its headings are times, pass {advice(time=HEADER)}")
    species, value = (
        table.option_value(named[0]),
        table.option_value((headed or values or named)[-1]),
    )
    long = advice(species=species, abundance=value)
    ways.append(f"it lists one measurement a row, name the columns, as in {long}")
    if not roles.options.species and not headed:
        labels = [k for k, word in enumerate(words) if headings.label_role(word) in LABELS[:2]]
        series = roles.as_treatment(*(labels if roles.options.treatment is None else []), named[0])
        ways.append(f"{species!r} names a treatment, pass {series}")
    return ValueError(
        f"{table.file} has the columns {listed(table.header)}. If {'. If '.join(ways)}."
    )


def from_headings(roles: Roles) -> None:
    """Give the roles that the usual headings say, and then find the species of a wide table."""
    table, layout = roles.table, roles.layout
    roles.give("treatment", [k for k in layout.parts if k not in roles.given])
    if layout.sample is not None:
        roles.given.setdefault(layout.sample, "sample")
    for k in roles.free():
        if role := headings.label_role(table.keywords[k]):
            if _holds_labels(roles, k, role):
                roles.give(role, [k])
        elif table.keywords[k] in NOTES or _classifies_species(roles, k):
            roles.give("note", [k])
            if roles.takes_the_rest and all(map(is_number, table.body[:, k])):
                warn(
                    f"{table.file}: {table.title(k)!r} holds numbers, but was taken for notes. "
                    f"If it is a species, list the `species`; if not, pass {roles.as_ignored(k)}."
                )
    first = len(layout.parts) + (table.header[0] == "(species)")
    if first < len(table.header) and not table.header[first]:
        roles.given.setdefault(first, "sample")
    _find_time(roles)
    if not roles.long:
        _find_species(roles)


def _classifies_species(roles: Roles, column: int) -> bool:
    """Whether a long table's column is a rank such as the genus, with one value a species."""
    table = roles.table
    if not roles.long or table.keywords[column] not in headings.TAXONOMY:
        return False
    return not splits(table.body[:, column], codes(table.body[:, roles.long[0]]))


def _seems_measured(roles: Roles, column: int) -> bool:
    """Whether there is such a column, and nothing so far speaks against its being a species."""
    table = roles.table
    if not 0 <= column < len(table.header) or column in roles.given or not table.header[column]:
        return False
    usual = headings.label_role(table.keywords[column]) or headings.heads_times(
        table.header[column]
    )
    return not (usual or column in roles.layout.described or is_worded(table, column))


def _holds_labels(roles: Roles, column: int, role: str) -> bool:
    """Whether a column that is headed as labels holds them: rep is also Trifolium repens."""
    table = roles.table
    values = numbers_in(table, column)
    may_be_species = roles.takes_the_rest or roles.options.abundance == "*"
    if values is None or not may_be_species or column in roles.layout.described:
        return True
    values = values[~np.isnan(values)]
    levels, whole = np.unique(values), are_whole(values)
    if len(levels) < 2 or is_laid_out(values) or (whole and (np.diff(values) == 1).all()):
        return True
    follows, precedes = (_seems_measured(roles, column + side) for side in (-1, 1))
    title = table.title(column)
    if role != "treatment" and not whole and ((follows and precedes) or levels[0] == 0):
        return False
    is_dense = whole and np.ptp(values) < 2 * len(levels)
    if role != "treatment" and not is_dense and (values == 0).sum() > 1:
        remedy = roles.as_ignored(column)
        warn(f"{table.file}: {title!r} was taken for a species. If it is a label, pass {remedy}.")
        return False
    if (follows or (role != "treatment" and not whole)) and not recurs(values):
        warn(
            f"{table.file}: {title!r} was taken for labels. If it is a species, list the `species`."
        )
    return True


def _find_time(roles: Roles) -> None:
    table, options = roles.table, roles.options
    free, chosen = roles.free(), roles.having("time")
    timed = [k for k in free if headings.heads_times(table.header[k])]
    if not timed and not chosen:  # further right, T is a species
        first = [k for k in free if k in roles.layout.described or roles.long] + free[:1]
        timed = [k for k in first if table.keywords[k] == "t"][:1]
    calendar = [] if options.endpoints else calendar_columns(table, chosen + timed)
    if calendar and set(chosen) < set(calendar) and (not chosen or calendar[0] in chosen):
        if chosen:
            added = [k for k in calendar if k not in chosen]
            warn(
                f"{table.file}: {listed([table.title(k) for k in added])} was added to the time. "
                f"To leave it out, pass {roles.as_ignored(*added)}."
            )
        chosen = calendar
    elif not chosen and not options.endpoints:
        if len(timed) > 1:
            raise _several_times(table, timed)
        chosen = timed
        if (
            timed
            and roles.takes_the_rest
            and all(_seems_measured(roles, timed[0] + k) for k in (-1, 1))
        ):
            _doubt_time(roles, timed[0])
    roles.give("time", chosen)
    roles.other_times = [k for k in timed if k not in chosen]
    roles.give("left out", roles.other_times)


def _several_times(table: Table, columns: list[int]) -> ValueError:
    names = [table.option_value(k) for k in columns]
    choices = " or ".join(advice(time=name) for name in names)
    return ValueError(
        f"{table.file} has {listed(names)}. If they are parts of one time, such as a date and an "
        f"hour of that day, pass {advice(time=names)}. If not, choose: {choices}."
    )


def _doubt_time(roles: Roles, column: int) -> None:
    """sec and min are also short for species."""
    table, values = roles.table, numbers_in(roles.table, column)
    if (
        values is None
        or len(values) < 3
        or is_laid_out(values)
        or (np.diff(values) >= 0).mean() > 0.7
    ):
        return
    warn(
        f"{table.file}: {table.title(column)!r} was taken for the time, though it does not rise. "
        f"If it is, pass {advice(time=table.option_value(column))}; if not, list the `species`."
    )


def _find_species(roles: Roles) -> None:
    table, options = roles.table, roles.options
    free = [k for k in roles.free() if k not in roles.layout.described]
    if options.abundance is not None:
        roles.give("left out", list(roles.names))
        roles.names = _fitting(table, sorted([*free, *roles.names]), options.abundance, "abundance")
    if options.introduced is not None:
        others = [k for k in free if k not in roles.names]
        roles.flags = _fitting(table, others, options.introduced, "introduced")
    if roles.takes_the_rest:
        roles.names = {k: table.header[k] for k in free if k not in roles.flags}
    if not roles.names:
        raise ValueError(f"{table.file} has no columns of abundances among {listed(table.header)}.")
    roles.give("species", list(roles.names))


def _fitting(table: Table, columns: list[int], pattern: Column, option: str) -> dict[int, str]:
    """The columns whose headings fit `pattern`, and what its * stands for in each."""
    if str(pattern).count("*") != 1:
        raise ValueError(
            f"In a wide table, `{option}` is a heading with * in place of the species, such as "
            f"'*.count'; got {pattern!r}. For a long table, name its column of `species` too."
        )
    expression = "(.+)".join(map(re.escape, normalize(str(pattern)).split("*")))
    matches = {k: re.fullmatch(expression, table.header[k], re.IGNORECASE) for k in columns}
    if not any(matches.values()):
        raise ValueError(
            f"{table.file}: `{option}={pattern!r}` fits none of {listed(table.header)}."
        )
    return {k: match[1].strip() for k, match in matches.items() if match}
