"""The contest among seedlings for a gap: its rules, checked, and its odds."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from ..._core.checks import as_array, is_traced, require_count, require_entries, require_number
from ..._core.labels import match_labels


class Mixture(eqx.Module):
    """The shares of the gaps for which 1, 2, ... seedlings compete."""

    shares: Float[Array, "*batch most"]


# How many seedlings compete: a number, a batch of numbers, or {number: share of the gaps}.
Seedlings = ArrayLike | Sequence[int] | Mapping[Any, float] | Mixture

# Wide enough for float32, and for thirds written to six places.
_TOLERANCE = 1e-6
_MOST_SEEDLINGS = 10_000
MOST_UNROLLED = 12


def as_dominance(H: Any, species: Sequence[str] | None = None) -> Any:
    """`H`, with rounding error taken out, once it is known to hold chances of winning."""
    species, (H,) = match_labels(species, {"H": H}, {})
    H = as_array("H", H, 2)
    if is_traced(H):
        return H
    mirror = np.swapaxes(H, -1, -2)
    outside, unpaired = (H < 0) | (H > 1), np.abs(H + mirror - 1) > _TOLERANCE
    if not (outside.any() or unpaired.any()):
        return np.where(np.abs(H + mirror - 1) > 1e-15, (1 + H - mirror) / 2, H)
    *member, i, j = np.argwhere(outside if outside.any() else unpaired)[0].tolist()
    named = species is not None and len(species) == H.shape[-1]
    a, b = (repr(str(species[k])) if named and species is not None else k for k in (i, j))
    pair = f"species {a} against itself" if i == j else f"the pair {a} and {b}"
    if member:
        pair += f" of member {member[0] if len(member) == 1 else tuple(member)}"
    entry = f"H[{i}, {j}] = {H[(*member, i, j)]:.8g}"
    if outside.any():
        raise ValueError(f"H holds chances of winning, in [0, 1], but {entry} for {pair}")
    if i == j:
        raise ValueError(f"H must have 0.5 on its diagonal, but {entry} for {pair}")
    raise ValueError(
        f"One of two seedlings wins, so H[i, j] + H[j, i] must be 1, but {entry} and "
        f"H[{j}, {i}] = {H[(*member, j, i)]:.8g} for {pair}. "
        "For counts of wins W, use W / (W + W.T), with 0.5 on the diagonal."
    )


def as_mixture(seedlings: Seedlings) -> Float[np.ndarray, "*batch most"]:
    """The shares of the gaps for which 1, 2, ... seedlings compete."""
    if isinstance(seedlings, Mixture):
        return seedlings.shares  # type: ignore[return-value]
    if is_traced(seedlings):
        raise TypeError("seedlings sets the size of the computation, so it cannot be traced")
    if not isinstance(seedlings, Mapping):
        numbers = as_array("seedlings", seedlings, 0)
        whole = (numbers >= 1) & (numbers <= _MOST_SEEDLINGS) & (numbers % 1 == 0)
        wanted = f"a whole number from 1 to {_MOST_SEEDLINGS}, or a mixture like {{2: 0.9, 3: 0.1}}"
        require_entries("seedlings", numbers, whole, 0, wanted)
        return (numbers[..., None] == np.arange(1, numbers.max(initial=1) + 1)).astype(float)
    shares = np.zeros(_MOST_SEEDLINGS)
    for key, share in seedlings.items():
        # A config's keys are always text.
        number = int(key) if isinstance(key, str) and key.isdecimal() else key
        require_number("A number of seedlings", number, at_most=_MOST_SEEDLINGS)
        number = require_count("A number of seedlings", number)
        shares[number - 1] += require_number(f"seedlings[{key!r}]", share, at_least=0)
    if abs(shares.sum() - 1) > _TOLERANCE:
        raise ValueError(
            f"The shares in seedlings must add up to 1; those of {dict(seedlings)} add up to "
            f"{shares.sum():.8g}"
        )
    return np.trim_zeros(shares, "b") / shares.sum()


def as_shares(seedlings: Seedlings) -> tuple[float, ...]:
    """`as_mixture`, where there can be no batch."""
    mixture = as_mixture(seedlings)
    if mixture.ndim > 1:
        raise ValueError(
            f"seedlings must be one number, or a mixture like {{2: 0.9, 3: 0.1}}; got {seedlings!r}"
        )
    return tuple(mixture.tolist())


def advantage(H: Any, mixture: Any, seeds: Any) -> Any:
    """q / p: each species' share of the gaps over its share `seeds` of the seed bank.

    This is Grilli et al.'s recursion (their equation 8) divided by p, so it holds for an absent
    species too. `seeds` may have leading axes, and NumPy arrays give a NumPy array.
    """
    beats_a_newcomer = seeds @ H.T

    def one_more(carry: tuple[Any, Any], share: Any) -> tuple[tuple[Any, Any], None]:
        latest, total = carry
        latest = (seeds * latest) @ H.T + latest * beats_a_newcomer
        return (latest, total + share * latest), None

    if len(mixture) == 1:
        return 0 * seeds + 1
    carry = (2 * beats_a_newcomer, mixture[0] + 2 * mixture[1] * beats_a_newcomer)
    if is_traced(beats_a_newcomer) and len(mixture) > MOST_UNROLLED:
        return lax.scan(one_more, carry, mixture[2:])[0][1]
    for share in mixture[2:]:
        carry, _ = one_more(carry, share)
    return carry[1]
