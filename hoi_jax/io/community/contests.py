"""Lists of contests: a pair of species and its result, a row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from ..sources import require_cells, warn
from ..text.names import fold, listed
from ..text.numbers import is_missing, is_text, parse
from ..text.table import NOTES, Column, Table, log_roles
from .matrices import LabelledArray

_WINNER = {"winner", "winners", "victor", "dominant", "winning species"}
_LOSER = {"loser", "losers", "subordinate", "losing species"}
_WORDS = {
    "wins": {"w", "win", "wins", "won"},
    "losses": {"l", "loss", "losses", "lose", "loses", "lost"},
    "draws": {"d", "draw", "draws", "tie", "ties", "tied", "standoff", "standoffs", "*"}
    | {"coexist", "coexistence", "both"},
}
_FLAGS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_COUNT = {"n", "count", "counts", "freq", "frequency", "number", "contests"}
_COLUMNS = (
    "With `columns`, name the winner and the loser; or two species, and the winner's name or the "
    "first's chance of winning; or two species, and the first's wins, losses and perhaps draws."
)


@dataclass(frozen=True)
class Contests:
    """Where a list has its two species, and its results by their meaning."""

    pair: list[int]
    results: dict[str, int]


def is_list(table: Table) -> bool:
    """Whether `table` lists contests, and is not a matrix."""
    if table.headed(_WINNER) and table.headed(_LOSER):
        return True
    return len(_columns_of_names(table)) > 1 and not set(table.body[:, 0]) <= set(table.header)


def _meaning(word: str) -> str | None:
    return next((meaning for meaning, words in _WORDS.items() if word in words), None)


def _columns_of_names(table: Table) -> list[int]:
    return [
        k
        for k, cells in enumerate(table.body.T)
        if 2 * sum(map(is_text, cells)) > len(cells) and table.keywords[k] not in NOTES
    ]


def _find_columns(table: Table) -> Contests:
    winner, loser, named = table.headed(_WINNER), table.headed(_LOSER), _columns_of_names(table)
    example = [table.option_value(k) for k in sorted({*named[:2], len(table.header) - 1})]
    unclear = ValueError(
        f"{table.file}: it is not clear what its columns, {listed(table.header)}, hold. {_COLUMNS} "
        f"For example, pass `columns={example!r}`."
    )
    if winner and loser:
        pair = winner[:1] + loser[:1]
        results = dict(zip(["wins"], table.headed(_COUNT), strict=False))
    else:
        pair, results = _find_pair(table, [k for k in named if k not in winner]), {}
        if not pair:
            raise unclear
    for k in [k for k in range(len(table.header)) if k not in pair]:
        meaning = _result_in(table, k, pair, k in named)
        if meaning in results:
            raise unclear
        if meaning:
            results[meaning] = k
    counted = "wins" in results and ("losses" in results or bool(winner and loser))
    if not (counted or "outcome" in results or (winner and loser)):
        raise unclear
    return Contests(pair, results)


def _find_pair(table: Table, named: list[int]) -> list[int]:
    """The only two columns of names; or of more, the first two that have a name in common."""
    names = {k: set(map(fold, table.body[:, k])) for k in named}
    pairs = ([j, k] for k in named for j in named if j < k)
    return next((p for p in pairs if len(named) == 2 or names[p[0]] & names[p[1]]), [])


def _result_in(table: Table, column: int, pair: list[int], is_worded: bool) -> str | None:
    """What a column says of the first species, by its heading or by its words."""
    if is_worded:
        rows = table.body[:, [column, *pair]].tolist()
        known = (fold(c) in map(fold, names) or _meaning(fold(c)) for c, *names in rows)
        return "outcome" if 2 * sum(map(bool, known)) > len(rows) else None
    words, first, second = (
        set(re.findall(r"\d+|[^\W\d]+", table.keywords[k])) for k in (column, *pair)
    )
    meanings = {_meaning(word) for word in words - first - second if len(word) > 1} - {None}
    if len(meanings) != 1:
        return None
    meaning = meanings.pop()
    is_of_second = bool(words & (second - first)) and meaning != "draws"
    return {"wins": "losses", "losses": "wins"}[str(meaning)] if is_of_second else meaning


def _given_columns(table: Table, columns: Sequence[Column]) -> Contests:
    places = table.pick(columns, "columns")
    if not 2 <= len(set(places)) == len(places) <= 5:
        raise ValueError(f"columns must be two to five different columns. {_COLUMNS}")
    meanings = ["outcome"] if len(places) == 3 else list(_WORDS)
    return Contests(places[:2], dict(zip(meanings, places[2:], strict=False)))


def read_contests(
    table: Table, columns: Sequence[Column] | None, gaps_tie: bool, ignored: Sequence[str]
) -> LabelledArray:
    """Each pair's share of its contests, in which a draw is half a win for each."""
    table = _with_flags_as_counts(table)
    found = _find_columns(table) if columns is None else _given_columns(table, columns)
    table.refuse_summary(found.pair[0])
    spellings: dict[str, str] = {}
    rows = list(zip(*(table.names(k) for k in found.pair), strict=True))
    for name in (name for row in rows for name in row):
        spellings.setdefault(fold(name), name)
    index, species = {key: k for k, key in enumerate(spellings)}, tuple(spellings.values())
    require_cells(f"{table.file}, as a matrix,", len(species) ** 2)
    first, second = np.array([[index[fold(name)] for name in row] for row in rows]).T
    wins = np.zeros((len(species), len(species)))
    for winners, losers, score in zip(
        (first, second), (second, first), _scores(table, found), strict=True
    ):
        np.add.at(wins, (winners, losers), score)
    np.fill_diagonal(wins, 1)
    played = wins + wins.T
    for i, j in np.argwhere(played == 0)[: 0 if gaps_tie else 1].tolist():
        raise ValueError(
            f"{table.file} has no result for {species[i]!r} and {species[j]!r}. Check their "
            "spelling, or to call every such pair a tie, pass `missing=0.5`."
        )
    used = {"species": found.pair} | {meaning: [k] for meaning, k in found.results.items()}
    log_roles(table, used, ignored)
    taken = {*found.pair, *found.results.values(), *table.headed(NOTES)}
    rest = [k for k, name in enumerate(table.header) if name and k not in taken]
    unused = [table.option_value(k) for k in rest if len(set(table.body[:, k])) > 1]
    if unused and columns is None:
        warn(
            f"{table.file}: {listed(unused)} was left out, and each pair's contests were pooled. "
            f"To confirm that, pass `ignore={[*ignored, *unused]!r}`."
        )
    shares = np.divide(wins, played, out=np.full_like(wins, 0.5), where=played > 0)
    return LabelledArray(table.file, shares, species)


def _with_flags_as_counts(table: Table) -> Table:
    """R writes TRUE and FALSE in a column such as `draw`."""
    cells = table.cells.copy()
    for k, own in enumerate(table.body.T):
        if all(fold(cell) in _FLAGS for cell in own):
            cells[1:, k] = [_FLAGS[fold(cell)] for cell in own]
    return replace(table, cells=cells)


def _scores(table: Table, found: Contests) -> Float[np.ndarray, "2 row"]:
    """What each row adds to the wins of its first species, and of its second."""
    if "outcome" in found.results:
        rows = range(len(table.body))
        share = np.array(
            [_outcome(table, row, found.results["outcome"], found.pair) for row in rows]
        )
        return np.nan_to_num([share, 1 - share])
    counts = {}
    for meaning, column in found.results.items():
        counts[meaning] = table.numbers([column], remedy="If there were none, write 0.")[:, 0]
        for row in np.flatnonzero(counts[meaning] < 0)[:1].tolist():
            raise table.error(row, column, "a count cannot be below 0. Fix it.")
    none = np.zeros(len(table.body))
    draws = counts.get("draws", none)
    wins = counts.get("wins", draws == 0)  # with a winner and a loser, `draws` marks a drawn row
    return np.array([wins + draws / 2, counts.get("losses", none) + draws / 2])


def _outcome(table: Table, row: int, column: int, pair: list[int]) -> float:
    """The first species' share of one contest, or NaN if it has no result."""
    cell, names = table.body[row, column], [fold(name) for name in table.body[row, pair]]
    if fold(cell) in names:
        return 1.0 - names.index(fold(cell))
    if meaning := _meaning(fold(cell)):
        return {"wins": 1.0, "losses": 0.0, "draws": 0.5}[meaning]
    if is_missing(cell) and fold(cell) != "none":
        return np.nan
    share = parse(cell, table.decimal or ".")
    if share is None or not 0 <= share <= 1:
        remedy = "Write the winner's name, or draw, or the first's chance of winning, from 0 to 1."
        raise table.error(row, column, f"{cell!r} is not a result. {remedy}")
    return share
