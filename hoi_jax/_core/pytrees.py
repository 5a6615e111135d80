"""Operations on every array of a pytree."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from .checks import is_traced

Tree = TypeVar("Tree")


def array_module(*values: Any) -> ModuleType:
    """NumPy, which keeps float64 whatever JAX's settings, unless one of `values` is traced."""
    return jnp if any(map(is_traced, values)) else np


def map_arrays(function: Callable[[Any], Any], tree: Tree) -> Tree:
    """`tree` with `function` applied to its arrays, and its other leaves as they are."""
    return jax.tree.map(lambda leaf: function(leaf) if eqx.is_array(leaf) else leaf, tree)


def take_rows(tree: Tree, rows: Any) -> Tree:
    """Those rows of every array in `tree`."""
    return map_arrays(lambda leaf: leaf[rows], tree)


def put_rows(tree: Any, rows: Any, values: Any) -> None:
    """Overwrite those rows of every array in `tree`."""
    for leaf, value in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        leaf[rows] = value


def select(condition: Bool[Array, ""], chosen: Tree, otherwise: Tree) -> Tree:
    """`jnp.where` for whole pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def broadcast_batch(tree: Tree, own: tuple[int, ...], batch: tuple[int, ...]) -> Tree:
    """`tree` with its arrays' leading axes `own` broadcast to `batch`, copying nothing."""
    if own == batch:
        return tree
    return map_arrays(
        lambda leaf: array_module(leaf).broadcast_to(leaf, batch + leaf.shape[len(own) :]), tree
    )


def with_fields(module: Tree, **fields: Any) -> Tree:
    """A copy of an Equinox module with other values in some fields, which are not checked."""
    copy = object.__new__(type(module))
    vars(copy).update(vars(module), **fields)
    return copy
