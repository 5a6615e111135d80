"""One step of any diffrax solver, under diffrax's step-size control.

Driving the steps ourselves compiles faster than `diffeqsolve`, and lets a run be put aside
and taken up again, which refilling lanes and changing solver both need.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, get_origin

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...models.contract import Model
from .log_abundances import is_present, log_field

# Near an equilibrium an explicit solver lengthens its steps until it oscillates by about its
# tolerance. So that a loose one still comes to rest, an error is held to this share of the change.
_SHARE_OF_CHANGE = 0.01


class Step(NamedTuple):
    """A step that has been tried."""

    accepted: Bool[Array, ""]
    log_x: Float[Array, " n"]
    growth: Float[Array, " n"]
    next_dt: Float[Array, ""]
    solver_state: Any


def controller(rtol: Float[Array, ""] | float) -> diffrax.PIDController:
    """Holds each abundance's relative error, which is its log's absolute error, to `rtol`."""
    # The second part eases off only for logs in the thousands: species long extinct.
    return diffrax.PIDController(atol=rtol, rtol=1e-3 * rtol)


def init_solver_state(
    solver: diffrax.AbstractSolver, model: Model, log_x: Array, t: Array, dt: Array
) -> Any:
    """What `solver` carries from step to step, besides the growth rates."""
    return None if _ends_on_growth(solver) else solver.init(_term(solver), t, t + dt, log_x, model)


def try_step(
    solver: diffrax.AbstractSolver,
    tolerances: tuple[Float[Array, ""], Float[Array, ""]],
    model: Model,
    t: Array,
    dt: Array,
    log_x: Array,
    growth: Array,
    solver_state: Any,
) -> Step:
    """Step by `dt`. A solver with no error estimate has every finite step accepted.

    `tolerances` are the relative errors allowed in a species that is at rest, and in any other.
    """
    at_rest, rtol = tolerances
    control, term = controller(rtol), _term(solver)
    solver = with_root_tolerances(solver, control)
    adaptive = isinstance(solver, diffrax.AbstractAdaptiveSolver)
    if adaptive:  # from 0 a step can be smaller than t's rounding error, as a blow-up needs
        model, t = model.after(t), jnp.zeros_like(t)
    reuse = _ends_on_growth(solver)
    # This is the layout of diffrax's first-same-as-last state, which a test pins.
    state = (jnp.array(False), growth) if reuse else solver_state
    new_log_x, error, _, state, result = solver.step(term, t, t + dt, log_x, model, state, False)
    new_growth = state[1] if reuse else log_field(model.after(t + dt), new_log_x)
    solver_state = None if reuse else state
    sound = (result == diffrax.RESULTS.successful) & jnp.isfinite(new_log_x + new_growth).all()
    if not adaptive:
        return Step(sound, new_log_x, new_growth, jnp.where(sound, dt, 0), solver_state)
    order = solver.error_order(term)
    _, history = control.init(term, t, t + dt, log_x, dt, model, solver.func, order)
    # The controller takes a root mean square, which absent species must not dilute.
    error *= jnp.sqrt(len(log_x) / jnp.maximum(is_present(log_x).sum(dtype=log_x.dtype), 1))
    error *= rtol / jnp.clip(_SHARE_OF_CHANGE * dt * jnp.abs(growth), at_rest, rtol)
    error = jnp.where(sound & jnp.isfinite(error), error, jnp.inf)
    accepted, start, end, *_ = control.adapt_step_size(
        t, t + dt, log_x, jnp.where(sound, new_log_x, log_x), model, error, order, history
    )
    return Step(
        jnp.asarray(accepted), new_log_x, new_growth, jnp.asarray(end - start), solver_state
    )


def _ends_on_growth(solver: diffrax.AbstractSolver) -> bool:
    """Whether the last stage is the growth at the new state, which then comes for free."""
    return isinstance(solver, diffrax.AbstractERK) and getattr(solver.tableau, "fsal", False)


def with_root_tolerances(solver: Any, control: diffrax.PIDController) -> Any:
    """Give any implicit solver inside `solver` the controller's `rtol`, `atol` and `norm`."""
    unset = diffrax.Kvaerno3().root_finder.rtol
    return jax.tree.map_with_path(
        lambda path, leaf: getattr(control, path[-1].name) if leaf is unset else leaf, solver
    )


def as_term(solver: Any, field: Callable[..., Array]) -> diffrax.AbstractTerm:
    """`field` in the form that `solver` takes. An implicit-explicit one treats it implicitly."""
    if get_origin(solver.term_structure) is diffrax.MultiTerm:
        nothing = diffrax.ODETerm(lambda t, y, args: jax.tree.map(jnp.zeros_like, y))
        return diffrax.MultiTerm(nothing, diffrax.ODETerm(field))
    return diffrax.ODETerm(field)


def _term(solver: diffrax.AbstractSolver) -> diffrax.AbstractTerm:
    return as_term(solver, lambda t, log_x, model: log_field(model.after(t), log_x))


def check_solver(solver: Any) -> None:
    """Refuse anything that is not a diffrax solver for one ordinary differential equation."""
    if not isinstance(solver, diffrax.AbstractSolver):
        raise TypeError(
            f"solver must be a diffrax solver, such as diffrax.Dopri8(); got {solver!r}"
        )
    if isinstance(solver, diffrax.AbstractWrappedSolver):
        check_solver(solver.solver)
    elif solver.term_structure is not diffrax.AbstractTerm and not isinstance(
        solver, diffrax.AbstractRungeKutta
    ):
        raise ValueError(
            f"{type(solver).__name__} is for equations with noise, or with positions and "
            "velocities. Use a solver such as diffrax.Dopri8() or, if the community is stiff, "
            "diffrax.Kvaerno5()."
        )
