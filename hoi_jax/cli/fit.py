"""`hoi-jax fit`."""

from collections.abc import Callable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import hoi_jax as hoi

from .._core.checks import require_choice
from . import options, reading
from .tables import print_table

_TERMS_SHOWN, _SERIES_DRAWN, _PANELS_ACROSS = 40, 24, 4
_FILES = ("model.json", "bootstrap.json", "held_out.csv", "series.png", "predictions.csv")


class Errors(StrEnum):
    auto = "auto"
    log = "log"
    linear = "linear"


class Start(StrEnum):
    fitted = "fitted"
    observed = "observed"


class Method(StrEnum):
    dynamics = "dynamics"
    regression = "regression"


def _repeatable(text: str, metavar: str) -> Any:
    return typer.Option(help=f"{text} Repeatable.", metavar=metavar)


@reading.reads(reading.observations)
def fit(
    data: Any,
    order: Annotated[int, typer.Option(min=2, help="2 is pairwise, 3 three-way, and so on.")] = 2,
    fixed: Annotated[
        list[str] | None,
        _repeatable(
            "Hold a term: 'a=0.5' is a's growth rate, 'a*b=0' b's effect on a; ? is any species.",
            "TERM=VALUE",
        ),
    ] = None,
    repeated_indices: Annotated[
        bool, typer.Option(help="Whether a higher-order term may name a species twice.")
    ] = True,
    ridge: Annotated[
        float | None, typer.Option(min=0, help="The penalty's weight; by default from the data.")
    ] = None,
    errors: Annotated[
        Errors, typer.Option(help="auto is log for time series, and linear for endpoints.")
    ] = Errors.auto,
    x0: Annotated[Start, typer.Option(help="observed suits a known inoculum.")] = Start.fitted,
    method: Annotated[
        Method, typer.Option(help="regression is quick, but biased by noise.")
    ] = Method.dynamics,
    restarts: Annotated[int, typer.Option(min=1, help="Starting values for each fit.")] = 3,
    folds: Annotated[int, typer.Option(min=0, help="Groups of held-out communities, or 0.")] = 5,
    bootstrap: Annotated[int, typer.Option(min=0, help="Refits for the 95% intervals.")] = 0,
    seed: Annotated[int, typer.Option(min=0, help="Picks restarts, folds and resamples.")] = 0,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the model, tables and figures.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier fit there.")] = False,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    progress: options.Progress = True,
    bounds: Annotated[
        list[str] | None,
        _repeatable("Limit a term: 'a=negative', 'a*b=positive' or 'a*b=-2:0'.", "TERM=BOUNDS"),
    ] = None,
    detection_limit: Annotated[
        list[str] | None, _repeatable("A zero means less than this.", "[SPECIES=]LIMIT")
    ] = None,
    pulses: Annotated[
        list[str] | None,
        _repeatable("Dilute every series: '24,48=0.1' is tenfold at both times.", "TIMES=FACTOR"),
    ] = None,
    absolute: Annotated[
        bool, typer.Option("--absolute", help="Go on although all samples have one total.")
    ] = False,
    hold_out: Annotated[
        list[str] | None, _repeatable("Test on this treatment, in place of --folds.", "TREATMENT")
    ] = None,
    predict: Annotated[
        list[str] | None, _repeatable("Predict where a community comes to rest.", "A+B+...")
    ] = None,
) -> None:
    """Fit a Lotka-Volterra model, and test whether higher orders predict better."""
    given: dict[str, Any] = {
        "fixed": _by_term("--fixed", fixed, data.species, float, "0"),
        "bounds": _by_term("--bounds", bounds, data.species, _bound, "negative"),
        "detection_limit": _limits(detection_limit, data.species),
        "pulses": _pulses(pulses),
    }
    for community in predict or []:  # a slip must not cost the fit
        for name in [community] if community in data.species else community.split("+"):
            require_choice("A species in --predict", name.strip(), data.species)
    if out:
        if (out / "model.json").exists() and not force:
            raise FileExistsError(f"{out} already holds a fit. Choose another --out, or --force.")
        out.mkdir(parents=True, exist_ok=True)
    local = hoi.Engine(threads=threads, progress=progress)
    with options.connected(local, scheduler, workers) as engine:
        found = hoi.fit(
            data,
            order,
            repeated_indices=repeated_indices,
            ridge="auto" if ridge is None else ridge,
            errors=errors.value,
            x0=x0.value,
            method=method.value,
            restarts=restarts,
            folds=[hold_out] if hold_out else folds,
            bootstrap=bootstrap,
            seed=seed,
            engine=engine,
            absolute=absolute,
            **given,
        )
        prediction = found.predict(predict, engine=engine) if predict else None
    print(f"{found}\n")
    _print_terms(found)
    if prediction is not None:
        print(f"\n{prediction}")
    if out:
        _write(found, prediction, out)
        print(f"\nResults are in {out}")


def _by_term(
    flag: str,
    entries: list[str] | None,
    species: tuple[str, ...],
    parse: Callable[[str], Any],
    example: str,
) -> dict[tuple[str, ...], Any]:
    values = {}
    for entry in entries or []:
        term, _, text = entry.rpartition("=")
        key = (term,) if term in species else tuple(name.strip() for name in term.split("*"))
        if key in values:
            raise ValueError(f"{flag} names {term!r} twice")
        try:
            values[key] = parse(text.strip() if term else "")
        except ValueError:
            example = f"{species[0]}*{species[-1]}={example}"
            raise ValueError(
                f"{flag} takes TERM=VALUE, such as '{example}'; got {entry!r}"
            ) from None
    return values


def _bound(text: str) -> str | tuple[float | None, float | None]:
    if text.isalpha():
        return text
    lower, upper = (float(end) if end.strip() else None for end in text.split(":"))
    return lower, upper


def _limits(entries: list[str] | None, species: tuple[str, ...]) -> dict[str, float]:
    shared, own = {}, {}
    for entry in entries or []:
        name, _, text = entry.rpartition("=")
        if not isinstance(limit := reading.number_or_file(text), float):
            raise ValueError(f"--detection-limit takes LIMIT or SPECIES=LIMIT; got {entry!r}")
        if name:
            own[name.strip()] = limit
        else:
            shared = dict.fromkeys(species, limit)
    return shared | own


def _pulses(entries: list[str] | None) -> Any:
    pulses = []
    for entry in entries or []:
        times, _, factor = entry.partition("=")
        try:
            pulses += [(float(time), [float(factor)]) for time in times.split(",")]
        except ValueError:
            raise ValueError(
                f"--pulses takes TIMES=FACTOR, such as '24,48=0.1'; got {entry!r}"
            ) from None
    return hoi.Pulses(*zip(*sorted(pulses), strict=True)) if pulses else None


def _print_terms(found: Any) -> None:
    if len(found.terms) > _TERMS_SHOWN:
        print(f"The model has {len(found.terms)} terms; --out writes them to terms.csv.")
        return
    numbers = ["value", *(["low", "high"] if found.terms.low.notna().any() else [])]
    rows = [
        [
            row["affected"],
            row["by"] or "(growth)",
            *(f"{row[k]:.4g}" for k in numbers),
            row["state"],
        ]
        for row in found.terms.to_dict("records")
    ]
    print_table(["affected", "by", *numbers, "state"], rows)


def _write(found: Any, prediction: Any, out: Path) -> None:
    from .._core.files import write_atomically
    from ..io.csv_out import write_csv

    for name in _FILES:  # an earlier fit's files must not pass for this one's
        (out / name).unlink(missing_ok=True)
    hoi.save_model(found.model, out / "model.json")
    if found.bootstrap is not None:
        hoi.save_model(found.bootstrap, out / "bootstrap.json")
    write_atomically(out / "report.txt", f"{found}\n".encode())
    write_csv(out / "terms.csv", list(found.terms), found.terms.itertuples(index=False))
    header = ["treatment", "time", "species", "measured", "fitted"]
    header += [f"held_out_order_{order}" for order in found.held_out_error or ()]
    write_csv(out / "fitted.csv", header, _measurements(found))
    if found.communities is not None:
        header = ["community", *(f"error_order_{order}" for order in found.held_out_error)]
        rows = zip(found.communities, *found.community_error, strict=True)
        write_csv(out / "held_out.csv", header, rows)
    if prediction is not None:
        header = ["community", "species", "abundance", "low", "high"]
        write_csv(out / "predictions.csv", header, _predictions(prediction))
    _draw(found, out)


def _measurements(found: Any) -> Iterator[list[Any]]:
    import numpy as np

    for at in map(tuple, np.argwhere(~np.isnan(found.observed))):
        time = None if found.times is None else found.t0[at[0]] + found.sampled[at[:2]]
        treatment, species = found.treatments[at[0]], found.species[at[2]]
        held_out = [] if found.held_out is None else found.held_out[:, *at]
        yield [treatment, time, species, found.observed[at], found.predicted[at], *held_out]


def _predictions(prediction: Any) -> Iterator[list[Any]]:
    for k, i in zip(*prediction.x0.nonzero(), strict=True):
        numbers = (values[k, i] for values in (prediction.x, prediction.low, prediction.high))
        yield [prediction.communities[k], prediction.species[i], *numbers]


def _draw(found: Any, out: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4.5), layout="constrained")
    hoi.plots.fit(found, figure.subplots())
    figure.savefig(out / "fit.png", dpi=150)
    if found.times is None or len(found.treatments) == 1:
        return
    drawn = found.treatments[:_SERIES_DRAWN]
    across = min(len(drawn), _PANELS_ACROSS)
    down = -(-len(drawn) // across)
    figure = Figure(figsize=(4 * across, 2.6 * down), layout="constrained")
    for index, treatment in enumerate(drawn, start=1):
        hoi.plots.fit(found, figure.add_subplot(down, across, index), treatment=treatment)
    if len(drawn) < len(found.treatments):
        figure.suptitle(f"The first {len(drawn)} of {len(found.treatments)} series")
    figure.savefig(out / "series.png", dpi=100)
