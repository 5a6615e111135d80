"""Identifying a user's model by what it computes.

Neither its class nor its fields say that: `growth` may read a global, a property or another
module, and any of them may be edited between calls. So the model is traced, and the jaxpr is
hashed with its constants. Names of variables, functions and classes play no part.
"""

import functools
import hashlib
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.extend import core

from ..models.contract import Model, behaviour

# Every cache of JAX's, from traces of a loop's body to compiled kernels, is keyed by this value.
cache_scope = jax.make_user_context(None)

_JAX_SOURCE = str(Path(jax.__file__).parent)
_LOOPS = {"while", "scan"}  # `fori_loop` hides a user's function in one of JAX's own
_CALLBACKS = {"pure_callback", "io_callback"}
_ADDRESS = re.compile(r"0x[0-9a-f]+")


class Behaviour(NamedTuple):
    """Digests of a traced computation."""

    exact: str
    rounded: str  # with constants in float32, since two processors may differ in the last bit


def is_built_in_class(cls: type) -> bool:
    """Whether `cls` is the package's own."""
    return cls.__module__.partition(".")[0] == "hoi_jax"


def has_users_code(tree: Any) -> bool:
    """Whether any part of a pytree is a function, or of a class from outside the package."""
    leaves, structure = jax.tree.flatten(tree)
    return any(map(callable, leaves)) or _has_users_class(structure)


@functools.lru_cache(maxsize=256)
def _has_users_class(structure: Any) -> bool:
    if (node := structure.node_data()) is None:
        return False
    known = is_built_in_class(node[0]) or node[0].__module__ == "builtins"
    return not known or any(map(_has_users_class, structure.children()))


def trace_model(model: Model, sample_callbacks: bool = False) -> Behaviour:
    """All that a verb can see of one community, apart from the values of its arrays.

    Python code that is called back cannot be traced. With `sample_callbacks`, its values at one
    point stand in for it.
    """
    x = np.linspace(0.5, 1.5, model.n_species) / model.n_species
    parts = _trace(behaviour, (model, x, np.asarray(0.75)), sample_callbacks)
    return _digests([repr((model.n_species, bool(model.on_simplex))), *parts])


def trace_function(function: Callable[..., Any], *arguments: Any) -> Behaviour:
    """What `function` computes, for arguments of these shapes."""
    return _digests(_trace(function, arguments, sample_callbacks=True))


def _trace(function: Callable[..., Any], arguments: tuple, sample_callbacks: bool) -> list[Any]:
    """The strings and arrays that spell out the computation."""
    arrays, rest = eqx.partition(arguments, eqx.is_array)

    def call(arrays: Any) -> Any:
        return eqx.filter(function(*eqx.combine(arrays, rest)), eqx.is_array_like)

    def attempt() -> tuple[list[Any], list[core.JaxprEqn]]:
        equations: list[core.JaxprEqn] = []
        # A new function, since JAX remembers what it has traced.
        jaxpr, shapes = jax.make_jaxpr(lambda a: call(a), return_shape=True)(arrays)
        return [
            str([len(jax.tree.leaves(s)) for s in shapes]),
            *_spell(jaxpr, equations),
        ], equations

    parts, equations = attempt()
    if any(map(_may_be_stale, equations)):
        # Bypassing JAX's caches is several times slower and grows them, so it is not the rule.
        with cache_scope(object()):
            parts, equations = attempt()
    if sample_callbacks and any(equation.primitive.name in _CALLBACKS for equation in equations):
        with jax.disable_jit():
            parts += map(np.asarray, jax.tree.leaves(call(arrays)))
    return parts


def _may_be_stale(equation: core.JaxprEqn) -> bool:
    """Whether JAX may have reused an earlier trace of a user's function for this equation."""
    if equation.primitive.name in _LOOPS:
        return True
    return any(
        not (inner.debug_info.func_filename or "").startswith(_JAX_SOURCE)
        for inner in core.jaxprs_in_params(equation.params)
    )


def _spell(thing: Any, equations: list[core.JaxprEqn]) -> Iterator[Any]:
    """A jaxpr or one of its parameters, in full. Its equations are added to `equations`."""
    if isinstance(thing, core.Jaxpr | core.ClosedJaxpr):
        yield from _spell(list(getattr(thing, "consts", ())), equations)
        yield from _spell_jaxpr(getattr(thing, "jaxpr", thing), equations)
    elif isinstance(thing, list | tuple):
        yield f"({len(thing)}"
        for item in thing:
            yield from _spell(item, equations)
    elif isinstance(thing, Mapping):
        yield from _spell(sorted((k, v) for k, v in thing.items() if k != "name"), equations)
    elif isinstance(thing, jax.Array) and jax.dtypes.issubdtype(thing.dtype, jax.dtypes.prng_key):
        yield np.asarray(jax.random.key_data(thing))
    elif isinstance(thing, float | complex) or hasattr(thing, "__array__"):
        yield np.asarray(thing)
    elif callable(thing) or hasattr(thing, "call_wrapped"):
        yield "function"  # a rule for derivatives, which the traced Jacobian has applied
    else:
        yield _ADDRESS.sub("", repr(thing))


def _spell_jaxpr(jaxpr: core.Jaxpr, equations: list[core.JaxprEqn]) -> Iterator[Any]:
    numbers: dict[core.Var, int] = {}

    def variables(atoms: Any) -> Iterator[Any]:
        yield f"({len(atoms)}"
        for atom in atoms:
            if isinstance(atom, core.Literal):
                yield from _spell(atom.val, equations)
            else:
                yield f"v{numbers.setdefault(atom, len(numbers))}"
            yield atom.aval.str_short()

    yield from variables([*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        equations.append(equation)
        yield equation.primitive.name
        yield from _spell(equation.params, equations)
        yield from variables(equation.invars)
        yield from variables(equation.outvars)
    yield from variables(jaxpr.outvars)


def _digests(parts: list[Any]) -> Behaviour:
    exact, rounded = hashlib.sha256(), hashlib.sha256()
    for part in parts:
        if isinstance(part, str):
            whole = short = part.encode() + b"\0"
        else:
            head = f"{part.dtype}{part.shape}".encode()
            with np.errstate(all="ignore"):
                single = part.astype(np.float32) if part.dtype == np.float64 else part
            whole, short = head + part.tobytes(), head + single.tobytes()
        exact.update(whole)
        rounded.update(short)
    return Behaviour(exact.hexdigest(), rounded.hexdigest())
