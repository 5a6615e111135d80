"""What the stochastic verbs share."""

import dataclasses

import numpy as np

from ..engine import Engine
from ..engine.settings import as_engine
from ..ensembles.base import member_rng

# Past the streams from which ensembles draw, so that one seed can serve both.
_FIRST_STREAM = 2**20


def replicate_rng(seed: int, member: int, replicate: int) -> np.random.Generator:
    """The random numbers of one run, which depend on nothing else."""
    return member_rng(seed, member, _FIRST_STREAM + int(replicate))


def draw_origin(rng: np.random.Generator) -> np.uint64:
    """Where a run's events take their numbers from."""
    return rng.integers(2**64, dtype=np.uint64)


def counting_engine(engine: Engine | None) -> Engine:
    """`engine` in 64 bits, since 32 can neither count events nor add up their waits."""
    return dataclasses.replace(as_engine(engine), precision="float64")
