"""What a computation is called, so that its checkpoints outlive changes to the code."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, eq=False)
class Job:
    """With the members, their inputs and the precision, this decides a computation's results.

    Attributes:
        name: The verb, and the pass if it makes several.
        version: Raise this whenever the same inputs give other results, or other arrays.
        settings: All else that the results depend on, by the names of the verb's arguments:
            None, numbers, strings, arrays, diffrax solvers, and lists and dicts of those.
    """

    name: str
    version: int
    settings: Mapping[str, object] = field(default_factory=dict)
