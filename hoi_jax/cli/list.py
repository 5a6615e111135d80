"""`hoi-jax list`."""

from typing import Annotated

import typer

from .tables import print_table


def list_configs(
    target: Annotated[str, typer.Argument(help="A paper or a figure.")] = "all",
    paths: Annotated[bool, typer.Option("--paths", help="Print only the files, to copy.")] = False,
) -> None:
    """List the experiments that come with the package."""
    from ..experiments.config import catalog

    found = catalog.find(target)
    if paths:
        print(*found.values(), sep="\n")
        return
    rows = []
    for name, file in found.items():
        needs = f" (with --load {code.name})" if (code := catalog.code_beside(file)) else ""
        rows.append((name, catalog.read(file).get("title", "") + needs))
    print_table(["config", "title"], rows)
