"""`hoi-jax simulate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import hoi_jax as hoi

from . import reading
from .tables import print_table

_SPECIES_SHOWN = 100


@reading.reads(reading.community)
def simulate(
    model: Any,
    context: typer.Context,
    start: Annotated[
        str | None,
        typer.Option(
            help="Starting abundances, or one for all; by default, each as if alone.",
            metavar="FILE|NUMBER",
        ),
    ] = None,
    t_max: Annotated[float | None, typer.Option(help="When to stop; by default, at rest.")] = None,
    extinct_below: Annotated[float | None, typer.Option(help="By default, 1e-14.")] = None,
    remove: Annotated[
        list[str] | None,
        typer.Option(
            help="Take this species out once all have settled. Repeatable.", metavar="NAME"
        ),
    ] = None,
    add: Annotated[
        list[str] | None,
        typer.Option(
            help="Bring this species in once the rest have settled. Repeatable.", metavar="NAME"
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the table, the trajectory and a figure.")
    ] = None,
) -> None:
    """Simulate a measured community, and say who coexists."""
    from ..io.community.reader import read_start
    from ..io.csv_out import write_csv
    from ..io.text.sheets import Dialect

    if remove and add:
        raise ValueError("Use --remove or --add, not both.")
    model = reading.with_names(model)
    dialect = Dialect(*(context.params[name] for name in ("encoding", "delimiter", "decimal")))
    x0 = None if start is None else read_start(reading.number_or_file(start), model, dialect)
    options: dict[str, Any] = {"x0": x0, "t_max": t_max, "extinct_below": extinct_below}
    if out:
        out.mkdir(parents=True, exist_ok=True)
    if remove or add:
        verb = hoi.remove_species if remove else hoi.add_species
        change = verb(model, [remove or add], **options)
        columns, status, summary = _describe_change(change, bool(remove))
    else:
        run = hoi.simulate(model, **options)
        columns, status, summary = _describe_run(run)
    table = list(zip(model.species, *columns.values(), strict=True))
    shown = [
        [f"{c:.6g}" if isinstance(c, float) else c for c in row] for row in table[:_SPECIES_SHOWN]
    ]
    print_table(["species", *columns], shown)
    if len(table) > _SPECIES_SHOWN:
        print(f"... and {len(table) - _SPECIES_SHOWN} more, which --out writes.")
    print(f"\n{summary}")
    if out:
        name = "removal.csv" if remove else "addition.csv" if add else "abundances.csv"
        write_csv(out / name, ["species", *columns, "status"], [(*row, status) for row in table])
        if not (remove or add):
            _write_trajectory(out, model, run, options)
        print(f"Results are in {out}")


def _word(status: Any) -> str:
    return hoi.Status(status).name.lower()


def _describe_run(run: Any) -> tuple[dict[str, list], str, str]:
    status = _word(run.status)
    unknown = status in ("diverged", "failed")
    fates = ["unknown" if unknown else "persists" if alive else "lost" for alive in run.survivors]
    count = f"{run.survivors.sum()} of {len(fates)} species"
    summary = {
        "converged": f"{count} coexist.",
        "diverged": f"An abundance grew without bound near t = {run.t:.4g}. Check the signs.",
        "failed": f"The solver could not go on from t = {run.t:.4g}.",
    }.get(status, f"{count} remain at t = {run.t:.4g}, not yet at rest. Try a later --t-max.")
    if run.unstable:
        summary = f"{count} are in a balance that any disturbance would upset. Try another --start."
    rates = [
        g if fate == "lost" else "" for g, fate in zip(run.growth.tolist(), fates, strict=True)
    ]
    columns = {"abundance": run.x.tolist(), "fate": fates, "invasion_rate": rates}
    return columns, status, f"Status: {status}. {summary}"


def _describe_change(change: Any, removing: bool) -> tuple[dict[str, list], str, str]:
    import numpy as np

    status, x = _word(change.status[0]), change.x[0]
    fates = {
        "unknown": np.isnan(x),
        "removed": change.changed[0] & removing & (change.before > 0),
        "established": change.gained[0],
        "persists": change.survivors[0],
        "lost": change.lost[0],
        "repelled": change.changed[0] & (not removing),
    }
    fate = np.select(list(fates.values()), list(fates), "absent").tolist()
    lost = "unknown" if np.isnan(x).any() else change.lost.sum()
    summary = f"Status: {_word(change.before_status)} before, {status} after."
    columns = {"before": change.before.tolist(), "after": x.tolist(), "fate": fate}
    return columns, status, f"{summary} Secondary extinctions: {lost}."


def _write_trajectory(out: Path, model: Any, first: Any, options: dict[str, Any]) -> None:
    import numpy as np

    from ..io.csv_out import write_csv

    # A run that is settling stops early, so show some way beyond. Cycles need more points.
    end = options["t_max"] or float(first.t) * (3 if first.status == hoi.Status.CONVERGED else 1)
    times = np.linspace(0, end or 1, np.clip(2 * first.steps, 500, 20_000) + 1)
    run = hoi.simulate(model, times=times, **options)
    rows = np.column_stack([run.times, run.trajectory])  # type: ignore[list-item]
    write_csv(out / "trajectory.csv", ["time", *model.species], rows.tolist())
    figure: Any = hoi.plots.trajectories(run).figure
    figure.savefig(out / "trajectory.png", dpi=150, bbox_inches="tight")
