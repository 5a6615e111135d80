"""From a config file to checked grid points, before any work."""

import dataclasses
import functools
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .config import catalog
from .config.name_checks import require_known_results
from .config.overrides import overridden
from .config.points import Point, grid_points
from .config.schema import Config, read_config
from .errors import located


@dataclass(frozen=True)
class Plan:
    """A config that is ready to run. `source` is how errors name it."""

    name: str
    source: str
    config: Config
    quick: bool
    changes: Mapping[str, Any]
    engine: Any
    points: dict[str, list[Point]]

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest of all that decides the numbers. Panels and checks are not part of it."""
        from ..engine.fingerprint import fingerprint

        studies = [
            [self.config.members, self.config.seed, name, study.model_dump(), list(study.grid)]
            for name, study in self.config.studies.items()
        ]
        # The communities too, since the files that they were read from may have changed.
        built = [p.arguments.get("communities") for each in self.points.values() for p in each]
        text = json.dumps(studies, sort_keys=True, default=str)
        return fingerprint(text, self.engine.precision, built)[:16]


def prepare(
    name: str,
    source: Path | Mapping[str, Any],
    quick: bool = False,
    changes: Mapping[str, Any] | None = None,
    engine: Any = None,
) -> Plan:
    """Read and check a config, down to the arguments of each verb at each grid point."""
    label = str(source) if isinstance(source, Path) else name
    with located(label):
        config = read_config(catalog.read(source) if isinstance(source, Path) else source)
        config = overridden(config, config.quick if quick else {}, "[quick]")
        config = overridden(config, changes or {}, "--set")
        beside = source.parent if isinstance(source, Path) else Path()
        points = {study: grid_points(config, study, beside) for study in config.studies}
        from ..engine.settings import as_engine  # JAX is not needed to find a mistyped key

        engine = as_engine(engine)
        rehearsal = dataclasses.replace(engine, progress=_stop, checkpoints=None)
        for point in (point for each in points.values() for point in each if point.uses_engine):
            with suppress(_Stopped):
                point.compute(rehearsal)
        require_known_results(config, points)
    return Plan(name, label, config, quick, dict(changes or {}), engine, points)


class _Stopped(Exception):
    """The engine was about to start, so the verb has accepted its arguments."""


def _stop(label: str, done: int, total: int) -> None:
    raise _Stopped
