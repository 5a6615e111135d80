"""`python -m benchmarks.fitting.calibration`: how often do verdicts and intervals mislead?

Each design is run with and without strong three-way terms, on data integrated by SciPy. The data
sets of a design share their shapes, and so their compiled kernels.
"""

import itertools
import time
from collections import Counter
from typing import Annotated, NamedTuple

import numpy as np
import typer
from scipy.integrate import solve_ivp

import hoi_jax as hoi

MOST_FALSE_HIGHER_ORDER, MOST_FALSE_PAIRWISE, LEAST_COVERAGE = 0.05, 0.10, 0.93
_TIMES, _REST, _RESAMPLES = np.array([0, 1, 2, 3, 4.5, 6, 8, 10]), np.array([3000.0]), 40
_DETECTION_LIMIT = 0.03  # of the carrying capacity
_VERDICTS = ("pairwise", "undecided", "higher-order")
_INTERVALS = ("terms", "terms, bootstrap", "planted terms", "predictions")


class Design(NamedTuple):
    """Every set of `species`, `replicates` times; series have a new start each time."""

    name: str
    species: int
    replicates: int
    series: bool


DESIGNS = (
    Design("14 series of 3 species", 3, 2, series=True),
    Design("15 series of 4 species", 4, 1, series=True),
    Design("15 endpoints of 4 species", 4, 4, series=False),
    Design("31 endpoints of 5 species", 5, 3, series=False),
)


class Truth(NamedTuple):
    """B[i, j, k] is the whole coefficient of x_j x_k for j <= k, and 0 otherwise."""

    r: np.ndarray
    A: np.ndarray
    B: np.ndarray

    def run(self, x0: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The abundances at `times`."""

        def growth(t: float, logs: np.ndarray) -> np.ndarray:
            x = x0 * np.exp(logs)
            return (x0 > 0) * (self.r + self.A @ x + self.B @ x @ x)

        logs = solve_ivp(growth, (0, times[-1]), 0 * x0, "LSODA", times, rtol=1e-9, atol=1e-9).y
        x = x0 * np.exp(logs.T)
        return np.where(x > 1e-8, x, 0)


def draw(n: int, strong: bool, rng: np.random.Generator) -> Truth:
    """Competitors with capacities of 1. If `strong`, 1 to n of them also feel a pair of others."""
    r, B = rng.uniform(0.6, 1.4, n), np.zeros((n, n, n))
    A = np.where(np.eye(n), -1, rng.uniform(-0.5, 0.1, (n, n)))
    for i in rng.permutation(n)[: strong * rng.integers(1, n + 1)]:
        j, k = np.sort(rng.choice(np.delete(np.arange(n), i), 2, replace=False))
        B[i, j, k] = -rng.uniform(0.5, 1)
    return Truth(r, A * r[:, None], B * r[:, None, None])


def observe(design: Design, truth: Truth, rng: np.random.Generator) -> hoi.Observations:
    """Log-normal noise of 3 to 20%. In series, values under the detection limit are 0."""
    sets = np.array(list(itertools.product([False, True], repeat=design.species))[1:])
    added, times, labels = np.repeat(sets, design.replicates, axis=0), None, None
    if design.series:
        starts = added * 10 ** rng.uniform(-1.6, 0, added.shape)
        x = np.vstack([truth.run(start, _TIMES) for start in starts])
        times, labels = np.tile(_TIMES, len(added)), np.repeat(range(len(added)), len(_TIMES))
        added = np.repeat(added, len(_TIMES), axis=0)
    else:
        x = np.repeat([truth.run(0.01 * one, _REST)[0] for one in sets], design.replicates, axis=0)
    x *= rng.lognormal(0, np.exp(rng.uniform(np.log(0.03), np.log(0.2))), x.shape)
    x[design.series & (x < _DETECTION_LIMIT)] = 0
    return hoi.Observations(list("abcde"[: design.species]), x, times, labels, added)


def trial(design: Design, strong: bool, seed: int) -> tuple[str, dict[str, np.ndarray]]:
    """One data set's verdict, and which true values lie inside their finite intervals."""
    rng = np.random.default_rng([DESIGNS.index(design), strong, seed])
    truth = draw(design.species, strong, rng)
    data = observe(design, truth, rng)
    options: dict = {"repeated_indices": seed % 3 == 0}
    if design.series:
        options["detection_limit"] = _DETECTION_LIMIT
    else:
        options["fixed"] = dict(enumerate(truth.r))
    found = hoi.fit(data, 3, **options)
    refitted = hoi.fit(data, 3, folds=0, bootstrap=_RESAMPLES, **options)

    def coefficient(affected: str, by: str) -> float:
        i, *acting = (data.species.index(name) for name in [affected, *by.split("*")] if name)
        return truth[len(acting)][i, *acting]

    true = np.array(list(map(coefficient, found.terms.affected, found.terms.by)))
    inside, by_refits = (
        ((f.terms.low <= true) & (true <= f.terms.high)) for f in (found, refitted)
    )
    finite = found.terms.state.isin(["fitted", "weak"])

    start = 10 ** rng.uniform(-1.5, 0, design.species) if design.series else 0.01 + 0 * truth.r
    new = found.predict([start], [5.0] if design.series else None)
    x = truth.run(start, np.array([5.0]) if design.series else _REST)[0]
    predictions = (new.low.ravel() - 1e-8 <= x) & (x <= new.high.ravel())
    planted = finite & (found.terms.order == 3) & (true != 0)
    covered = [inside[finite], by_refits[finite], inside[planted], predictions[x > 0]]
    return found.verdict, dict(zip(_INTERVALS, map(np.asarray, covered), strict=True))


def main(
    sets: Annotated[int, typer.Option(min=1, help="Data sets for each row of the table.")] = 25,
    first_seed: Annotated[int, typer.Option(min=0, help="Seeds count up from this.")] = 1000,
) -> None:
    """Print a table of verdicts and coverage. The exit code is 1 if a target is missed."""
    began = time.process_time()
    verdicts: dict[bool, Counter[str]] = {False: Counter(), True: Counter()}
    covered: dict[str, list[bool]] = {name: [] for name in _INTERVALS}
    print("| design | three-way terms |", " | ".join(_VERDICTS + _INTERVALS), "|")
    print("|---" * (2 + len(_VERDICTS + _INTERVALS)) + "|")
    for design, strong in itertools.product(DESIGNS, [False, True]):
        trials = [trial(design, strong, first_seed + k) for k in range(sets)]
        verdicts[strong] += (counts := Counter(verdict for verdict, _ in trials))
        cells = [design.name, "strong" if strong else "none", *(counts[v] for v in _VERDICTS)]
        for name in _INTERVALS:
            inside = np.concatenate([one[name] for _, one in trials])
            covered[name] += inside.tolist()
            cells.append(f"{inside.mean():.1%}" if inside.size else "")
        print("|", " | ".join(map(str, cells)), "|", flush=True)

    each = sets * len(DESIGNS)
    false_higher, false_pairwise = verdicts[False]["higher-order"], verdicts[True]["pairwise"]
    print(f'\n"higher-order" without such terms: {false_higher} of {each}')
    print(f'"pairwise" with strong ones: {false_pairwise} of {each}')
    for name, flags in covered.items():
        print(f"95% intervals of {name} cover {np.mean(flags):.1%} of {len(flags)}")
    print(f"{time.process_time() - began:.0f} s of processor time")
    met = (
        false_higher <= MOST_FALSE_HIGHER_ORDER * each
        and false_pairwise <= MOST_FALSE_PAIRWISE * each
        and all(np.mean(flags) >= LEAST_COVERAGE for flags in covered.values())
    )
    raise typer.Exit(0 if met else 1)


if __name__ == "__main__":
    typer.run(main)
