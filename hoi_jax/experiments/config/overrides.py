"""Changing a config's settings, for `[quick]` and `--set` alike."""

import contextlib
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import ConfigError, located, unknown
from .points import accepted
from .registry import Loaded
from .schema import Config, Study

_TOP_LEVEL = ("members", "seed", "title", "columns")


def parse_assignment(text: str) -> tuple[str, Any]:
    """The key and value in "KEY=VALUE". Quotes around text and brackets around lists may go."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals or not value:
        raise ConfigError(f"--set takes KEY=VALUE, such as members=3000; got {text!r}")
    value = {"True": "true", "False": "false"}.get(value, value)
    for form in (value, f"[{value}]"):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return key, tomllib.loads(f"value = {form}")["value"]
    if "," in value and not value.startswith("="):
        return key, [word.strip() for word in value.strip("[]").split(",")]
    return key, value


def as_toml(value: Any) -> Any:
    """`value` with arrays, tuples and ranges as lists, and NumPy's numbers as Python's."""
    value = np.asarray(value).tolist() if hasattr(value, "__array__") else value
    return list(map(as_toml, value)) if isinstance(value, list | tuple | range) else value


def overridden(config: Config, changes: Mapping[str, Any], source: str, loaded: Loaded) -> Config:
    """`config` with `changes`, whose keys are `[STUDY.][grid.]SETTING`."""
    for study, as_axis, key, value in _flatten(changes, config):
        table = config.table()
        with located(f"{source} {'.'.join(filter(None, [study, key]))}"):
            if study is None and not as_axis and key in _TOP_LEVEL:
                whole = isinstance(value, float) and value.is_integer()  # such as 1e6
                table[key] = int(value) if whole else value
            else:
                for name in [study] if study else _studies_with(config, key, loaded):
                    _assign(table["studies"][name], key, value, as_axis)
            config = Config.read(table)
    return config


def _flatten(
    changes: Mapping[str, Any], config: Config, study: str | None = None, as_axis: bool = False
) -> Iterator[tuple[str | None, bool, str, Any]]:
    for path, value in changes.items():
        key, dot, rest = path.partition(".")
        value = {rest: as_toml(value)} if dot else as_toml(value)
        if not isinstance(value, dict) or as_axis:
            yield study, as_axis, key, value
        elif key == "grid":
            yield from _flatten(value, config, study, True)
        elif study is None and key == "studies":
            for name in value:
                if name.partition(".")[0] not in config.studies:
                    raise unknown("study", name.partition(".")[0], config.studies)
            yield from _flatten(value, config)
        elif study is None and key in config.studies:
            yield from _flatten(value, config, key)
        else:
            yield study, as_axis, key, value


def _studies_with(config: Config, key: str, loaded: Loaded) -> list[str]:
    """The studies that give this setting or, if none does, those that could."""
    given = {name: study.names() for name, study in config.studies.items()}
    if not any(key in names for names in given.values()):
        given = {
            name: _could_take(study, loaded) | given[name] for name, study in config.studies.items()
        }
    if found := [name for name, names in given.items() if key in names]:
        return found
    raise unknown("setting", key, set(_TOP_LEVEL).union(config.studies, *given.values()))


def _could_take(study: Study, loaded: Loaded) -> set[str]:
    settings = study.settings
    for axis in study.axes().values():
        settings |= next(iter(axis.values()))
    return {"members", "seed"}.union(*accepted(study, settings, loaded)[1:])


def _assign(study: dict[str, Any], key: str, value: Any, as_axis: bool) -> None:
    grid = study.setdefault("grid", {})
    lists = [axis for name, axis in grid.items() if isinstance(axis, list) and name != key]
    cases = [case for axis in lists for case in axis if isinstance(case, dict) and key in case]
    if as_axis or key in grid:
        for table in [study, *cases]:
            table.pop(key, None)
        grid[key] = _new_axis(grid.get(key), value)
        return
    # A setting that only some cases give is changed in those alone.
    for table in cases + ([study] if key in study or not cases else []):
        merge = isinstance(value, dict) and isinstance(table.get(key), dict)
        table[key] = table[key] | value if merge else value


def _new_axis(old: Any, value: Any) -> Any:
    if isinstance(value, dict):
        partial = isinstance(old, dict) and not {"from", "to"} <= set(value)
        return old | value if partial else value
    values = value if isinstance(value, list) else [value]
    if not (isinstance(old, list) and any(isinstance(case, dict) for case in old)):
        return values
    cases = {case["label"] if isinstance(case, dict) else case: case for case in old}
    for label in values:
        if not isinstance(label, dict) and label not in list(cases):
            raise unknown("case", label, cases)
    return [label if isinstance(label, dict) else cases[label] for label in values]
