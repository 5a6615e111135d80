"""Which species of a tournament persist: the equilibrium that none of the others can invade.

With equal costs it is the optimal strategy of a zero-sum game (Grilli et al. 2017, Nature 548,
210). Otherwise it is found by a homotopy in the rate of immigration, with pseudo-arclength
continuation (Allgower & Georg 1990, Numerical Continuation Methods). That path must go round
folds, at which the continuation in `solvers.roots` is meant to stop.

Everything here is for one community, in shares of the seed bank, and in NumPy, so that nothing
is compiled.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy import optimize

from .seedlings import advantage

Vector = Float[np.ndarray, " n"]
Matrix = Float[np.ndarray, "n n"]

_NEGLIGIBLE = 1e-9  # a share of the seeds, or a payoff relative to the largest
# Immigration first swamps all competition, and ends a little above rounding error.
_FIRST_IMMIGRATION, _LAST_IMMIGRATION = 1e3, 1e-13
# Steps and corrections are in logs, and so are relative changes.
_MAX_STEPS, _LONGEST_STEP, _SHORTEST_STEP = 2000, 2.0, 1e-8
_MAX_ITERATIONS, _CORRECTED = 5, 1e-4
# A larger correction, or a sharper turn of the tangent, is a leap to another stretch of the path.
_MAX_CORRECTION, _MAX_TURN = 0.3, 0.5


def uninvadable_seeds(H: Matrix, mixture: np.ndarray, cost: Vector) -> Vector:
    """The seed bank at that equilibrium, or NaN. `cost` is mortality over fecundity."""
    cheapest = cost <= cost.min() * (1 + 1e-12)
    if not mixture[1:].any():  # no contest
        return cheapest / cheapest.sum()
    return solve_game(H) if cheapest.all() else _withdraw_immigration(H, mixture, cost)


def solve_game(H: Matrix) -> Vector:
    """The linear program P p <= 0, p >= 0, sum(p) = 1, for P = H - H^T, with the most species."""
    n, payoff = len(H), H - H.T
    payoff = payoff / (np.abs(payoff).max() or 1)  # so that no tolerance depends on P's size
    # With slack variables the program is a non-negative least-squares problem whose residual
    # is 0, and that solver is many times quicker than a general one.
    system = np.block([[payoff, np.eye(n)], [np.ones(n), np.zeros(n)]])
    solution, residual = optimize.nnls(system, np.eye(n + 1)[n], maxiter=100 * n)
    seeds, slack = solution[:n], solution[n:]
    if residual > _NEGLIGIBLE or (seeds + slack).min() < _NEGLIGIBLE:
        seeds = _most_species(payoff)
    alive = seeds > -payoff @ seeds
    system = np.vstack([payoff[np.ix_(alive, alive)], np.ones(alive.sum())])
    error = system @ seeds[alive] - np.eye(len(system))[-1]
    seeds = np.where(alive, seeds, 0)
    seeds[alive] -= np.linalg.lstsq(system, error, rcond=1e-12)[0]
    sound = seeds.min() >= 0 and (payoff @ seeds).max() < _NEGLIGIBLE
    return seeds if sound else np.full(n, np.nan)


def _most_species(payoff: Matrix) -> Vector:
    """Among many solutions, one in which every species is either present or losing.

    Tucker's theorem says that the least of p - P p, which is maximised, can be above 0.
    """
    n = len(payoff)
    found = optimize.linprog(
        -np.eye(n + 1)[n],
        A_ub=np.block([[payoff, np.zeros((n, 1))], [payoff - np.eye(n), np.ones((n, 1))]]),
        b_ub=np.zeros(2 * n),
        A_eq=[[1] * n + [0]],
        b_eq=[1],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    return found.x[:n] if found.success else np.full(n, np.nan)


def _withdraw_immigration(H: Matrix, mixture: np.ndarray, cost: Vector) -> Vector:
    """Follow the one equilibrium under heavy immigration, round any folds, until there is none.

    Unequal costs make the problem nonlinear. A point on the path is (log p, log immigration).
    """
    n = len(H)
    complex_steps = 1e-30j * np.eye(n + 1)

    def linearise(point: np.ndarray) -> tuple[Vector, np.ndarray]:
        values = np.exp(point + complex_steps)  # exact derivatives (Squire & Trapp 1998)
        p, immigration = values[:, :n], values[:, n:]
        seeds = p / p.sum(axis=1, keepdims=True)
        growth = advantage(H, mixture, seeds) - cost / (seeds @ cost)[:, None]
        # The last term keeps the total at 1 when immigration no longer does.
        rates = growth + immigration * (1 / p - n) + 1 - p.sum(axis=1, keepdims=True)
        return rates[0].real, rates.imag.T / 1e-30

    start = np.log(np.append(np.full(n, 1 / n), _FIRST_IMMIGRATION * cost.max() / cost.mean()))
    point, direction, step = start, -np.eye(n + 1)[n], 0.0
    for _ in range(_MAX_STEPS):
        moved = _correct(linearise, point + step * direction, direction)
        if moved is None:
            if (step := step / 2) < _SHORTEST_STEP:
                break
            continue
        point, direction = moved
        step = min(1.5 * step or 1, _LONGEST_STEP)
        if point[n] < np.log(_LAST_IMMIGRATION):
            # A loser falls in proportion to the immigration, and a survivor does not.
            seeds = np.where(direction[:n] / direction[n] < 0.5, np.exp(point[:n]), 0)
            return seeds / seeds.sum()
    return np.full(n, np.nan)


def _correct(
    linearise: Callable[[np.ndarray], tuple[Vector, np.ndarray]],
    guess: np.ndarray,
    direction: np.ndarray,
) -> tuple[np.ndarray, np.ndarray] | None:
    """The point of the path level with `guess`, and its tangent; None if it is too far."""
    point = guess
    for _ in range(_MAX_ITERATIONS):
        rates, jacobian = linearise(point)
        sides = np.column_stack([np.append(-rates, 0), np.eye(len(point))[-1]])
        try:
            change, tangent = np.linalg.solve(np.vstack([jacobian, direction]), sides).T
        except np.linalg.LinAlgError:
            return None
        point = point + change
        if not np.abs(point - guess).max() < _MAX_CORRECTION:
            return None
        if np.abs(change).max() < _CORRECTED:
            tangent = tangent / np.abs(tangent).max()
            return (point, tangent) if np.abs(tangent - direction).max() < _MAX_TURN else None
    return None
