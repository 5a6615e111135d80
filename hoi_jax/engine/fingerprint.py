"""A name for a computation that is the same in every process, and changes with any setting.

No private name enters it, so checkpoints outlive renaming and rewriting.

| thing | identified by |
|---|---|
| one of the package's ensembles | its recipe: the public function, and its arguments |
| any other ensemble | the members that it draws |
| one of the package's models | its public class, and its parameters |
| any other model | its traced computation, and its arrays |
| a private container | its values, in order |
"""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import numpy as np
from jaxtyping import Int, PyTree

import hoi_jax

from .._core.pytrees import take_rows
from ..ensembles.base import Ensemble
from ..ensembles.batch import Batch, as_ensemble
from ..ensembles.recipes import recipe_of
from ..models.contract import Model
from .job import Job
from .tracing import has_users_code, is_built_in_class, trace_function, trace_model

_SLAB_BYTES = 2**24  # how much is drawn or copied at a time
_SOLVER_PACKAGES = {"diffrax", "equinox", "lineax", "optimistix"}

Parts = Iterator[str | memoryview]


class _Unidentifiable(TypeError):
    """Nothing is known of what an object of this class stands for."""


class Identity(NamedTuple):
    """All that decides the results of a call of `run_chunks`."""

    job: Job
    precision: str
    ensemble: Ensemble
    indices: Int[np.ndarray, " row"]
    given: PyTree[np.ndarray]

    @property
    def has_users_code(self) -> bool:
        """Whether the members' equations are a user's."""
        return has_users_code(self.ensemble.draw(self.indices[:1]))

    def folder_name(self) -> str:
        """The name under which the chunks are filed: the verb, and a digest."""
        job, inputs = self.job, jax.tree.leaves(self.given)
        # A setting that is not set is left out, so that a verb can gain one.
        settings = {name: value for name, value in job.settings.items() if value is not None}
        digest = fingerprint(
            job.name, job.version, settings, self.precision, self.ensemble, self.indices, inputs
        )
        return f"{job.name.replace('/', '-')}-{digest}"


def fingerprint(*things: object) -> str:
    """A digest of values, models and ensembles."""
    digest = hashlib.sha256()
    with jax.enable_x64(True):
        for part in _parts(things):
            digest.update(part.encode() + b"\0" if isinstance(part, str) else part)
    return digest.hexdigest()[:32]


def _parts(thing: Any) -> Parts:
    if isinstance(thing, np.generic):
        thing = thing.item()
    if thing is None or isinstance(thing, bool | str | complex):
        yield repr(thing)
    elif isinstance(thing, int | float):
        yield repr(int(thing) if thing % 1 == 0 else thing)  # 1 and 1.0 are one setting
    elif eqx.is_array(thing):
        yield from _array(np.asarray(thing))
    elif isinstance(thing, list | tuple | range):
        yield f"({len(thing)}"
        for item in thing:
            yield from _parts(item)
    elif isinstance(thing, Mapping):
        yield "{"
        yield from _parts(sorted(thing.items(), key=lambda item: str(item[0])))
    elif isinstance(thing, Ensemble):
        yield _ensemble(thing)
    elif isinstance(thing, Model) and has_users_code(thing):
        yield from _parts(_traced(thing, len(thing.batch_shape)))
    elif dataclasses.is_dataclass(thing) and is_built_in_class(type(thing)):
        yield from _parts(_fields(thing))
    elif isinstance(thing, diffrax.AbstractSolver):
        yield _solver(thing)
    elif isinstance(thing, eqx.Module) and hasattr(thing, "growth"):
        yield _ensemble(as_ensemble(thing))
    elif hasattr(thing, "to_dict") and hasattr(thing, "ndim"):  # pandas and xarray, with labels
        yield from _parts(thing.to_dict())
    else:
        raise _Unidentifiable(f"A {type(thing).__name__} cannot be part of a checkpoint's name")


def _array(array: np.ndarray) -> Parts:
    if array.dtype == object:
        raise _Unidentifiable("An array of objects cannot be part of a checkpoint's name")
    yield f"{array.dtype}{array.shape}"
    rows = np.atleast_1d(array)
    step = max(1, _SLAB_BYTES // max(1, rows[:1].nbytes))
    for start in range(0, len(rows), step):
        yield np.ascontiguousarray(rows[start : start + step]).reshape(-1).view(np.uint8).data


def _fields(thing: Any) -> list[Any]:
    """Public fields by name, and private ones by order. One that is not set is left out."""
    values = {field.name: getattr(thing, field.name) for field in dataclasses.fields(thing)}
    if type(thing).__name__ not in dir(hoi_jax):
        # Classes with no fields, such as two power series, differ in nothing but their names.
        return list(values.values()) or [type(thing).__name__]
    for field in dataclasses.fields(thing):
        value = values[field.name]
        if value is None or (type(value) is type(field.default) and value == field.default):
            del values[field.name]
    private = [values.pop(name) for name in list(values) if name.startswith("_")]
    return [type(thing).__name__, values, private]


def _traced(members: Any, batch_axes: int) -> Any:
    """What stands for a user's models. One from a list does not know of its batch axis."""
    if not isinstance(members, Model) or not has_users_code(members):
        return members
    arrays = [leaf for leaf in jax.tree.leaves(members) if eqx.is_array(leaf)]
    first = take_rows(members, (0,) * batch_axes)
    return [trace_model(first, sample_callbacks=True).exact, arrays]


def _ensemble(ensemble: Ensemble) -> str:
    if isinstance(ensemble, Batch):
        return fingerprint(_traced(ensemble.members, len(ensemble.shape)), ensemble.shape)
    with suppress(_Unidentifiable):
        if (recipe := recipe_of(ensemble)) is not None:
            return fingerprint(*recipe)
    with suppress(_Unidentifiable):
        if dataclasses.is_dataclass(ensemble) and is_built_in_class(type(ensemble)):
            return fingerprint(_fields(ensemble))
    step, slabs = max(1, _SLAB_BYTES // max(1, ensemble.member_bytes)), []
    for start in range(0, ensemble.size, step):
        indices = np.arange(start, min(start + step, ensemble.size))
        slabs.append(fingerprint(_traced(ensemble.draw(indices), 1)))
    return fingerprint(slabs)


def _solver(solver: diffrax.AbstractSolver) -> str:
    """diffrax's solvers by their settings, and a user's own by its traced step."""
    text = eqx.tree_pformat(solver, short_arrays=False)
    if type(solver).__module__.partition(".")[0] in _SOLVER_PACKAGES:
        return text

    def step(solver: diffrax.AbstractSolver, y: Any, t: Any) -> Any:
        term = diffrax.ODETerm(lambda t, y, args: y * (t - y))
        state = solver.init(term, t, 2 * t, y, None)
        return solver.step(term, t, 2 * t, y, None, state, False)[:2]

    return text + trace_function(step, solver, np.ones(2), np.ones(())).exact
