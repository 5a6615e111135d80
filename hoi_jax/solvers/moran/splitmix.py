"""Random numbers cheap enough to draw one at a time, inside a loop over events.

This is SplitMix64 (Steele, Lea & Flood 2014, doi:10.1145/2660193.2660195), whose k-th number is
a hash of its seed plus k increments, so any position can be read without those before it.
`jax.random` costs many times more than the event that a number decides.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt64

# The increment: 2^64 over the golden ratio. It is odd, so the period is the full 2^64.
_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)


def seed_from_key(key: PRNGKeyArray) -> UInt64[Array, ""]:
    """The 64-bit seed that a JAX key stands for."""
    if not jax.config.jax_enable_x64:
        raise ValueError(
            "Counting events needs 64-bit numbers. Call this inside `with jax.enable_x64(True):`."
        )
    return jax.random.bits(key, dtype=jnp.uint64)


def bits(seed: UInt64[Array, ""], position: Int[Array, "*shape"]) -> UInt64[Array, "*shape"]:
    """The 64 random bits at each position of the sequence."""
    z = seed + position.astype(jnp.uint64) * _GOLDEN_GAMMA
    # The shifts and multipliers are Stafford's variant 13 of MurmurHash3's finaliser.
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def uniform(seed: UInt64[Array, ""], position: Int[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The same numbers in [0, 1), from their top 53 bits, which are all that a float64 holds."""
    return (bits(seed, position) >> 11).astype(jnp.int64) * 2.0**-53
