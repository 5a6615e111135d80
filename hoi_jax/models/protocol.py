"""What a paper fixes for the members of its ensemble, which each member carries with it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core.pytrees import broadcast_batch, with_fields
from .contract import Model
from .scales import HORIZON, Scales

Init = TypeVar("Init", bound=Callable[..., None])
Member = TypeVar("Member", bound="ProtocolModel")


class Means(NamedTuple):
    """The means of a member's interactions, which `scaled` leaves as they are."""

    diagonal: Float[Array, "*batch"]
    pairs: Float[Array, "*batch"]
    triples: Float[Array, "*batch"] | None  # B[i, i, i] has mean 0


class Protocol(NamedTuple):
    """A member's start, and absolute scales that are the same for all its species."""

    start: Float[Array, "*batch n"]
    scales: Float[Array, "*batch 3"]  # abundance, rate and extinction threshold
    means: Means | None


class ProtocolModel(Model):
    """A model that can be a member of a paper's ensemble, and then takes the paper's settings."""

    _protocol: Protocol | None = eqx.field(default=None, kw_only=True, repr=False)

    @property
    def follows_a_paper(self) -> bool:
        return self._protocol is not None

    def typical_scales(self, near: Float[Array, " n"] | None = None) -> Scales:
        if self._protocol is None:
            return super().typical_scales(near)
        start = jnp.asarray(self._protocol.start)
        abundance, rate, threshold = (jnp.full_like(start, s) for s in self._protocol.scales)
        return Scales(abundance, rate, start, threshold, jnp.asarray(HORIZON, start.dtype))


def under_protocol(
    members: Member,
    start: ArrayLike,
    *,
    abundance: float,
    rate: float,
    extinct_below: float,
    means: tuple[float, float, float | None] | None = None,
) -> Member:
    """A batch of `members` that carry these settings."""
    batch = members.batch_shape
    protocol = Protocol(
        start=np.broadcast_to(start, (*batch, members.n_species)),  # type: ignore[arg-type]
        scales=np.broadcast_to([abundance, rate, extinct_below], (*batch, 3)),  # type: ignore[arg-type]
        means=means and jax.tree.map(lambda mean: np.full(batch, float(mean)), Means(*means)),  # type: ignore[arg-type]
    )
    return with_fields(members, _protocol=protocol)


def keeps_protocol(init: Init) -> Init:
    """Let `dataclasses.replace` hand a member's protocol on, through no public argument."""

    @functools.wraps(init)
    def wrapped(self: Any, *args: Any, _protocol: Protocol | None = None, **kwargs: Any) -> None:
        init(self, *args, **kwargs)
        self._protocol = None
        if _protocol is not None and _protocol.start.shape[-1] == self.n_species:
            own = _protocol.start.shape[:-1]
            try:
                self._protocol = broadcast_batch(_protocol, own, self.batch_shape)
            except ValueError:
                raise ValueError(
                    f"These members carry their own starts, in a batch of shape {own}, but the new "
                    f"parameters have shape {self.batch_shape}. Index the batch first, or build a "
                    "new model from its arrays."
                ) from None

    return wrapped  # type: ignore[return-value]
