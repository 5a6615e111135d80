"""`python -m benchmarks.fitting.published FOLDER`: fits to published time series.

The folder must hold `protists_series.csv`, the long table of densities from the repository
pennekampster/HOI_stability, and `baranwal_series.csv`, the wide table of 25 gut bacteria from
VenturelliLab/Thompson_et_al_2023. They are other people's data, and are not distributed here.
"""

import time
import warnings
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from scipy.integrate import ODEintWarning, odeint
from scipy.optimize import least_squares

import hoi_jax as hoi
from hoi_jax._core.checks import require_choice

MOST_OVER_SCIPY, MOST_SECONDS = 1.05, 600


def scipy_held_out_error(found: hoi.Fit) -> float:
    """The error of a plain pairwise fit to logs from the first samples, in the folds of `found`."""
    scale, n = np.nanmean(found.observed, axis=(0, 1)), len(found.species)
    observed, times = found.observed / scale, found.sampled

    def residuals(params: np.ndarray, unit: int) -> np.ndarray:
        here = observed[unit, 0] > 0
        r, A = params[:n][here], params[n:].reshape(n, n)[np.ix_(here, here)]
        logs = np.log(observed[unit][:, here])
        path = odeint(lambda y, t: r + A @ np.exp(np.minimum(y, 20)), logs[0], times[unit])
        return (path - logs)[1:][~np.isnan(logs[1:])]

    def together(params: np.ndarray, units: np.ndarray) -> np.ndarray:
        return np.concatenate([residuals(params, unit) for unit in units])

    warnings.simplefilter("ignore", ODEintWarning)  # from trial steps that blow up
    errors, logistic = [], 0.1 * np.concatenate([np.ones(n), -np.eye(n).ravel()])
    for fold in np.unique(found.fold):
        training = np.flatnonzero(found.fold != fold)
        params = least_squares(together, logistic, args=(training,), diff_step=1e-5, ftol=1e-5).x
        for unit in np.flatnonzero(found.fold == fold):
            errors.append(np.sqrt(np.mean(residuals(params, unit) ** 2)))
    return float(np.mean(errors))


def protists(folder: Path) -> bool:
    """The 12 series without predators: order 2 beside SciPy, and the verdict of order 3."""
    data = hoi.read_observations(
        folder / "protists_series.csv",
        time="NumDays",
        species="predict_spec",
        abundance="mean.dens.ml",
        treatment=["treatment", "replicate"],
        unlisted="unmeasured",
        exclude={"treatment": "*Pd"},
    )
    met = True
    for folds in (5, 3):
        found = hoi.fit(data, folds=folds)
        ours, theirs = found.held_out_error[2], scipy_held_out_error(found)
        print(f"protists, {folds} folds: {_errors(found)}, SciPy {theirs:.3f}")
        met &= ours <= MOST_OVER_SCIPY * theirs
    for x0 in ("fitted", "observed"):
        found = hoi.fit(data, 3, x0=x0)
        print(f"protists, x0={x0!r}: {_errors(found)}\n  {found.verdict}. {found.reason}")
    return met


def baranwal(folder: Path) -> bool:
    """Order 2 for 95 communities of 25 species, with the defaults."""
    file = folder / "baranwal_series.csv"
    products = ["Butyrate", "Acetate", "Lactate", "Succinate"]
    data = hoi.read_observations(file, abundance="*_OD", treatment="Experiments", ignore=products)
    processor, wall = time.process_time(), time.perf_counter()
    found = hoi.fit(data)
    processor, wall = time.process_time() - processor, time.perf_counter() - wall
    print(f"{found}\nBaranwal: {_errors(found)}")
    print(f"{processor:.0f} s of processor time, {wall:.0f} s on the clock")
    return min(processor, wall) < MOST_SECONDS


def _errors(found: hoi.Fit) -> str:
    errors = {f"order {k}": error for k, error in found.held_out_error.items()} | found.baselines
    return ", ".join(f"{name} {error:.3f}" for name, error in errors.items())


STUDIES = {"protists": protists, "baranwal": baranwal}


def main(
    folder: Annotated[Path, typer.Argument(exists=True, file_okay=False, help="Holds the files.")],
    only: Annotated[str | None, typer.Option(help=f"One of {', '.join(STUDIES)}.")] = None,
) -> None:
    """Print held-out errors and times. The exit code is 1 if a target is missed."""
    names = list(STUDIES) if only is None else [require_choice("--only", only, STUDIES)]
    met = [STUDIES[name](folder) for name in names]
    raise typer.Exit(0 if all(met) else 1)


if __name__ == "__main__":
    typer.run(main)
