"""The packed contraction's rate beside BLAS's on a matrix of the same size, on one core."""

import timeit
from collections.abc import Iterator

import jax
import numpy as np
from threadpoolctl import threadpool_limits

import hoi_jax as hoi
from hoi_jax.tensors import Packed

from ..harness import Measurement
from ..replicators import ORDER_NAMES, STRENGTH_NAMES


@jax.jit
def _repeat(tensor: Packed, x: jax.Array, count: int) -> jax.Array:
    return jax.lax.fori_loop(0, count, lambda _, x: x + 1e-30 * tensor.contract(x), x)


def measurements(quick: bool) -> Iterator[Measurement]:
    for order, n in [(3, 5)] if quick else [(3, 20), (3, 100), (4, 20), (4, 50)]:
        yield _rates(order, n, 1e4 if quick else 3e8)


def _rates(order: int, n: int, entries: float) -> Measurement:
    (tensor,) = hoi.random_replicator(n, **{STRENGTH_NAMES[order]: 1})[0].tensors
    matrix, vector = tensor.values, np.ones(tensor.values.shape[1])
    count = int(entries / matrix.size)
    with jax.enable_x64(True), threadpool_limits(1):
        on_device, x = jax.device_put(tensor), np.full(n, 1 / n)
        ours = min(
            timeit.repeat(lambda: _repeat(on_device, x, count).block_until_ready(), number=1)
        )
        blas = min(timeit.repeat(lambda: matrix.dot(vector), number=count))
    flops = 2e-9 * matrix.size * count
    return Measurement(
        f"contraction, {ORDER_NAMES[order]}, {n} species",
        f"{flops / ours:.1f} GFLOP/s, monomials included; BLAS {flops / blas:.1f}",
    )
