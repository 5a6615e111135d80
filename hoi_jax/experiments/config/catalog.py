"""Finding and reading config files."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..errors import ConfigError, unknown

_PACKAGED = Path(__file__).parents[1] / "configs"
# A wheel holds the configs inside the package; a checkout has them at its top level.
ROOT = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[3] / "experiments"


def shipped() -> dict[str, Path]:
    """The configs that come with the package, by name: the papers' figures first, in order."""
    names = {
        file.relative_to(ROOT).with_suffix("").as_posix(): file for file in ROOT.glob("*/*.toml")
    }
    return dict(sorted(names.items(), key=lambda item: _in_order(item[0])))


def _in_order(name: str) -> tuple[bool, str, bool, str]:
    paper, figure = name.split("/")
    padded = re.sub(r"\d+", lambda digits: digits[0].zfill(4), figure)
    return paper == "examples", paper, not figure.startswith("fig"), padded


def find(target: str | Path) -> dict[str, Path]:
    """The configs meant by a figure's name, a paper's, "all" or the path of a TOML file."""
    name, configs = Path(target).as_posix(), shipped()
    if name.endswith(".toml"):
        if not Path(target).is_file():
            raise ConfigError(f"There is no file {target}")
        return {Path(target).stem: Path(target)}
    if name.endswith(".py"):
        raise ConfigError(f"{target} is not a config. Give it beside one, as --load {target}")
    found = {key: file for key, file in configs.items() if name in (key, key.split("/")[0], "all")}
    if not found:
        papers = {key.split("/")[0] for key in configs}
        hint = str(unknown("config", name, [*configs, *papers, "all"])).split(" The choices")[0]
        raise ConfigError(f"{hint} `hoi-jax list` names them all; a file's name must end in .toml.")
    return found


def find_all(targets: Iterable[str]) -> dict[str, Path]:
    """The configs meant by several targets, each once."""
    found: dict[str, Path] = {}
    for name, file in (item for target in targets for item in find(target).items()):
        if found.setdefault(name, file) != file:
            raise ConfigError(f"{found[name]} and {file} would share a results folder; rename one")
    return found


def find_one(target: str | Path) -> tuple[str, Path]:
    """The name and file of the one config that `target` means."""
    found = find(target)
    if len(found) > 1:
        raise ConfigError(f"{target} is {len(found)} configs; name one of {', '.join(found)}")
    return found.popitem()


def code_beside(file: Path) -> Path | None:
    """The Python file that has a config's name, if there is one. It is never run unasked."""
    return code if (code := file.with_suffix(".py")).is_file() else None


def read(file: Path) -> dict[str, Any]:
    """The tables in `file`."""
    try:
        return tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ConfigError(f"it is not valid TOML: {error}") from None
