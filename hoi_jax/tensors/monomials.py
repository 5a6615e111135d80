"""The distinct products of `degree` abundances, in one fixed order.

They are sorted by their highest species, so those of the first m species come first.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from .._core.checks import is_traced

_LOOPS_ARE_FUSED = jax.__version_info__ >= (0, 12)  # before that, each turn of a loop is a call
_FEWEST_IN_RUNS = 100 if _LOOPS_ARE_FUSED else 1000  # monomials, for the Jacobian
_LONGEST_UNROLLED = 20  # LLVM unrolls a run of this many products, and does not vectorise it
_MOST_FOR_HORNER = 64  # monomials, each of which is compiled by itself


def count(n_species: int, degree: int) -> int:
    """How many monomials there are."""
    return math.comb(n_species + degree - 1, degree)


@functools.lru_cache(64)
def _extension(n_species: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Each monomial as one of the degree below, times its highest species."""
    lengths = [count(highest + 1, degree - 1) for highest in range(n_species)]
    lower = np.concatenate([np.arange(length, dtype=np.int32) for length in lengths])
    return lower, np.repeat(np.arange(n_species, dtype=np.int32), lengths)


@functools.lru_cache(64)
def factors(n_species: int, degree: int) -> Int[np.ndarray, "monomial degree"]:
    """The species in each monomial, ascending."""
    if degree == 0:
        return np.zeros((1, 0), np.int32)
    lower, highest = _extension(n_species, degree)
    return np.column_stack([factors(n_species, degree - 1)[lower], highest])


@functools.lru_cache(64)
def multiplicities(n_species: int, degree: int) -> Float[np.ndarray, " monomial"]:
    """How many entries in a row of a dense tensor multiply each monomial."""
    species = factors(n_species, degree)
    orderings = np.full(len(species), float(math.factorial(degree)))
    repeats = np.ones(len(species))
    for position in range(1, degree):
        repeats = np.where(species[:, position] == species[:, position - 1], repeats + 1, 1)
        orderings /= repeats
    return orderings


def position(species: Int[np.ndarray, "... degree"], n_species: int) -> Int[np.ndarray, "..."]:
    """Where the monomial of each row of `species` stands."""
    ascending = np.sort(species, axis=-1)
    total = np.zeros(species.shape[:-1], np.intp)
    for k in range(species.shape[-1]):
        total += np.array([count(n, k + 1) for n in range(n_species)])[ascending[..., k]]
    return total


def of_powers(n_species: int, degree: int) -> Int[np.ndarray, " n"]:
    """Where each species' own power stands."""
    return position(np.arange(n_species)[:, None].repeat(degree, axis=1), n_species)


@functools.lru_cache(8)
def of_dense_entries(n_species: int, degree: int) -> Int[np.ndarray, " entry"]:
    """The monomial of each entry in a flattened row of a dense tensor."""
    entries = np.indices((n_species,) * degree, np.int32).reshape(degree, -1).T
    return position(entries, n_species)


def contract(
    coefficients: Float[Array, "row monomial"], x: Float[Array, " n"], degree: int
) -> Float[Array, " row"]:
    """`coefficients @ evaluate(x, degree)`."""

    def by_product(coefficients: Array, x: Array) -> Array:
        return coefficients @ evaluate(x, degree)

    if degree == 1 or count(len(x), degree) > _MOST_FOR_HORNER or not is_traced(x):
        return by_product(coefficients, x)
    # The engine's lanes take the default too, on any platform.
    nested = functools.partial(_by_horner, degree=degree)
    return lax.platform_dependent(coefficients, x, cpu=by_product, default=nested)


@functools.partial(jax.jit, static_argnames="degree")
def _by_horner(coefficients: Array, x: Array, degree: int) -> Array:
    """Horner's scheme, which forms no monomials. Across members, all of it is one vector loop."""
    columns, abundances = iter(jnp.unstack(coefficients, axis=1)), jnp.unstack(x)

    def nested(species: int, degree: int) -> Array:
        if degree == 0:
            return next(columns)
        terms = (abundances[j] * nested(j + 1, degree - 1) for j in range(species))
        return functools.reduce(jnp.add, terms)

    return nested(len(x), degree)


def evaluate(x: Float[Array, " n"], degree: int) -> Float[Array, " monomial"]:
    """The monomials' values at abundances `x`."""
    products = x
    for step in range(2, degree + 1):
        by_index = functools.partial(_extend_by_index, degree=step)
        if _LOOPS_ARE_FUSED and len(products) > _LONGEST_UNROLLED:
            in_runs = functools.partial(_extend_in_runs, degree=step)
            products = lax.platform_dependent(products, x, cpu=in_runs, default=by_index)
        else:
            products = by_index(products, x)
    return products


def evaluate_at_once(x: Float[Array, " n"], degree: int) -> Float[Array, " monomial"]:
    """`evaluate`, with more multiplications but no intermediate arrays."""
    columns = factors(len(x), degree).T.astype(np.int32)
    return functools.reduce(jnp.multiply, (_gather(x, species) for species in columns))


def _extend_by_index(products: Array, x: Array, degree: int) -> Array:
    lower, highest = _extension(len(x), degree)
    # The barrier stops XLA from recomputing the lower degree for every use of it.
    return lax.optimization_barrier(_gather(products, lower) * _gather(x, highest))


def _extend_in_runs(products: Array, x: Array, degree: int) -> Array:
    """Each species times all `products`, written over the part of the last run that is not needed.

    That is `degree` times the work, but a CPU vectorises it, which it cannot do for a gather.
    """
    starts = jnp.asarray([count(highest, degree) for highest in range(len(x))], np.uint32)

    def write(highest: Array, runs: Array) -> Array:
        return lax.dynamic_update_slice(runs, products * x[highest], (starts[highest],))

    blank = jnp.zeros(count(len(x), degree), x.dtype)
    return lax.fori_loop(np.uint32(0), np.uint32(len(x)), write, blank)


def jacobian(
    coefficients: Float[Array, "row monomial"], x: Float[Array, " n"], degree: int
) -> Float[Array, "row n"]:
    """The derivative of `coefficients @ evaluate(x, degree)`."""

    def by_product(coefficients: Array, x: Array) -> Array:
        return coefficients @ _derivatives(x, degree)

    # A product of matrices is a library call, which stops XLA making one kernel of a whole run.
    if degree == 1 or count(len(x), degree) < _FEWEST_IN_RUNS:
        return by_product(coefficients, x)
    in_runs = functools.partial(_jacobian_in_runs, degree=degree)
    return lax.platform_dependent(coefficients, x, cpu=in_runs, default=by_product)


def _jacobian_in_runs(coefficients: Array, x: Array, degree: int) -> Array:
    """The product rule, on each run of monomials with one highest species.

    A run is that species times monomials of the degree below. So the coefficients are read once,
    in order, and the work is `degree` / N of a product with every monomial's gradient.
    """
    if degree == 1:
        return coefficients
    n, lower = len(x), evaluate(x, degree - 1)
    starts = np.array([count(highest, degree) for highest in range(n + 1)], np.int32)
    windows = lax.GatherDimensionNumbers((1,), (), (0,))

    def differentiate(row: Array) -> tuple[Array, Array]:
        runs = lax.gather(row, starts[:-1, None], windows, lower.shape, mode="promise_in_bounds")
        runs = jnp.where(lax.iota(np.int32, len(lower)) < np.diff(starts)[:, None], runs, 0)
        return runs @ lower, x @ runs

    by_highest, of_lower = lax.map(differentiate, coefficients)
    return by_highest + _jacobian_in_runs(of_lower, x, degree - 1)


def _derivatives(x: Float[Array, " n"], degree: int) -> Float[Array, "monomial n"]:
    """Each monomial's gradient. Quicker than `jax.jacfwd`, which works on the transpose."""
    species = factors(len(x), degree)
    lower = evaluate(x, degree - 1) if degree > 1 else jnp.ones(1, x.dtype)
    terms = []
    for k in range(degree):
        others = _gather(lower, position(np.delete(species, k, axis=1), len(x)).astype(np.int32))
        matches = jnp.asarray(species[:, k, None]) == lax.iota(np.int32, len(x))[None, :]
        terms.append(jnp.where(matches, others[:, None], 0))
    return sum(terms[1:], terms[0])


def _gather(values: Array, indices: np.ndarray) -> Array:
    return values.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)
