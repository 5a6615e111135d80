import collections
import itertools

import numpy as np
import pytest


@pytest.fixture
def cycle():
    return np.array([[0.5, 1, 0], [0, 0.5, 1], [1, 0, 0.5]])


@pytest.fixture
def s24():
    return np.array([
        [0.50, 0.63, 0.79, 0.18, 0.47],
        [0.37, 0.50, 0.58, 0.93, 0.48],
        [0.21, 0.42, 0.50, 0.99, 0.84],
        [0.82, 0.07, 0.01, 0.50, 0.66],
        [0.53, 0.52, 0.16, 0.34, 0.50],
    ])  # fmt: skip


@pytest.fixture
def s26():
    return np.array([[0.5, 1, 0.62], [0, 0.5, 1], [0.38, 0, 0.5]])


@pytest.fixture
def gap_shares():
    """Who fills a gap, by playing out every possible line of seedlings."""

    def shares(H, seeds, mixture):
        won = np.zeros(len(seeds))
        for m, share in mixture.items():
            for line in itertools.product(range(len(seeds)), repeat=m):
                holders = {line[0]: share * np.prod(seeds[list(line)])}
                for newcomer in line[1:]:
                    before, holders = holders, collections.Counter()
                    for holder, chance in before.items():
                        holders[holder] += chance * H[holder, newcomer]
                        holders[newcomer] += chance * H[newcomer, holder]
                for holder, chance in holders.items():
                    won[holder] += chance
        return won

    return shares
