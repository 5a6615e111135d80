"""Matching names between rows, columns and files."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence

from ..csv_out import unprotect
from ..sources import warn

_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f\xad\u200b\u200e\u200f\u2060\ufeff]")


def normalize(cell: str) -> str:
    """`cell` without stray spaces, invisible characters, or the apostrophe of `protect`."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
    elif " " not in cell and "'" not in cell:
        return cell
    return unprotect(" ".join(cell.split()))


def fold(name: str) -> str:
    """What two spellings of one name share."""
    return unicodedata.normalize("NFKC", name).casefold().replace("\u2019", "'")


def keyword(heading: str) -> str:
    """A heading without its case, punctuation and unit: "Growth_rate (1/h)" is "growth rate"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*", "", fold(heading))))


def wildcard(pattern: str) -> re.Pattern[str]:
    """`pattern`, in any case, with a group for the text that each * stands for."""
    return re.compile("(.*)".join(map(re.escape, normalize(pattern).split("*"))), re.IGNORECASE)


def _as_r_would(name: str) -> str:
    """R's read.csv turns "E. coli" into "E..coli", and "16S" into "X16S"."""
    return re.sub(r"^x(?=[\d._])", "", re.sub(r"\W", ".", fold(name)))


def find(names: Sequence[str], among: Sequence[str]) -> list[int | None]:
    """Each name's place in `among`: as it is spelled, or else its only match in another case."""
    places: list[int | None] = [None] * len(names)
    keys: list[Callable[[str], str]] = [str, fold, _as_r_would]
    for key in keys:
        if None not in places:
            break
        counts = Counter(map(key, among))
        known = {key(name): k for k, name in enumerate(among) if counts[key(name)] == 1}
        places = [known.get(key(n)) if k is None else k for n, k in zip(names, places, strict=True)]
    return places


def is_counting(names: Sequence[str]) -> bool:
    """Whether these only count, as R's and pandas' defaults do: 1, 2, 3 or V1, V2, V3."""
    bare = [re.sub(r"^(V|X|Var|A(?=\d))", "", name) for name in names]
    return any(bare == [str(k + start) for k in range(len(names))] for start in (0, 1))


def listed(names: Sequence[object], most: int = 8) -> str:
    """The first few names, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(str(name)[:60]) for name in names[:most]) + more


def align(
    names: Sequence[str] | None,
    count: int,
    what: str,
    species: Sequence[str] | None,
    n_species: int,
    origin: str,
) -> list[int]:
    """For each species of `origin`, its place among the `count` entries of `what`."""
    if names is not None and species is not None:
        places = find(species, names)
        if None not in places and len(set(places)) == n_species == count:
            return [place for place in places if place is not None]
        numbered = is_counting(names), is_counting(species)
        if not (all(numbered) or (any(numbered) and set(places) == {None})):
            raise ValueError(_mismatch(names, what, species, origin, places))
    if count != n_species:
        raise ValueError(f"{what} has {count} species, but {origin} has {n_species}.")
    named = [own is not None and not is_counting(own) for own in (names, species)]
    if any(named):
        warn(
            f"{origin if named[0] else what} does not name its species, so they are taken to be "
            f"in the order of {what if named[0] else origin}. Add the names to be sure."
        )
    return list(range(count))


def _mismatch(
    names: Sequence[str], what: str, species: Sequence[str], origin: str, places: list[int | None]
) -> str:
    used = set(places)
    lacking = [name for name, place in zip(species, places, strict=True) if place is None]
    extra = [name for place, name in enumerate(names) if place not in used]
    faults = [f"lacks {listed(lacking)}"] * bool(lacking)
    faults += [f"has {listed(extra)} besides"] * bool(extra)
    fault = ", and ".join(faults) or "has one name for two species that differ only in case"
    return f"{what} must have the species of {origin}, but it {fault}. Make the names agree."
