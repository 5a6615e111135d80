"""Checking a `jacobian` that a user has written, against the derivative of their `growth`."""

import warnings
import weakref
from typing import Any

import jax
import numpy as np

from .._core.checks import is_traced

_TOLERANCE = 1e-3
_VERDICTS = weakref.WeakKeyDictionary[type, bool]()  # a class is checked once


def is_of_per_capita_growth(model: Any, n_species: int) -> bool:
    """False if `model.jacobian` is the derivative of dx/dt instead. Any mismatch is warned of."""
    if type(model) in _VERDICTS:
        return _VERDICTS[type(model)]
    if getattr(model, "batch_shape", ()) or any(map(is_traced, jax.tree.leaves(model))):
        return True
    x = 1 + np.sin(np.arange(1, n_species + 1)) / 2
    direction = np.cos(np.arange(n_species))
    if getattr(model, "on_simplex", False):
        x, direction = x / x.sum(), direction - direction.mean()
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        growth, change = map(np.asarray, jax.jvp(model.growth, (x,), (direction,)))
        claimed = np.asarray(model.jacobian(jax.numpy.asarray(x))) @ direction

    def differs(expected: np.ndarray) -> bool:
        return bool((np.abs(claimed - expected) > _TOLERANCE * np.abs(expected).max()).any())

    of_dynamics = differs(change) and not differs(x * change + growth * direction)
    if differs(change):
        found = "the derivative of dx/dt" if of_dynamics else "not the derivative of `growth`"
        warnings.warn(
            f"{type(model).__name__}.jacobian is {found}. It must be that of per-capita growth, "
            "with the effect of species j on species i in entry (i, j). Correct it, or leave it "
            "out to have it computed.",
            RuntimeWarning,
            stacklevel=2,
        )
    return _VERDICTS.setdefault(type(model), not of_dynamics)
