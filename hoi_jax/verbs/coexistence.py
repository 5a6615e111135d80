"""The verb `coexistence`: the protocol of Gibbs, Levin & Levine (2022), beside its theory."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from .._core.checks import require_count, require_number
from .._core.results import Result, array
from .._core.status import Status
from ..engine import Engine
from ..ensembles.lotka_volterra import RandomLotkaVolterra
from ..theory.cavity_method import Cavity, cavity
from .simulate import simulate


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Coexistence(Result):
    """What `coexistence` returns.

    Each member is counted, invadable or unsettled, or else has status DIVERGED or FAILED.
    The averages and the distribution are over the counted members, and NaN if there are none.

    Attributes:
        phi: The mean fraction of species that coexist.
        phi_sd: Its standard deviation between members.
        phi_se: The standard error of `phi`.
        abundance: The centres of equal bins, from 0 to the largest abundance.
        density: The survivors' abundance distribution in those bins.
        x: Each member's final abundances.
        survivors: Which species end above the extinction threshold.
        counted: Which members end at an equilibrium that no species can invade.
        invadable: Which end at an equilibrium that an extinct species could invade.
        unsettled: Which end away from equilibrium: fluctuating, or still drifting.
        status: How each run ended: see `Status`.
        theory: The finite-size `theory.cavity` prediction for a linear `random_lotka_volterra`
            without immigration; otherwise None, as are the next two.
        theory_phi: Its `phi`.
        theory_density: Its density at `abundance`.
    """

    phi: float = array()
    phi_sd: float = array()
    phi_se: float = array()
    abundance: Float[np.ndarray, " bin"] = array("bin")
    density: Float[np.ndarray, " bin"] = array("bin")
    x: Float[np.ndarray, "*batch n"] = array("member", "species")
    survivors: Bool[np.ndarray, "*batch n"] = array("member", "species")
    counted: Bool[np.ndarray, "*batch"] = array("member")
    invadable: Bool[np.ndarray, "*batch"] = array("member")
    unsettled: Bool[np.ndarray, "*batch"] = array("member")
    status: Int[np.ndarray, "*batch"] = array("member")
    theory: Cavity | None = None
    theory_phi: float | None = array(default=None)
    theory_density: Float[np.ndarray, " bin"] | None = array("bin", default=None)

    def _summary(self) -> dict[str, str]:
        described = super()._summary()
        lines = {"phi": f"{self.phi:.4f} ± {self.phi_se:.4f}"}
        if self.theory is not None:
            lines["theory"] = f"{self.theory.phi:.4f}"
            if self.theory.status == Status.NO_SOLUTION:
                lines["theory"] = "no solution: abundances grow without bound"
            elif not self.theory.stable:
                lines["theory"] += " (approximate: its equilibrium is unstable)"
        for name in ("counted", "invadable", "unsettled"):
            lines[name] = f"{np.sum(getattr(self, name))} of {np.size(self.status)}"
        return lines | {"status": described["status"]}


def coexistence(
    communities: Any,
    x0: ArrayLike | None = None,
    t_max: float = 1e7,
    *,
    tolerance: float = 0.01,
    bins: int = 40,
    extinct_below: float | None = None,
    max_steps: int = 100_000,
    engine: Engine | None = None,
) -> Coexistence:
    """The fraction of species that coexist, and their abundances, by simulation and by theory.

    As in Gibbs, Levin & Levine (2022), extinction is judged at `t_max`, and members that fail
    the equilibrium or the invasion test are left out of the averages. The result says which,
    and there is a warning if they are the majority.

    Args:
        communities: One model, a batch or list of models, or an ensemble.
        x0: As for `simulate`. Members of `random_lotka_volterra` have random starts.
        t_max: When extinction is judged. Settled runs skip ahead to it.
        tolerance: The largest per-capita growth rate, in size, of a survivor at equilibrium,
            and the largest growth rate of an extinct species that cannot invade.
        bins: The number of bins in the abundance distribution.
        extinct_below: As for `simulate`.
        max_steps: As for `simulate`. A fluctuating member takes them all.
        engine: Where and how to compute.

    Example:
        >>> out = hoi.coexistence(hoi.random_lotka_volterra(30, sigma_R=0.5, mu_B=2, sigma_B=0.5))
        >>> round(out.phi, 1), round(out.theory_phi, 3), int(out.counted.sum())
        (0.8, 0.843, 100)
    """
    tolerance, bins = require_number("tolerance", tolerance, above=0), require_count("bins", bins)
    t_max = require_number("t_max", t_max, above=0)
    end = simulate(
        communities, x0, t_max, extinct_below=extinct_below, max_steps=max_steps, engine=engine
    )
    # A run that ran out of steps has not shown who survives until t_max, however slow it is.
    ended = (end.status == Status.CONVERGED) | (end.status == Status.UNDECIDED) & (end.t >= t_max)
    resting = ended & (~end.survivors | (np.abs(end.growth) <= tolerance)).all(axis=-1)
    invadable = resting & (~end.survivors & (end.growth > tolerance)).any(axis=-1)
    counted = resting & ~invadable
    fractions = end.survivors[counted].mean(axis=-1)
    if 2 * len(fractions) < counted.size:
        warnings.warn(
            f"Only {len(fractions)} of {counted.size} members end at an equilibrium that cannot "
            "be invaded, so phi does not describe a typical one. Print the result to see why.",
            RuntimeWarning,
            stacklevel=2,
        )
    spread = fractions.std(ddof=1) if len(fractions) > 1 else np.nan
    abundance, density = _histogram(end.x[counted][end.survivors[counted]], bins)
    theory = _prediction(communities)
    return Coexistence(
        phi=float(fractions.mean()) if len(fractions) else np.nan,
        phi_sd=float(spread),
        phi_se=float(spread / np.sqrt(max(len(fractions), 1))),
        abundance=abundance,
        density=density,
        x=end.x,
        survivors=end.survivors,
        counted=counted,
        invadable=invadable,
        unsettled=~resting & ~np.isin(end.status, [Status.DIVERGED, Status.FAILED]),
        status=end.status,
        theory=theory,
        theory_phi=None if theory is None else float(theory.phi),
        theory_density=None if theory is None else theory.density(abundance),
        species=end.species,
    )


def _histogram(values: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
    counts, edges = np.histogram(values, bins, (0, values.max() if values.size else 1))
    return (edges[:-1] + edges[1:]) / 2, counts / ((values.size or np.nan) * np.diff(edges))


def _prediction(communities: Any) -> Cavity | None:
    if not isinstance(communities, RandomLotkaVolterra):
        return None
    if communities.form != "linear" or communities.immigration:
        return None
    e = communities.rescaled()
    return cavity(
        e.mu_R, e.sigma_R, e.mu_A, e.sigma_A, e.mu_B, e.sigma_B, e.n_species, rho_A=e.rho_A
    )
