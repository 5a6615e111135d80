"""`hoi-jax plot`."""

from pathlib import Path
from typing import Annotated

import typer

from .tables import print_experiment


def plot(
    folder: Annotated[Path, typer.Argument(help="A run's folder, or its data.nc.")],
    config: Annotated[
        str | None, typer.Option(help="Take the panels and checks from this config instead.")
    ] = None,
) -> None:
    """Draw a figure and judge its checks again from data.nc, computing nothing."""
    from ..experiments.errors import located
    from ..experiments.results import load_experiment, write_derived
    from ..io.results import locked

    experiment = load_experiment(folder, config=config)
    with located(config or folder), locked(place := experiment.folder or folder):
        write_derived(experiment, place)
    print_experiment(experiment)
