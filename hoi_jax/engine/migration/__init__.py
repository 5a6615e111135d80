"""Resuming from checkpoints of format 1, which release 0.1.0 wrote.

Their folders are named by a digest of that release's own objects, private names included.
`jobs` and `communities` describe today's in those terms, and `digest` hashes the description.
The names and constants in this folder are history: they must not follow the rest of the code.
"""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.pytrees import take_rows
from ..._core.status import Status
from ...ensembles.concatenated import Concatenated
from ..checkpoints import Checkpoints, SavedChunk
from ..fingerprint import Identity
from .digest import NotInFormat1, digest
from .jobs import Work, describe_job

_DIGEST = "[0-9a-f]" * 32
_PLAN_DIGEST = "[0-9a-f]{16}"

Saved = Mapping[str, np.ndarray]


def _out_of_steps(saved: Saved, settings: Mapping[str, Any]) -> np.ndarray:
    unfinished = np.isin(saved["status"], [Status.FLUCTUATING, Status.UNDECIDED])
    return unfinished & (saved["steps"] >= settings["max_steps"])


# Results that have been added since, from those saved and the job's settings. They lead to the
# verdicts of that release, whose rates were absolute. Any other that is a float is filled with NaN.
_FILLS: dict[str, Callable[[Saved, Mapping[str, Any]], Any]] = {
    "persistent": lambda saved, _: saved["survivors"],
    "neutral": lambda saved, _: False,
    "rests_below_threshold": lambda saved, _: False,
    "out_of_steps": _out_of_steps,
    "drift": lambda saved, _: np.where(saved["survivors"], abs(saved["growth"]), 0).max(1),
    "invasion": lambda saved, _: np.where(saved["survivors"], -np.inf, saved["growth"]).max(1),
}


def find_format_1(root: Path, identity: Identity) -> list[Checkpoints]:
    """The chunks that release 0.1.0 left for this computation, if there are any."""
    # `hoi-jax run` keeps a config's chunks under a digest too, which has also changed.
    of_a_config = root.parent.name == "chunks" and re.fullmatch(_PLAN_DIGEST, root.name)
    folders = [*root.parent.glob(f"*/{_DIGEST}")] if of_a_config else [*root.glob(_DIGEST)]
    if not folders:
        return []
    found: list[Checkpoints] = []
    for first_row, part in _as_run_then(identity):
        with suppress(NotInFormat1):
            things, work = describe_job(part)
            name = digest(things)
            if _bring_to(root / name, [folder for folder in folders if folder.name == name]):
                found.append(_Format1(root / name, part, work, first_row))
    return found


def _as_run_then(identity: Identity) -> list[tuple[int, Identity]]:
    """A config's grid points now run as one ensemble, but then ran apart. With their first rows."""
    ensemble = identity.ensemble
    if not isinstance(ensemble, Concatenated):
        return [(0, identity)]
    if not np.array_equal(identity.indices, np.arange(ensemble.size)):
        return []
    size, parts = ensemble.parts[0].size, []
    for k, part in enumerate(ensemble.parts):
        given = take_rows(identity.given, slice(k * size, (k + 1) * size))
        parts.append(
            (k * size, identity._replace(ensemble=part, indices=np.arange(size), given=given))
        )
    return parts


def _bring_to(place: Path, folders: list[Path]) -> bool:
    """Move a config's old chunks among its new ones, so that they are deleted with them."""
    if folders and place not in folders:
        with suppress(OSError):  # another thread has moved them
            folders[0].rename(place)
            folders[0].parent.rmdir()
    return place.is_dir()


class _Format1(Checkpoints):
    format_version = 1

    def __init__(self, folder: Path, identity: Identity, work: Work, first_row: int) -> None:
        super().__init__(folder.parent, folder.name)
        self._identity, self._work, self._first_row = identity, work, first_row

    def load(self) -> Iterator[SavedChunk]:
        return ((rows + self._first_row, arrays) for rows, arrays in super().load())

    def complete(self, saved: Saved, like: Saved) -> Saved:
        filled, rows = dict(saved), len(next(iter(saved.values())))
        for name, array in like.items():
            if name not in saved and (name in _FILLS or array.dtype.kind in "fc"):
                value = (
                    _FILLS[name](saved, self._identity.job.settings) if name in _FILLS else np.nan
                )
                filled[name] = np.broadcast_to(value, (rows, *array.shape[1:]))
        return filled

    def announce_use(self) -> None:
        doubts = []
        if self._identity.job.version > 1 or self._work.had_other_default:
            doubts.append("some of its results and defaults have since been corrected")
        if self._identity.has_users_code:
            doubts.append("it did not notice every edit to a model of your own")
        if doubts:
            warnings.warn(
                f"Part of this {self._identity.job.name.partition('/')[0]} comes from checkpoints "
                f"of hoi-jax 0.1.0, but {'; and '.join(doubts)}. To compute that part again, "
                f"delete {self.folder}, or give `hoi-jax run` --force once it has finished.",
                RuntimeWarning,
                stacklevel=2,
            )

    def _arrays(self, stored: Mapping[str, Any]) -> dict[str, np.ndarray]:
        arrays = [stored[f"arr_{k}"] for k in range(stored["leaves"])]
        return dict(zip(self._work.results, arrays, strict=True))
