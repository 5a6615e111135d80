"""The kinds, community recipes and verbs that a config may name, imported when first needed."""

import pkgutil
from collections.abc import Callable, Mapping
from typing import Any

from ..errors import unknown

KINDS = {
    "critical": "hoi_jax.experiments.kinds.critical:critical",
    "open_community": "hoi_jax.experiments.kinds.open_community:open_community",
    "spectra": "hoi_jax.experiments.kinds.spectra:spectra",
    "sweep": "hoi_jax.experiments.kinds.sweep:sweep",
    "theory": "hoi_jax.experiments.kinds.theory:theory",
    "trajectories": "hoi_jax.experiments.kinds.trajectories:trajectories",
}

RECIPES = {
    "LotkaVolterra": "hoi_jax:LotkaVolterra",
    "Replicator": "hoi_jax:Replicator",
    "Tournament": "hoi_jax:Tournament",
    "random_community_matrix": "hoi_jax:random_community_matrix",
    "random_lotka_volterra": "hoi_jax:random_lotka_volterra",
    "random_replicator": "hoi_jax:random_replicator",
    "random_tournament": "hoi_jax:random_tournament",
    "read_community": "hoi_jax:read_community",
    "tournament_for": "hoi_jax.experiments.kinds.open_community:tournament_for",
}

# What a sweep can run: (communities, *, engine) to a result with a member axis.
VERBS = {
    "simulate": "hoi_jax:simulate",
    "equilibrium": "hoi_jax:equilibrium",
    "birth_death": "hoi_jax:birth_death",
    "coexistence": "hoi_jax:coexistence",
    "end_states": "hoi_jax:end_states",
    "spectrum": "hoi_jax:spectrum",
}


def look_up(what: str, name: str, table: Mapping[str, str]) -> Callable[..., Any]:
    """The function that `name` stands for in one of the tables."""
    if name not in table:
        raise unknown(what, name, table)
    return pkgutil.resolve_name(table[name])


def forwards(target: Callable[[Mapping[str, Any]], Callable[..., Any]]) -> Callable[[Any], Any]:
    """Declare where a kind passes its `**options`, so that they can be checked beforehand.

    `target` is given the settings, and returns the function that will receive them.
    """

    def declare(kind: Any) -> Any:
        kind.forwards_to = target
        return kind

    return declare
