"""How a computation ended."""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike


class Status(IntEnum):
    """How a member's run, a search or a theoretical solution ended.

    Results hold these as integers, so `out.status == hoi.Status.CONVERGED` is a mask.
    The numbers are stored in result files and never change.

    Attributes:
        CONVERGED: Came to rest, or found what was sought.
        FLUCTUATING: Still oscillating when time or steps ran out.
        UNDECIDED: Still drifting when time or steps ran out.
        DIVERGED: An abundance grew without bound.
        FAILED: The solver could not go on, as when growth rates are NaN.
        EXTINCTION: Stopped, as asked, when the first species was lost; or a stochastic run
            that lost one.
        NO_SOLUTION: The equations have no solution, or none was found.
        NO_CROSSING: Too few members lose a species, even at the top of the bracket.
        BAD_BRACKET: Too many members lose a species already at the bottom of the bracket.
        CENSORED: A stochastic run was cut short before the event waited for.
    """

    CONVERGED = 0
    FLUCTUATING = 1
    UNDECIDED = 2
    DIVERGED = 3
    FAILED = 4
    EXTINCTION = 5
    NO_SOLUTION = 6
    NO_CROSSING = 7
    BAD_BRACKET = 8
    CENSORED = 9


def count_statuses(status: ArrayLike) -> dict[str, int]:
    """The number of members with each status that occurs, by its lower-case name."""
    codes, counts = np.unique(status, return_counts=True)
    return {Status(code).name.lower(): int(n) for code, n in zip(codes, counts, strict=True)}
