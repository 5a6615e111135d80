"""Random streams: the numbers of one part of one member depend on a seed and nothing else.

Members are drawn on the host, so they are the same on every device and in every precision.
A stream's number decides what a seed gives, so it never changes. Parts that are drawn for the
same member must have different numbers; the groups below never meet in one member.
"""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The parts of a member that are drawn apart, so that changing one leaves the others."""

    WHOLE = 0  # for whatever has only one part

    # A random replicator takes the stream of each order: 2 for pairs, 3 for triples, and so on.

    LOTKA_VOLTERRA_START = 0
    LOTKA_VOLTERRA_GROWTH = 1
    LOTKA_VOLTERRA_PAIRS = 2
    LOTKA_VOLTERRA_TRIPLES = 3
    LOTKA_VOLTERRA_ORDERINGS = 4

    TOURNAMENT_DOMINANCE = 0
    TOURNAMENT_RATES = 1
    TOURNAMENT_START = 2

    MATRIX_ENTRIES = 0
    MATRIX_CONNECTIONS = 1

    EQUILIBRIUM_SHARES = 100  # laid over a member of any other ensemble

    FIT_RESTART = 1
    FIT_BOOTSTRAP = 2

    # Verbs draw above every ensemble, so that one seed can serve both.
    END_STATE_STARTS = 1000
    NOISE = 1017
    FIRST_REPLICATE = 2**20


def member_rng(seed: int, index: int, stream: int = Stream.WHOLE) -> np.random.Generator:
    """The random numbers of one part of the member `index`."""
    sequence = np.random.SeedSequence(seed, spawn_key=(int(index), int(stream)))
    return np.random.Generator(np.random.PCG64(sequence))
