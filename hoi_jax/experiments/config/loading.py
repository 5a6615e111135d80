"""Running the Python files given to --load. Nothing else in the package runs a user's file."""

import inspect
import os
import runpy
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import hoi_jax as hoi

from ..._core.user_code import describe_error
from ..errors import ConfigError
from ..expressions.functions import NAMES

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


@dataclass(frozen=True)
class UserCode:
    """The functions, classes and communities that some files define, and those files' text."""

    names: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)


def load_files(files: Files, folders: Iterable[Path] = ()) -> UserCode:
    """Run each file once. One that is not where its path says is sought in `folders`."""
    code, origins = UserCode(), dict[str, Path]()
    places = [Path(), *folders]
    for given in [files] if isinstance(files, str | os.PathLike) else files:
        file = next((place / given for place in places if (place / given).is_file()), None)
        if file is None or file.suffix != ".py":
            raise ConfigError(f"--load takes a Python file, but there is no such file as {given}")
        if file.resolve() in origins.values():
            continue
        for name, thing in _run(file).items():
            if code.names.setdefault(name, thing) is not thing:
                raise ConfigError(f"{origins[name]} and {file} both define {name}; rename one")
            origins[name] = file.resolve()
        code.sources[os.fspath(given)] = file.read_text(encoding="utf-8", errors="replace")
    return code


def _run(file: Path) -> dict[str, Any]:
    # The module is not left in sys.modules, so Dask sends its code to workers by value.
    module, folder = f"hoi_loaded_{file.stem}", str(file.resolve().parent)
    sys.path.insert(0, folder)  # as for a script, the modules beside it can be imported
    try:
        namespace = runpy.run_path(str(file), run_name=module)
    except (Exception, SystemExit) as error:
        raise ConfigError(f"--load: {describe_error(error)}") from error
    finally:
        sys.path.remove(folder)

    def is_offered(name: str, thing: Any) -> bool:
        if isinstance(thing, hoi.Model | hoi.Ensemble):
            return True
        # An import, such as math's sqrt, must not displace the expressions' own function.
        imported = getattr(thing, "__module__", module) != module or inspect.isbuiltin(thing)
        return callable(thing) and not (imported and name in NAMES)

    return {
        name: thing
        for name, thing in namespace.items()
        if not name.startswith("_") and is_offered(name, thing)
    }
