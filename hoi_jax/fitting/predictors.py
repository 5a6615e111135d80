"""What a vector of parameters predicts for every measurement, and the derivatives of that.

An endpoint is found by pseudo-transient continuation (Kelley & Keyes, SIAM J. Numer. Anal. 35,
508, 1998), and differentiated by the implicit function theorem.
"""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._core.pytrees import select
from ..solvers.ode.log_abundances import ABSENT, is_present, to_logs
from ..solvers.roots.stability import Numbers
from .sensitivities import FIRST_STEP, Flow, Sensitivities, features, integrate

INOCULUM = 0.01  # of a species' typical abundance: where the way to an endpoint starts
# Immigration lets a species that the model wrongly excludes still pull on the coefficients.
# It is withdrawn round by round.
IMMIGRATION = (1e-2, 1e-3, 1e-4, 1e-7)
# Some twenty e-foldings of growth choose the basin; the implicit steps, each four times the
# last, then need about ten to arrive.
_SETTLING_TIME, _MOST_SETTLING_STEPS = 20.0, 60
_SETTLING_RTOL = 1e-3
# A series is integrated to this share of the noise's standard deviation, within these limits.
_SHARE_OF_NOISE, _SERIES_RTOLS = 2e-4, (1e-7, 1e-4)


class Linearised(NamedTuple):
    """Predictions, whose derivatives are `slope` times the sensitivities at their places."""

    values: Float[Array, " measurement"]
    slope: Float[Array, " measurement"]
    sensitivities: Sensitivities


class Predictor(eqx.Module):
    """Parameters are the coefficients, row by row, then for series the logs of factors on `x0`.

    Attributes:
        where: The sample and species of each measurement.
        unit: The experimental unit of each sample.
        logs: Whether errors are measured in logs.
        x0: Each unit's start.
    """

    where: tuple[Int[Numbers, " measurement"], Int[Numbers, " measurement"]]
    unit: Int[Numbers, " sample"]
    logs: Bool[Numbers, ""]
    x0: Float[Numbers, "unit n"]
    shape: tuple[int, int] = eqx.field(static=True)
    order: int = eqx.field(static=True)

    @property
    def size(self) -> int:
        """How many coefficients there are."""
        return self.shape[0] * self.shape[1]

    def predict(
        self, params: Array, used: Numbers, round_: Array, variance: Array
    ) -> Float[Array, " measurement"]:
        """The transformed abundances; NaN if the model fails in one of the units `used`."""
        return self._measured(self._solve(params, used, round_, variance, False)[0], round_)[0]

    def linearise(self, params: Array, used: Numbers, round_: Array, variance: Array) -> Linearised:
        """`predict`, with its derivatives."""
        log_x, sensitivities = self._solve(params, used, round_, variance, True)
        finite = jax.tree.map(lambda leaf: jnp.where(jnp.isfinite(leaf), leaf, 0), sensitivities)
        return Linearised(*self._measured(log_x, round_), finite)

    @abc.abstractmethod
    def _solve(
        self, params: Array, used: Numbers, round_: Array, variance: Array, derivatives: bool
    ) -> tuple[Float[Array, "sample n"], Sensitivities | None]:
        """The log abundances at every sample."""

    def _measured(self, log_x: Array, round_: Array) -> tuple[Array, Array]:
        chosen = log_x[self.where]
        x = jnp.exp(chosen)
        return jnp.where(self.logs, chosen, x), jnp.where(self.logs, 1, x)


class Series(Predictor):
    """Trajectories. The samples are all units' times of sampling or dilution, laid end to end.

    Attributes:
        elapsed: The time since the sample before; 0 for a unit's first.
        factor: What the abundances are multiplied by just after each sample.
        added: What is then added.
    """

    elapsed: Float[Numbers, " sample"]
    factor: Float[Numbers, "sample n"]
    added: Float[Numbers, "sample n"]

    def _solve(
        self, params: Array, used: Numbers, round_: Array, variance: Array, derivatives: bool
    ) -> tuple[Array, Sensitivities | None]:
        n, theta = self.shape[0], params[: self.size].reshape(self.shape)
        starts = to_logs(jnp.asarray(self.x0)) + params[self.size :].reshape(self.x0.shape)
        rtol = jnp.clip(_SHARE_OF_NOISE * jnp.sqrt(variance), *_SERIES_RTOLS)
        initial = Sensitivities(jnp.zeros((n, self.size)), jnp.eye(n)) if derivatives else None

        def begin(log_x: Array) -> Flow:
            return Flow(log_x, jnp.array(FIRST_STEP, float), initial)

        def to_next(flow: Flow, sample: tuple[Array, ...]) -> tuple[Flow, tuple]:
            unit, elapsed, log_factor, log_added = sample
            # A failure is carried into the later units, which spares integrating them.
            flow = select((elapsed == 0) & ~jnp.isnan(flow.log_x[0]), begin(starts[unit]), flow)
            flow = integrate(theta, self.order, flow, elapsed * used[unit], rtol)
            kept = flow.log_x + log_factor
            log_x = jnp.maximum(jnp.logaddexp(kept, log_added), ABSENT)
            share = jnp.where(is_present(kept), jnp.exp(kept - log_x), 0)[:, None]
            diluted = jax.tree.map(lambda leaf: share * leaf, flow.sensitivities)
            return Flow(log_x, flow.dt, diluted), (flow.log_x, flow.sensitivities)

        pulses = to_logs(jnp.asarray(self.factor)), to_logs(jnp.asarray(self.added))
        samples = jax.tree.map(jnp.asarray, (self.unit, self.elapsed, *pulses))
        return lax.scan(to_next, begin(starts[0]), samples)[1]


class Endpoints(Predictor):
    """The stable state that each unit reaches from a small inoculum.

    Attributes:
        floor: The least value predicted once immigration is withdrawn. In logs, one wrong
            extinction would otherwise outweigh all the other measurements.
    """

    floor: Float[Numbers, " measurement"]

    def _solve(
        self, params: Array, used: Numbers, round_: Array, variance: Array, derivatives: bool
    ) -> tuple[Array, Sensitivities | None]:
        inflow = jnp.array(IMMIGRATION)[jnp.minimum(round_, len(IMMIGRATION) - 1)]
        theta, n = params.reshape(self.shape), self.shape[0]

        def end_state(x0: Array) -> tuple[Array, Sensitivities | None]:
            log_x = _settle(theta, self.order, x0, inflow)
            if not derivatives:
                return log_x, None
            response = jnp.linalg.inv(_implicit_step(theta, self.order, log_x, inflow, jnp.inf)[0])
            values = features(jnp.exp(log_x), self.order)
            return log_x, Sensitivities(jnp.kron(response, values[None]), jnp.zeros((n, 0)))

        return lax.map(end_state, self.x0 * used[:, None])

    def _measured(self, log_x: Array, round_: Array) -> tuple[Array, Array]:
        values, slope = super()._measured(log_x, round_)
        below = (values < self.floor) & (round_ >= len(IMMIGRATION) - 1)
        return jnp.where(below, self.floor, values), jnp.where(below, 0, slope)


def _implicit_step(
    theta: Array, order: int, log_x: Array, inflow: Array, dt: Array | float
) -> tuple[Float[Array, "n n"], Float[Array, " n"]]:
    """The linear system for an implicit Euler step in the logs, with immigration."""
    present = is_present(log_x)

    def growth(log_x: Array) -> Array:
        immigrants = inflow * jnp.exp(-jnp.where(present, log_x, 0))
        return jnp.where(present, theta @ features(jnp.exp(log_x), order) + immigrants, 0)

    return jnp.diag(jnp.where(present, 1 / dt, 1)) - jax.jacfwd(growth)(log_x), growth(log_x)


def _settle(theta: Array, order: int, x0: Array, inflow: Array) -> Float[Array, " n"]:
    """Integrate for a while, then take ever longer implicit steps. NaN if that finds no rest."""
    start = Flow(to_logs(x0), jnp.array(FIRST_STEP, float), None)
    log_x = integrate(theta, order, start, _SETTLING_TIME, _SETTLING_RTOL).log_x

    def step(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        log_x, dt, _, count = state
        matrix, growth = _implicit_step(theta, order, log_x, inflow, dt)
        move = jnp.linalg.solve(matrix, growth)
        # Steps too long for an unstable direction would be drawn to a saddle, not away from it.
        sound = jnp.linalg.slogdet(matrix)[0] > 0
        move = jnp.where(sound, move / jnp.maximum(1, jnp.abs(move).max()), 0)
        rested = sound & (dt > 1e3) & (jnp.abs(move).max() < 1e-7)
        return log_x + move, dt * jnp.where(sound, 4, 1 / 8), rested, count + 1

    seeded = jnp.where(x0 > 0, jnp.logaddexp(log_x, jnp.log(inflow)), ABSENT)
    log_x, _, rested, _ = lax.while_loop(
        lambda state: ~state[2] & (state[3] < _MOST_SETTLING_STEPS) & jnp.isfinite(state[0]).all(),
        step,
        (seeded, jnp.array(4.0, float), ~(x0 > 0).any(), jnp.array(0)),
    )
    return jnp.where(rested, log_x, jnp.nan)
