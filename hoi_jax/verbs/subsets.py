"""The verb `subsets`."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.linalg
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._core.checks import require_choice, require_count, require_entries
from .._core.memory import require_memory
from .._core.pytrees import put_rows, take_rows
from .._core.results import Result, array
from .._core.status import Status
from .._core.streams import member_rng
from ..engine import Chunk, Engine, Job, Task, run_chunks
from ..models.adapter import scales_on_host
from ..models.contract import Model
from ..solvers.roots.equilibria import fixed_point
from ..solvers.roots.newton import residual_jacobian
from ..solvers.roots.stability import stability
from ._arguments import Rows, as_rows
from ._species import label
from .simulate import simulate

MOST_SUBSETS = 2**20

# A run only has to show Newton's method where to look, so a cycling one is not followed far.
_SEARCH_STEPS = 2000
_ROUNDING = 1e3  # in units of the precision's epsilon


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Subsets(Result):
    """What `subsets` returns: a row for each sub-community, the smallest first.

    Attributes:
        members: Which species are in it.
        x: Its equilibrium, 0 outside it. Entries may be negative; NaN if none was found.
        feasible: Whether every member is above 0.
        stable: Whether small changes among the members die away. A neutral centre is not stable.
        invadable: Whether some other species can grow there when rare.
        end_state: Feasible, stable and not invadable: a state that the whole pool can rest in.
        growth: The per-capita growth rates at `x`; for other species, their invasion rates.
        rightmost: The largest real part among the eigenvalues of the members' Jacobian.
        status: CONVERGED, or NO_SOLUTION if no isolated equilibrium was found.
        reached: Whether the dynamics came to rest at `x`; None if they were not run.
        sampled_from: The number of subsets that these were drawn from, if they are a sample.
    """

    members: Bool[np.ndarray, "subset n"] = array("subset", "species")
    x: Float[np.ndarray, "subset n"] = array("subset", "species")
    feasible: Bool[np.ndarray, " subset"] = array("subset")
    stable: Bool[np.ndarray, " subset"] = array("subset")
    invadable: Bool[np.ndarray, " subset"] = array("subset")
    end_state: Bool[np.ndarray, " subset"] = array("subset")
    growth: Float[np.ndarray, "subset n"] = array("subset", "species")
    rightmost: Float[np.ndarray, " subset"] = array("subset")
    status: Int[np.ndarray, " subset"] = array("subset")
    reached: Bool[np.ndarray, " subset"] | None = array("subset", default=None)
    sampled_from: int | None = None

    def _summary(self) -> dict[str, str]:
        shared = super()._summary()
        lines = {k: text for k, text in shared.items() if k.endswith(("species", "status"))}
        sample = f", a sample of {self.sampled_from}" if self.sampled_from else ""
        lines["subsets"] = f"{len(self.members)}{sample}"
        lines["feasible"] = str(self.feasible.sum())
        lines["and stable"] = str((self.feasible & self.stable).sum())
        ends = [label(members, self.species) for members in self.members[self.end_state][:5]]
        shown = [f"{{{end}}}" for end in ends] + ["..."] * (int(self.end_state.sum()) > 5)
        listed = ": " + " or ".join(shown) if ends else ""
        lines["and not invadable"] = f"{self.end_state.sum()}{listed}"
        if self.reached is not None:
            lines["equilibria"] = (
                f"{self.reached.sum()} reached by the dynamics, any others found by Newton's "
                "method; a subset may have more"
            )
        return lines


def subsets(
    model: Any,
    *,
    sizes: int | Sequence[int] | None = None,
    sample: int | None = None,
    seed: int = 0,
    x0: ArrayLike | None = None,
    method: Literal["auto", "newton"] = "auto",
    engine: Engine | None = None,
) -> Subsets:
    """The equilibrium of every sub-community, and its feasibility, stability and invadability.

    A pairwise `LotkaVolterra` subset has at most one isolated equilibrium. Other models can
    have several, and one is reported: where the subset's dynamics settle from `x0`, if that
    keeps every member, and otherwise the root that damped Newton iteration finds from `x0`.

    Args:
        model: One community.
        sizes: Only subsets of this many species. The empty one is never included.
        sample: Draw this many different subsets, all equally likely. Needed past 2^20 subsets.
        seed: Picks the sample.
        x0: Each species' starting abundance, shape (N,), above 0; by default as in `simulate`.
        method: "newton" does not run the dynamics, which is faster but can miss stable states.
        engine: Where and how to compute.

    Example:
        >>> rivals = hoi.LotkaVolterra([1, 1], [[-1, -2], [-2, -1]], species=["a", "b"])
        >>> hoi.subsets(rivals)
        Subsets
          species            a, b
          status             3 converged
          subsets            3
          feasible           3
          and stable         2
          and not invadable  2: {a} or {b}
    """
    require_choice("method", method, ["auto", "newton"])
    rows = as_rows(model, x0)
    if rows.shape:
        raise ValueError(
            f"subsets takes one community and one start; got a batch of shape {rows.shape}. "
            "Pass one member at a time, such as ensemble[0]."
        )
    ensemble, community = rows.ensemble, rows.ensemble[0]
    n = ensemble.n_species
    members, total = _choose_members(n, sizes, sample, require_count("seed", seed, 0))
    starts = members * _start(rows, community)
    ends, reached = np.zeros((len(members), 0)), None
    if method == "auto" and not community.growth_is_linear:
        runs = simulate(community, starts, max_steps=_SEARCH_STEPS, engine=engine)
        kept = (runs.survivors == members).all(axis=1)
        ends, reached = (
            np.where(kept[:, None] & members, runs.x, 0),
            runs.status == Status.CONVERGED,
        )
    found = run_chunks(
        _solve_chunk,
        ensemble,
        job=Job("subsets", 1),
        given=(starts, ends),
        indices=np.zeros(len(members), int),
        working_bytes=3 * 8 * n**2,
        engine=engine,
        label="subsets",
    )
    from_run = found.pop("from_run")
    return Subsets(
        members=members,
        **found,
        reached=None if reached is None else reached & from_run,
        sampled_from=total if total > len(members) else None,
        species=ensemble.species,
    )


def _start(rows: Rows, community: Model) -> Float[np.ndarray, " n"]:
    start = scales_on_host(community).start if rows.x0 is None else rows.x0[0]
    require_entries("x0", start, start > 0, 1, "above 0")
    return start


def _choose_members(n: int, sizes: Any, sample: int | None, seed: int) -> tuple[np.ndarray, int]:
    """Masks for the subsets asked for, and how many there are to choose from."""
    wanted = range(1, n + 1) if sizes is None else np.atleast_1d(sizes).tolist()
    counts = {k: math.comb(n, k) for k in sorted(require_count("sizes", k) for k in wanted)}
    if not counts or max(counts) > n:
        raise ValueError(f"sizes must be from 1 to {n}, the number of species; got {sizes!r}")
    total = sum(counts.values())
    count = total if sample is None else min(total, require_count("sample", sample))
    if count > MOST_SUBSETS:
        raise ValueError(
            f"That is 2^{math.log2(count):.3g} subsets, and the limit is 2^20 ({MOST_SUBSETS:,}). "
            "Draw some of them, as in `sample=10000`, or keep to some sizes, as in `sizes=2`."
        )
    require_memory(f"{count} subsets of {n} species", 60.0 * count * n, "Take a smaller sample.")
    rng = member_rng(seed, 0)
    if total > 2 * count:
        chosen = _draw(n, {k: number / total for k, number in counts.items()}, count, rng)
    else:
        chosen = [subset for k in counts for subset in itertools.combinations(range(n), k)]
        chosen = [chosen[k] for k in np.sort(rng.choice(total, count, replace=False))]
    members = np.zeros((count, n), bool)
    rows = np.repeat(np.arange(count), list(map(len, chosen)))
    members[rows, list(itertools.chain.from_iterable(chosen))] = True
    return members, total


def _draw(
    n: int, shares: dict[int, float], count: int, rng: np.random.Generator
) -> list[tuple[int, ...]]:
    drawn: set[tuple[int, ...]] = set()
    while len(drawn) < count:
        for size in rng.choice(list(shares), count - len(drawn), p=list(shares.values())):
            drawn.add(tuple(sorted(rng.choice(n, size, replace=False).tolist())))
    return sorted(drawn, key=lambda subset: (len(subset), subset))


class _Solve(Task):
    def start(self, model: Model, x0: Array) -> tuple[Array, Array, Array, Array]:
        x, found = fixed_point(model, x0 / x0.sum() if model.on_simplex else x0)
        return x, found, model.growth(x), residual_jacobian(model, x)


def _solve_chunk(chunk: Chunk) -> dict[str, np.ndarray]:
    starts, ends = chunk.given
    members, from_run = starts > 0, np.zeros(len(starts), bool)
    solved = chunk.run(_Solve(), starts)
    if (rows := np.flatnonzero(ends.any(axis=1))).size:
        polished = chunk.run(_Solve(), ends[rows], rows)
        better = polished[1] & ((polished[0] > 0) == members[rows]).all(axis=1)
        put_rows(solved, rows[better], take_rows(polished, better))
        from_run[rows[better]] = True
    x, found, growth, slopes = solved
    rounding = _ROUNDING * np.finfo(x.dtype).eps
    slopes = np.where(members[:, None, :], slopes, 0)
    found &= np.isfinite(np.where(members[:, :, None], slopes, 0)).all(axis=(1, 2))
    feasible, stable = np.zeros_like(found), np.zeros_like(found)
    rightmost, sizes = np.full(len(x), np.nan), members.sum(axis=1)
    for size in np.unique(sizes[found]):
        rows = np.flatnonzero(found & (sizes == size))
        inside = np.nonzero(members[rows])[1].reshape(-1, size)
        own = slopes[rows[:, None, None], inside[:, :, None], inside[:, None, :]]
        verdicts = _judge(x[rows[:, None], inside], own, chunk.members.on_simplex, rounding)
        put_rows((found, feasible, stable, rightmost), rows, verdicts)
    x[~found], growth[~found] = np.where(members[~found], np.nan, 0), np.nan
    # An invader that is exactly neutral may come out a rounding error above zero.
    neutral = rounding * np.nan_to_num(np.abs(slopes * x[:, None, :]), posinf=0).sum(axis=2)
    invadable = (~members & (growth > neutral)).any(axis=1)
    undefined = (~members & np.isnan(growth)).any(axis=1)
    return {
        "x": x,
        "feasible": feasible,
        "stable": stable,
        "invadable": invadable,
        "end_state": feasible & stable & ~invadable & ~undefined,
        "growth": growth,
        "rightmost": rightmost,
        "status": np.where(found, Status.CONVERGED, Status.NO_SOLUTION).astype(np.int8),
        "from_run": from_run & found,
    }


def _judge(
    x: Float[np.ndarray, "row k"],
    slopes: Float[np.ndarray, "row k k"],
    on_simplex: bool,
    rounding: float,
) -> tuple[np.ndarray, ...]:
    """For subsets of one size: isolated, feasible, stable, and the rightmost real part."""
    isolated = np.linalg.cond(_balanced(slopes), 1) < 1 / rounding
    # A member is really there if it matters to some growth rate, whatever its units.
    effects = np.abs(slopes * x[:, None, :])
    matters = (effects > rounding * effects.sum(axis=2, keepdims=True)).any(axis=1)
    jacobians = x[:, :, None] * slopes
    if on_simplex:
        jacobians = _tangents(x.shape[1]) @ jacobians @ _tangents(x.shape[1]).T
    _, rightmost, stable = stability(jacobians, error=rounding * np.abs(jacobians))
    feasible = ((x > 0) & matters).all(axis=1)
    return isolated, isolated & feasible, isolated & stable, np.where(isolated, rightmost, np.nan)


def _balanced(matrices: np.ndarray) -> np.ndarray:
    """Columns and rows scaled to a largest entry of 1, so that units do not look singular."""
    for axis in (1, 2):
        largest = np.abs(matrices).max(axis=axis, keepdims=True)
        matrices = matrices / np.where(largest > 0, largest, 1)
    return matrices


_tangents = functools.cache(scipy.linalg.helmert)  # a basis of the changes that keep the total
