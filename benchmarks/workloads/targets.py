"""The headline races: 300 communities of 20 species, against every peer."""

from collections.abc import Iterator

from ..harness import Case
from ..replicators import ALL_PEERS, one_strength, unit_tensors, whole_search

# By order: how many times faster than the diffrax peer and the Numba peer.
_ONE_STRENGTH = {2: (15, 1), 3: (60, 2), 4: (150, 5)}
_WHOLE_SEARCH = {2: (100, 3), 3: (500, 10), 4: (700, 25)}


def cases(quick: bool) -> Iterator[Case]:
    for order in (4,) if quick else (2, 3, 4):
        tensors = unit_tensors(order, *((5, 20) if quick else (20, 300)))
        for make, targets in [(one_strength, _ONE_STRENGTH), (whole_search, _WHOLE_SEARCH)]:
            yield make(
                tensors, ALL_PEERS, dict(zip(("diffrax", "numba"), targets[order], strict=True))
            )
