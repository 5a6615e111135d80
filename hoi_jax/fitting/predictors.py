"""What a vector of parameters predicts for every measurement, and the derivatives of that."""

import abc
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..models.contract import Model, Wrapper
from ..solvers.ode.log_abundances import log_jacobian, to_logs
from ..solvers.ode.trajectory import solve_trajectory
from ..solvers.roots.newton import solve_among
from .terms import as_lotka_volterra

INOCULUM = 0.01  # of a species' typical abundance: where the way to an endpoint starts
# Immigration lets a species that the model wrongly excludes still pull on the coefficients.
# It is withdrawn round by round.
IMMIGRATION = (1e-2, 1e-3, 1e-4, 1e-7)
_SETTLING_TIME, _MOST_SETTLING_STEPS = 20.0, 60
_PROBES_AT_ONCE = 32
_CEILING = 1e8  # times a species' typical abundance


class Predictor(eqx.Module):
    """Parameters are the coefficients, row by row, then the logs of the starts that are fitted.

    Attributes:
        where: The unit, time and species of each measurement.
        offset: What is added to each before its log is taken.
        logs: Whether errors are measured in logs.
        x0: Each unit's start.
    """

    where: tuple[Int[Array, " measurement"], ...]
    offset: Float[Array, " measurement"]
    logs: Bool[Array, ""]
    x0: Float[Array, "unit n"]
    shape: tuple[int, int] = eqx.field(static=True)
    order: int = eqx.field(static=True)

    @abc.abstractmethod
    def predict(self, params: Array, used: Array, round_: Array) -> Float[Array, " measurement"]:
        """The transformed abundances; NaN if the model fails in one of the units `used`."""

    @abc.abstractmethod
    def jacobian(
        self, params: Array, used: Array, round_: Array, free: Array
    ) -> Float[Array, "measurement parameter"]:
        """The derivative of `predict`, right at least in the columns that are `free`."""

    @property
    def _size(self) -> int:
        return self.shape[0] * self.shape[1]

    def _model(self, params: Array) -> Model:
        return as_lotka_volterra(params[: self._size].reshape(self.shape), self.order)

    def _measured(self, x: Float[Array, "unit time n"]) -> Float[Array, " measurement"]:
        return jnp.where(self.logs, jnp.log(x[self.where] + self.offset), x[self.where])


class _Capped(Wrapper):
    """Lets a trial model that explodes reach the end in a few steps, to be rejected there."""

    def growth(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        return self.model.growth(jnp.minimum(x, _CEILING))


class Series(Predictor):
    """Trajectories through each unit's times. `loose` is the unit and species of a start."""

    times: Float[Array, "unit time"]
    loose: tuple[Int[Array, " start"], ...]
    max_steps: int = eqx.field(static=True)

    def predict(self, params: Array, used: Array, round_: Array, adjoint: Any = None) -> Array:
        model = _Capped(self._model(params))
        x0 = self.x0 * jnp.ones_like(self.x0).at[self.loose].set(jnp.exp(params[self._size :]))
        x = jax.vmap(
            lambda start, times: solve_trajectory(
                model, start, times, adjoint=adjoint, max_steps=self.max_steps
            )[0]
        )(x0 * used[:, None], self.times)
        return self._measured(jnp.where(x > _CEILING / 2, jnp.nan, x))

    def jacobian(self, params: Array, used: Array, round_: Array, free: Array) -> Array:
        # Units are independent, so one probe moves a species' start in all of them at once.
        size, n = self._size, self.shape[0]
        probe = jnp.concatenate([jnp.arange(size), size + self.loose[1]])
        needed = jnp.zeros(size + n, bool).at[probe].max(free)
        blocks = -(-(size + n) // _PROBES_AT_ONCE)
        (queue,) = jnp.nonzero(needed, size=blocks * _PROBES_AT_ONCE, fill_value=size + n)

        def along(one: Array) -> Array:
            return jax.jvp(
                lambda params: self.predict(params, used, round_, diffrax.ForwardMode()),
                (params,),
                ((probe == one).astype(params.dtype),),
            )[1]

        def fill(block: Array, jacobian: Array) -> Array:
            chosen = queue.reshape(blocks, -1)[block]
            return jacobian.at[chosen].set(jax.vmap(along)(chosen), mode="drop")

        jacobian = jnp.zeros((size + n, len(self.offset)))
        jacobian = lax.fori_loop(0, -(-needed.sum() // _PROBES_AT_ONCE), fill, jacobian)[probe].T
        return jacobian.at[:, size:].multiply(self.where[0][:, None] == self.loose[0])


class Endpoints(Predictor):
    """The stable state that each unit reaches from a small inoculum."""

    def predict(self, params: Array, used: Array, round_: Array) -> Array:
        inflow = jnp.array(IMMIGRATION)[jnp.minimum(round_, len(IMMIGRATION) - 1)]
        frozen, model = self._model(lax.stop_gradient(params)), self._model(params)

        def end_state(x0: Array) -> Array:
            x = _settle(frozen, x0, inflow)
            # One more Newton step moves nothing, but carries the derivative.
            step = solve_among(x0 > 0, _log_jacobian(frozen, x, inflow), -model.growth(x))
            return x * (1 + step - lax.stop_gradient(step))

        return self._measured(jax.vmap(end_state)(self.x0 * used[:, None])[:, None])

    def jacobian(self, params: Array, used: Array, round_: Array, free: Array) -> Array:
        return jax.jacfwd(self.predict)(params, used, round_)


def _log_jacobian(model: Model, x: Array, inflow: Array) -> Float[Array, "n n"]:
    """The derivative of growth with immigration, by the log abundances."""
    return log_jacobian(model, to_logs(x)) - jnp.diag(inflow / jnp.where(x > 0, x, 1))


def _settle(model: Model, x0: Array, inflow: Array) -> Float[Array, " n"]:
    """Integrate for a while, then take ever longer implicit steps. NaN if that finds no rest."""
    present = x0 > 0
    times = jnp.array([_SETTLING_TIME])
    (x,), _ = solve_trajectory(
        _Capped(model), x0, times, rtol=1e-3, adjoint=diffrax.ForwardMode(), max_steps=256
    )

    def step(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        x, dt, _, count = state
        growth = jnp.where(present, model.growth(x) + inflow / x, 0)
        eye = jnp.eye(len(x))
        matrix = jnp.where(
            present[:, None] & present, eye / dt - _log_jacobian(model, x, inflow), eye
        )
        move = jnp.linalg.solve(matrix, growth)
        # Steps too long for an unstable direction would be drawn to a saddle, not away from it.
        sound = jnp.linalg.det(matrix) > 0
        move = jnp.where(sound, move / jnp.maximum(1, jnp.abs(move).max()), 0)
        rested = sound & (dt > 1e3) & (jnp.abs(move).max() < 1e-7)
        return x * jnp.exp(move), dt * jnp.where(sound, 4, 1 / 8), rested, count + 1

    x, _, rested, _ = lax.while_loop(
        lambda state: ~state[2] & (state[3] < _MOST_SETTLING_STEPS) & jnp.isfinite(state[0]).all(),
        step,
        (jnp.where(present, x + inflow, 0), jnp.array(4.0), jnp.array(False), jnp.array(0)),
    )
    return jnp.where(rested, x, jnp.nan)
