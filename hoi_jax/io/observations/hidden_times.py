"""Times with no heading, or an unknown one, which would turn series into endpoints."""

import numpy as np

from ..sources import warn
from ..text.names import is_counting, listed
from ..text.numbers import is_number
from . import contents, headings
from .contents import Values, codes, holds_times, is_laid_out, is_worded, numbers_in
from .layout import HEADER, are_surely_times, timed_columns
from .named_times import split_names
from .options import advice
from .roles import LABELS, Roles

_LEADING, _TRAILING = 8, 2  # how far from the sides of a wide table a time is looked for


def find_hidden_time(roles: Roles) -> None:
    """Where no time was found, take one that is beyond doubt, and ask about one that is likely."""
    table = roles.table
    unheaded = [k for k in roles.having("sample") if table.keywords[k] in headings.UNHEADED]
    if roles.lacks_time and unheaded and unheaded[0] != roles.layout.sample:
        _judge_unheaded(roles, unheaded[0])
    for column in roles.having("sample") if roles.lacks_time else []:
        names = [*dict.fromkeys(table.body[:, column])]
        if column not in unheaded and holds_times(table, column) and are_surely_times(names):
            title, choice = table.title(column), _choice(roles, column)
            warn(f"{table.file}: {title!r} was taken for names. If it is the time, {choice}")
    if roles.lacks_time and roles.takes_the_rest:
        _judge_header(roles)
    if roles.lacks_time:
        _judge_columns(roles)
        _judge_names(roles)


def _judge_names(roles: Roles) -> None:
    table = roles.table
    for column in [*roles.having(*LABELS), *roles.free()]:
        names = table.body[:, column].tolist()
        if column not in roles.series and split_names(names):
            warn(
                f"{table.file}: names such as {names[-1]!r} seem to hold a time, but were read as "
                f"endpoints. If they hold one, {_choice(roles, column)}"
            )
            return


def _choice(roles: Roles, column: int) -> str:
    time = advice(time=roles.table.option_value(column))
    return f"pass {time}; if these are endpoints, pass `time=False`."


def _judge_unheaded(roles: Roles, column: int) -> None:
    """A first column with no heading may be the time, or R's or pandas' names of the rows."""
    table, values = roles.table, numbers_in(roles.table, column)
    if values is not None:
        verdict = _judge_numbers(roles, column, values)
    elif holds_times(table, column):
        verdict = (
            "sure" if are_surely_times([*dict.fromkeys(table.body[:, column])]) else "possible"
        )
    else:
        return
    place, choice = table.place(-1, column), _choice(roles, column)
    if verdict == "sure":
        roles.give("time", [column])
        warn(f"{place} has no heading, and was taken for the time. To confirm that, {choice}")
    elif verdict == "likely":
        raise ValueError(f"{place}: this column rises like a time. If it is one, {choice}")
    elif verdict == "possible":
        warn(f"{place} was taken for the names of the rows. If it is the time, {choice}")


def _judge_numbers(roles: Roles, column: int, values: Values) -> str:
    """How probable it is that these are times: "sure", "likely", "possible" or "no"."""
    groups, steps = roles.runs(), np.diff(values, prepend=values[0])
    species = [own for k in roles.names if (own := numbers_in(roles.table, k)) is not None]
    runs = codes(groups, np.cumsum(steps < 0))
    fits = bool(species) and contents.could_be_series(np.transpose(species), runs)
    if is_counting(roles.table.body[:, column].tolist()):
        return "possible" if fits and len(values) > 2 and groups.max() == 0 else "no"
    rises, again = contents.rises(values, groups), contents.is_schedule(values)
    if fits and rises and again:
        return "sure"
    if roles.table.is_frame and contents.are_whole(values) and not contents.recurs(values):
        return "possible" if fits and rises else "no"  # what is left of an index after a filter
    if (rises or again) and species and (fits or not (steps == 1).any()):
        return "likely"
    return "possible" if rises or again or fits or is_laid_out(values) else "no"


def _judge_header(roles: Roles) -> None:
    """Headings that are numbers may be times, with a row for each species."""
    table = roles.table
    names = [table.header[k] for k in timed_columns(table) if k in roles.names]
    others = [k for k in range(len(table.header)) if table.header[k] not in set(names[:20])][:20]
    worded = [k for k in others if k not in roles.layout.parts and is_worded(table, k)]
    if not worded or len(names) < max(2, len(roles.names) - len(worded)):
        return
    message = (
        f"{table.file}: the headings {listed(names, 4)} look like times. If they are, and each row "
        f"is a species or a series, pass {advice(time=HEADER)}; if they are species, pass "
        "`time=False`."
    )
    if are_surely_times(names):
        raise ValueError(message)
    if all(map(is_number, names)) and not roles.having("treatment"):
        warn(message)


def _judge_columns(roles: Roles) -> None:
    table = roles.table
    species = list(roles.names) if roles.takes_the_rest else []
    first = next((k for k in species if not is_worded(table, k)), None)
    parts = [k for k in roles.layout.parts if roles.given[k] != "ignored" and k not in roles.series]
    groups, found = roles.runs(), {}
    for k in sorted({*species[:_LEADING], *species[-_TRAILING:], *roles.free(), *parts}):
        values, is_named = numbers_in(table, k), bool(headings.time_words(table.header[k]))
        if values is None:
            is_dated = holds_times(table, k) and are_surely_times(
                [*dict.fromkeys(table.body[:, k])]
            )
            if is_dated and (is_named or k in roles.given):
                found[k] = (True, True)
        elif k not in parts:
            rises, again = contents.rises(values, groups), contents.is_schedule(values)
            # What is less sure than this draws a warning later, as a species or a leftover.
            is_strict = again and np.diff(values).all() and len(set(values)) > 2
            is_exact = is_strict and k in roles.given and contents.recurs(values)
            if (
                (is_named and (rises or again))
                or (k == first and (rises or (is_strict and contents.are_whole(values))))
                or (is_exact and roles.stands_out(k))
            ):
                found[k] = (is_named, values.min() == 0)
    if found:
        column = max(found, key=found.__getitem__)
        problem = f"{table.title(column)!r} looks like a time. If it is one,"
        raise table.error(-1, column, f"{problem} {_choice(roles, column)}")
