"""Runs with noise, as a task for the engine."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt64

from .._core.streams import Stream, member_rng
from ..engine import Task
from ..models.contract import Model
from ..solvers.moran.splitmix import bits
from ..solvers.ode.integrate import RUNNING, IntegratorState
from ..solvers.ode.log_abundances import to_abundances
from ..solvers.ode.options import SolverOptions
from ..solvers.sde.integrate import NoiseOptions, NoisyRun, advance_noisy, init_noisy
from ._arguments import Rows
from ._replicates import draw_seed

# Growth hides immigration if, at the first share of the typical abundances, the flux x * growth
# is still above the second share of its typical size.
_NEARLY_ABSENT, _NO_FLUX = 1e-100, 1e-12


class NoisyStart(NamedTuple):
    """A run's start, and what picks its random numbers."""

    x0: Float[np.ndarray, "*row n"] | None
    member: Int[np.ndarray, "*row"]
    replicate: Int[np.ndarray, "*row"]  # counts the starts of one member


class NoisyEnd(NamedTuple):
    """How a run ended, and whether demographic noise has met immigrants that it cannot see."""

    state: IntegratorState
    x: Float[Array, " n"]
    growth: Float[Array, " n"]
    hides_immigration: Bool[Array, ""]


def noisy_starts(rows: Rows) -> NoisyStart:
    """Each row's member, and how many rows before it have the same one."""
    order = np.argsort(rows.indices, kind="stable")
    members, replicates = rows.indices[order], np.empty_like(order)
    replicates[order] = np.arange(len(order)) - np.searchsorted(members, members)
    return NoisyStart(rows.x0, rows.indices, replicates)


def noise_seed(seed: int) -> UInt64[np.ndarray, ""]:
    """The seed of the SplitMix64 stream from which every member takes its own."""
    return np.asarray(draw_seed(member_rng(seed, 0, Stream.NOISE)))


class IntegrateWithNoise(Task):
    """Takes a start to the end of its run."""

    options: SolverOptions
    noise: NoiseOptions
    seed: UInt64[Array, ""]

    def start(self, model: Model, given: NoisyStart) -> NoisyRun:
        x0, member, replicate = map(jnp.asarray, given)
        seed = bits(bits(self.seed, member), replicate)
        return init_noisy(self.options.with_clock(model), self.options, self.noise, x0, seed)

    def advance(self, model: Model, run: NoisyRun, steps: ArrayLike) -> NoisyRun:
        return advance_noisy(self.options.with_clock(model), self.options, self.noise, run, steps)

    def finished(self, run: NoisyRun) -> Bool[Array, ""]:
        return run.state.status != RUNNING

    def result(self, model: Model, run: NoisyRun) -> NoisyEnd:
        state = run.state
        model, hides = self.options.with_clock(model).after(state.t), jnp.array(False)
        if self.noise.demographic is not None:
            rare = model.without_immigration().growth(
                _NEARLY_ABSENT * jnp.exp(state.limits.log_typical)
            )
            hides = (_NEARLY_ABSENT * rare > _NO_FLUX * state.limits.rates).any()
        x = to_abundances(model, state.log_x)
        return NoisyEnd(state, x, jnp.asarray(model.growth(x), x.dtype), hides)
