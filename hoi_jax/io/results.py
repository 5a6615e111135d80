"""The files in a results folder."""

import io
import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock

from .._core.files import write_atomically

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
DATA = "data.nc"
_FILES = ("figure.png", "figure.pdf", "summary.csv", "checks.csv", DATA)
_JOIN = "__"  # between a study's name and a variable's


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of `folder`.

    The lock dies with its process, unless the file system has no `flock`. A file then stands in.
    """
    folder.mkdir(parents=True, exist_ok=True)
    lock: filelock.BaseFileLock = filelock.FileLock(folder / ".lock")
    try:
        try:
            lock.acquire(timeout=0)
        except NotImplementedError:
            lock = filelock.SoftFileLock(folder / ".soft-lock")
            lock.acquire(timeout=0)
    except filelock.Timeout:
        raise BlockingIOError(
            f"Another run is writing to {folder}. Wait for it, or choose another --out. "
            f"If no other is running, delete {lock.lock_file}, which a killed one left behind."
        ) from None
    try:
        yield
    finally:
        lock.release()


def set_aside(folder: Path) -> Path:
    """Move the results in `folder` to a new `earlier/<n>` inside it, and return that."""
    places = (folder / "earlier" / str(n) for n in itertools.count(1))
    place = next(place for place in places if not place.exists())
    place.mkdir(parents=True)
    for name in _FILES:
        if (folder / name).exists():
            (folder / name).rename(place / name)
    return place


def write_data(file: Path, studies: Mapping[str, "xr.Dataset"], attrs: Mapping[str, Any]) -> None:
    """Write the studies as one flat netCDF-4 file, each name prefixed by its study's."""
    import xarray as xr

    flat = xr.Dataset(attrs={"format_version": FORMAT_VERSION, **attrs})
    flat.attrs["studies"] = " ".join(studies)
    for study, data in studies.items():
        prefix = study + _JOIN
        flat.update(
            data.rename({name: f"{prefix}{name}" for name in {*data.variables, *data.dims}})
        )
        flat.attrs |= {prefix + key: value for key, value in data.attrs.items()}
    # In memory first: HDF5 does not fail cleanly on a full disk.
    content = io.BytesIO()
    flat.to_netcdf(content, engine="h5netcdf")  # type: ignore[call-overload]
    write_atomically(file, content.getvalue())


def read_data(file: Path) -> tuple[dict[str, "xr.Dataset"], dict[str, Any]]:
    """The studies and attributes that `write_data` was given."""
    import xarray as xr

    if not file.is_file():
        raise FileNotFoundError(f"There is no {file}. Give a folder that `hoi-jax run` wrote.")
    try:
        flat = xr.load_dataset(file, engine="h5netcdf")
        version, names = flat.attrs["format_version"], flat.attrs["studies"].split()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(f"{file} is damaged, or was not written by hoi-jax ({error})") from None
    if version > FORMAT_VERSION:
        raise ValueError(f"{file} has format_version {version}; upgrade hoi-jax to read it")
    studies = {}
    for study in names:
        prefix = study + _JOIN
        data = flat.drop_vars([name for name in flat.variables if not str(name).startswith(prefix)])
        data = data.rename({n: str(n).removeprefix(prefix) for n in {*data.variables, *data.dims}})
        own = {key: value for key, value in flat.attrs.items() if key.startswith(prefix)}
        data.attrs = {key.removeprefix(prefix): value for key, value in own.items()}
        studies[study] = data
    return studies, {key: value for key, value in flat.attrs.items() if _JOIN not in key}
