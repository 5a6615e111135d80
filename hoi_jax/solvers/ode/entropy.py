"""Bairey et al.'s stopping rule: the entropy's range has stopped changing."""

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import entr
from jaxtyping import Array, Bool, Float, Int

_CHECK_EVERY = 10
_TOLERANCE = 1e-5


def entropy(x: Float[Array, " n"]) -> Float[Array, ""]:
    """The Shannon entropy of the relative abundances."""
    return entr(x / x.sum()).sum()


def is_persistent(samples: Float[Array, " time"], count: Int[Array, ""]) -> Bool[Array, ""]:
    """Whether the last tenth of `count` samples has the extremes of the last three tenths.

    The samples are one time unit apart. On a solver's own few steps both windows would hold
    the same point, and the rule would stop every run at once.
    """
    last, index = count - 1, jnp.arange(len(samples))

    def extremes(tenths: int) -> Array:
        window = (10 * index >= (10 - tenths) * last) & (index <= last)
        lowest = samples.min(where=window, initial=jnp.inf)
        return jnp.stack([lowest, samples.max(where=window, initial=-jnp.inf)])

    def compare() -> Array:
        return (jnp.abs(extremes(1) - extremes(3)) <= _TOLERANCE * extremes(3)).all()

    return lax.cond((last > 0) & (last % _CHECK_EVERY == 0), compare, lambda: jnp.array(False))
