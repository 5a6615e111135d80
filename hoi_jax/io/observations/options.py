"""What the user has said about a table of observations, and advice in the same terms."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..text.table import Column
from .selection import Criterion


@dataclass(frozen=True)
class Options:
    """The options of `read_observations`. `endpoints` is `time=False`."""

    time: list[Column]
    endpoints: bool
    dates: str | None
    treatment: list[Column] | None
    species: list[Column]
    abundance: Column | None
    introduced: Column | None
    load: Column | None
    unlisted: str | None
    undetected: str | None
    transpose: bool
    ignore: list[Column]
    criteria: list[Criterion]


def advice(**options: object) -> str:
    """Options as they are typed. The commands reword what is between backticks as flags."""

    def typed(value: object) -> object:
        is_single = isinstance(value, Sequence) and not isinstance(value, str) and len(value) == 1
        return value[0] if is_single else value  # type: ignore[index]

    return " and ".join(f"`{name}={typed(value)!r}`" for name, value in options.items())
