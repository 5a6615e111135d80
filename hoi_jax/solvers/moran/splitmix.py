"""Random numbers cheap enough to draw one at a time, inside a loop over events.

This is SplitMix64 (Steele, Lea & Flood 2014), whose k-th number is a hash of its origin plus
k strides. `jax.random` costs many times more than the event that a number decides.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt64

_STRIDE = np.uint64(0x9E3779B97F4A7C15)


def origin_of(key: PRNGKeyArray) -> UInt64[Array, ""]:
    """Where the numbers of a JAX key start."""
    if not jax.config.jax_enable_x64:
        raise ValueError(
            "Counting events needs 64-bit numbers. Call this inside `with jax.enable_x64(True):`."
        )
    return jax.random.bits(key, dtype=jnp.uint64)


def bits(origin: UInt64[Array, ""], position: Int[Array, "*shape"]) -> UInt64[Array, "*shape"]:
    """The 64 random bits at each position of the sequence."""
    z = origin + position.astype(jnp.uint64) * _STRIDE
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def uniform(origin: UInt64[Array, ""], position: Int[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The same numbers, in [0, 1)."""
    return (bits(origin, position) >> 11).astype(jnp.int64) * 2.0**-53
