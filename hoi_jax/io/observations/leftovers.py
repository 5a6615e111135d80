"""The columns that nothing has claimed. Each gets a role, or is named in a warning."""

import numpy as np

from ..sources import warn
from ..text.names import listed
from . import contents, headings
from .contents import Cells, Values, holds_times, is_laid_out, is_worded, numbers_in, splits
from .options import advice
from .roles import Roles
from .samples import Samples

_ADVISED = 8  # the most columns that advice spells out


def account_for_the_rest(roles: Roles, samples: Samples, total: Values | None) -> None:
    """Name every column that is left out, unless it holds nothing that the result lacks."""
    table, left = roles.table, []
    for k in [*roles.free(), *roles.other_times]:
        cells, values = table.body[:, k], numbers_in(table, k)
        is_total = values is not None and total is not None and np.allclose(values, total, 0.02, 0)
        if len(set(cells)) == 1 or is_total:
            roles.give("total" if is_total else "constant", [k])
        elif k in roles.other_times and _repeats_the_time(samples, cells, values):
            roles.give("other time", [k])
        else:
            roles.give("left out", [k])
            is_unlisted = roles.options.species and not roles.long and k not in roles.other_times
            is_measured = values is not None and k not in roles.layout.described
            if not (is_unlisted and is_measured and not _is_label(roles, k)):
                left.append(k)
    _warn_of_unused_labels(roles, samples)
    if not left:
        return
    ways = []
    for k in [k for k in left if k in roles.other_times or _is_label(roles, k)][:3]:
        title, value = table.title(k), table.option_value(k)
        if k in roles.other_times and samples.times is not None:
            times = [table.option_value(j) for j in (*roles.having("time"), k)]
            ways.append(f"If {title!r} is part of the time, pass {advice(time=times)}.")
        elif roles.lacks_time and (holds_times(table, k) or not is_worded(table, k)):
            ways.append(f"If {title!r} is the time, pass {advice(time=value)}.")
        if samples.could_be_named_by(table.body[:, k]) and len(set(table.body[:, k])) < len(
            table.body
        ):
            ways.append(f"If {title!r} tells series apart, pass {roles.as_treatment(k)}.")
    for k in [k for k in left if headings.LOAD.fullmatch(table.keywords[k])][:1]:
        title, value = table.title(k), table.option_value(k)
        if is_worded(table, k):
            continue
        if roles.long and samples.keys is not None and splits(table.body[:, k], samples.keys):
            ways.append(f"If {title!r} holds the abundances, pass {advice(abundance=value)}.")
        elif roles.options.load is None:
            ways.append(
                f"If {title!r} is each sample's total abundance, pass {advice(load=value)}."
            )
    ignored = roles.as_ignored(*left) if len(left) <= _ADVISED else "their names as `ignore`"
    ways.append(f"To confirm that the fit does without, pass {ignored}.")
    names = listed([table.title(k) for k in left], 20)
    warn(f"{table.file}: {names} {'was' if len(left) == 1 else 'were'} left out. {' '.join(ways)}")


def _is_label(roles: Roles, column: int) -> bool:
    """Whether a column that is left out could be a time or a label."""
    values = numbers_in(roles.table, column)
    if values is None:
        return is_worded(roles.table, column)
    rises = roles.lacks_time and contents.rises(values, roles.runs())
    return rises or is_laid_out(values) or (contents.recurs(values) and values.min() > 0)


def _repeats_the_time(samples: Samples, cells: Cells, values: Values | None) -> bool:
    """Whether a column is the time in another form, as the date is beside the day."""
    if samples.times is None or splits(cells, samples.visits) or samples.unit == "hours":
        return False
    order = np.argsort(samples.times, kind="stable")
    if values is None:
        return True
    return bool((contents.steps_within(values[order], samples.series[order]) >= 0).all())


def _warn_of_unused_labels(roles: Roles, samples: Samples) -> None:
    """Rows that differ only in a label are replicates, which is wrong if it is a treatment."""
    table = roles.table
    for k in roles.having("replicate", "sample"):
        cells = table.body[:, k]
        is_named = headings.label_role(table.keywords[k]) == "treatment"
        is_unheaded = not table.header[k] and is_worded(table, k) and len(set(cells)) < len(cells)
        if (is_named or (is_unheaded and not roles.long)) and splits(cells, samples.visits):
            warn(
                f"{table.file}: rows that differ in {table.title(k)!r} were taken as replicates. "
                f"If it tells treatments apart, pass {roles.as_treatment(k)}; if not, pass "
                f"{roles.as_ignored(k)}."
            )
