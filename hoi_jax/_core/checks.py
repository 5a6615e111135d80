"""Checks on users' arguments, with errors that name the cause and the remedy."""

import difflib
import math
import numbers
import sys
from collections.abc import Collection, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from datetime import date, timedelta
from typing import Any

import numpy as np

# The share of letters that a suggestion has in common with what was typed.
_LEAST_SIMILARITY = 0.6


def is_traced(value: Any) -> bool:
    """Whether `value` is being traced by `jit`, `vmap` or `grad`, and so has no numbers yet."""
    jax = sys.modules.get("jax")  # nothing is traced before JAX is imported
    return jax is not None and isinstance(value, jax.core.Tracer)


def float64_scope(*values: Any) -> AbstractContextManager:
    """Compute in float64, unless one of `values` belongs to a trace with its own precision."""
    import jax

    traced = any(map(is_traced, jax.tree.leaves(values)))
    return nullcontext() if traced else jax.enable_x64(True)


def as_numbers(name: str, value: Any, axes: int) -> Any:
    """`value` as float64, with at least `axes` axes, the last `axes` of them of one length."""
    if not is_traced(value):
        try:
            if value is None or np.iscomplexobj(value):
                raise TypeError("it is None" if value is None else "it is complex")
            if np.ma.is_masked(value):
                raise TypeError("some are masked")
            value = np.asarray(value, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{name} must be real numbers, in rows of equal length: {error}"
            ) from None
    own = value.shape[value.ndim - axes :]
    if value.ndim < axes or len(set(own)) > 1 or 0 in own:
        wanted = ", ".join(["..."] + ["N"] * axes)
        raise ValueError(
            f"{name} must have shape ({wanted}) for N species, at least one; got {value.shape}"
        )
    return value


def as_array(name: str, value: Any, axes: int) -> Any:
    """`value` as finite float64 with `axes` species axes, after any batch axes."""
    value = as_numbers(name, value, axes)
    require_finite(name, value, axes)
    return value


def require_plain_times(name: str, value: Any) -> Any:
    """Refuse dates and durations, which would become counts of some unit that was not chosen."""
    first = np.ravel(value)[:1]
    if first.dtype.kind in "mM" or any(isinstance(entry, date | timedelta) for entry in first):
        raise TypeError(
            f"{name} must be numbers, in the unit of time that the rates have; got dates or "
            "durations. For days, pass (dates - dates[0]) / np.timedelta64(1, 'D')."
        )
    return value


def require_finite(name: str, value: Any, axes: int) -> None:
    """Refuse NaN and inf."""
    if not is_traced(value):
        require_entries(name, value, np.isfinite(value), axes, "finite")


def require_entries(name: str, value: np.ndarray, good: np.ndarray, axes: int, wanted: str) -> None:
    """Refuse `value` unless `good` holds throughout, naming the first member and entry at fault."""
    if good.all():
        return
    index = [int(i) for i in np.unravel_index(np.argmin(good), good.shape)]
    member, entry = index[: value.ndim - axes], index[value.ndim - axes :]
    where = f"entry {entry}" if entry else "it"
    if member:
        where += f" of member {member[0] if len(member) == 1 else tuple(member)}"
    raise ValueError(f"{name} must be {wanted}, but {where} is {value[tuple(index)]:g}")


def common_batch(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """The shape to which the named batch shapes broadcast."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(
            f"The batch axes do not broadcast: {listed}. Give each the same members, or none."
        ) from None


def common_species(counts: dict[str, int]) -> int:
    """The number of species on which the named arguments agree."""
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{name} has {count}" for name, count in counts.items())
        hint = ". Species are the last axis, so flatten a column." * (1 in counts.values())
        raise ValueError(f"The numbers of species must agree, but {listed}{hint}")
    return next(iter(counts.values()))


def as_names(species: Sequence[str] | None, n_species: int) -> tuple[str, ...] | None:
    """Species' names as a tuple, one for each species and all different."""
    if species is None:
        return None
    names = (species,) if isinstance(species, str) else tuple(str(name) for name in species)
    if len(names) != n_species:
        raise ValueError(f"species has {len(names)} names for {n_species} species")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"species names {twice!r} twice; give each species its own name")
    return names


def require_number(
    name: str,
    value: Any,
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
    below: float | None = None,
) -> float:
    """`value` as a finite float within the given bounds."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be one number; got {value!r}")
    number = float(value)
    for words, bound, broken in [
        ("at least", at_least, at_least is not None and number < at_least),
        ("above", above, above is not None and number <= above),
        ("at most", at_most, at_most is not None and number > at_most),
        ("below", below, below is not None and number >= below),
    ]:
        if broken:
            raise ValueError(f"{name} must be {words} {bound:g}; got {number:g}")
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite; got {number}")
    return number


def require_count(name: str, value: Any, at_least: int = 1) -> int:
    """`value` as an int of at least `at_least`. A whole float, such as 1e6, will do."""
    if not require_number(name, value, at_least=at_least).is_integer():
        raise TypeError(f"{name} must be a whole number; got {value!r}")
    return int(value)


def require_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """`value`, if it is one of `choices`; the error offers the nearest."""
    if isinstance(value, str) and value in choices:
        return value
    listed = ", ".join(map(repr, choices))
    raise ValueError(
        f"{name} must be one of {listed}; got {value!r}.{did_you_mean(value, choices)}"
    )


def did_you_mean(name: object, choices: Iterable[object]) -> str:
    """A space and a sentence that offers the closest spelling, whatever its case; or nothing."""
    word = str(name)

    def similarity(choice: str) -> tuple[float, float]:
        blind = difflib.SequenceMatcher(None, choice.casefold(), word.casefold()).ratio()
        return blind, difflib.SequenceMatcher(None, choice, word).ratio()  # case settles a tie

    nearest = max(sorted(map(str, choices)), key=similarity, default=None)
    if nearest is None or similarity(nearest)[0] < _LEAST_SIMILARITY:
        return ""
    return f" Did you mean {nearest!r}?"
