"""Resuming from checkpoints of format 1, which release 0.1.0 wrote.

Their folders are named by a digest of that release's own objects, private names included.
`jobs` and `communities` describe today's in those terms, and `digest` hashes the description.
The names and constants in this folder are history: they must not follow the rest of the code.
"""

import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..checkpoints import Checkpoints
from ..fingerprint import Identity
from .digest import NotInFormat1, digest
from .jobs import describe_job

_DIGEST = "[0-9a-f]" * 32
_PLAN_DIGEST = "[0-9a-f]{16}"

# Results that have been added since. Any other that is a float is filled with NaN.
_FILLS: dict[str, Callable[[Mapping[str, np.ndarray]], Any]] = {
    "persistent": lambda saved: saved["survivors"],
    "neutral": lambda saved: False,
}


def find_format_1(root: Path, identity: Identity) -> list[Checkpoints]:
    """The chunks that release 0.1.0 left for this computation, if there are any."""
    # `hoi-jax run` keeps a config's chunks under a digest too, which has also changed.
    of_a_config = root.parent.name == "chunks" and re.fullmatch(_PLAN_DIGEST, root.name)
    folders = [*root.parent.glob(f"*/{_DIGEST}")] if of_a_config else [*root.glob(_DIGEST)]
    if not folders:
        return []
    try:
        things, names = describe_job(identity)
        name = digest(things)
    except NotInFormat1:
        return []
    found = [folder for folder in folders if folder.name == name]
    if not found:
        return []
    if root / name not in found:
        with suppress(OSError):  # another thread has moved it
            found[0].rename(root / name)  # so that it is deleted with the rest, at the end
            found[0].parent.rmdir()
    return [_Format1(root, name, identity, names)]


class _Format1(Checkpoints):
    format_version = 1

    def __init__(self, root: Path, name: str, identity: Identity, names: list[str]) -> None:
        super().__init__(root, name)
        self._identity, self._names = identity, names

    def complete(
        self, saved: Mapping[str, np.ndarray], like: Mapping[str, np.ndarray]
    ) -> Mapping[str, np.ndarray]:
        filled, rows = dict(saved), len(next(iter(saved.values())))
        for name, array in like.items():
            if name not in saved and (name in _FILLS or array.dtype.kind in "fc"):
                value = _FILLS[name](saved) if name in _FILLS else np.nan
                filled[name] = np.broadcast_to(value, (rows, *array.shape[1:]))
        return filled

    def announce_use(self) -> None:
        doubts = []
        if self._identity.job.version > 1:
            doubts.append("some of its results have since been corrected, and it saved fewer")
        if self._identity.has_users_code:
            doubts.append("it did not notice every edit to a model of your own")
        if doubts:
            warnings.warn(
                f"Part of this {self._identity.job.name.partition('/')[0]} comes from checkpoints "
                f"of hoi-jax 0.1.0, but {'; and '.join(doubts)}. To compute that part again, "
                f"delete {self.folder}.",
                RuntimeWarning,
                stacklevel=2,
            )

    def _arrays(self, stored: Mapping[str, Any]) -> dict[str, np.ndarray]:
        arrays = [stored[f"arr_{k}"] for k in range(stored["leaves"])]
        return dict(zip(self._names, arrays, strict=True))
