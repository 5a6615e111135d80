"""Recognising relative abundances, from which Lotka-Volterra coefficients are not identifiable.

Adding the same function of x to every species' growth leaves the shares' rates of change as they
were. So shares alone cannot give a growth rate, or the sign of an interaction.
"""

import re

import numpy as np
from jaxtyping import Bool, Float

from .observations import Observations

_WHOLES = (1.0, 100.0)
# Fractions and percentages are often rounded to two digits; rarefied counts add up exactly.
_ROUNDED, _EXACT = 0.025, 1e-4
_NEARLY_ALL = 0.95  # of the rows, so that a typing error does not hide the rest
_MOST_OF_THE_WHOLE = 0.85
_FEWEST_MIXTURES = 3  # fewer can have one total by chance
_SEQUENCED = re.compile(
    r"(?i:z?otu|asv|denovo)[ _.-]?\d+.*|[dkpcofgs]__.*|[0-9a-f]{32}|[ACGT]{30,}"
)
_OF_READS = re.compile(r"\b(reads?|taxonomy|otu|asv)\b", re.IGNORECASE)


def note_reads(data: Observations) -> list[str]:
    """Reads are shares too, but each sample has its own depth, so only names can show them."""
    roles = data.roles or {}
    if "load" in roles.values() or (data.abundances % 1 > 0).any():
        return []
    named = 2 * sum(bool(_SEQUENCED.fullmatch(name)) for name in data.species) > len(data.species)
    used = [title for title, role in roles.items() if role in ("species", "abundance", "note")]
    if not named and not any(_OF_READS.search(t) for t in used if t not in data.species):
        return []
    return [
        "These look like sequencing reads. Their totals are the depth of sequencing and not "
        "abundances, so no coefficient below would mean anything. Read them with each sample's "
        "total abundance as `load`. If they are abundances already, pass `absolute=True`."
    ]


def check_totals(
    x: Float[np.ndarray, "row species"], first: Bool[np.ndarray, " row"], absolute: bool
) -> list[str]:
    """Refuse rows that all have one total, unless they are `absolute`; else return any notes.

    `x` is 0 for a species that is absent. The `first` samples of series are not looked at, since
    inocula often have one total by design.
    """
    complete = x[~first & ~np.isnan(x).any(axis=1) & (x > 0).any(axis=1)]
    # Mixtures decide, since monocultures are often given as densities beside the others' shares.
    mixed = (complete > 0).sum(axis=1) > 1
    if len(complete) < 2 or not mixed.any():
        return []
    totals = complete.sum(axis=1)
    total = np.median(totals[mixed])
    rounded = np.isclose(total, _WHOLES, rtol=_ROUNDED, atol=0).any()
    slack = total * (_ROUNDED if rounded else _EXACT)
    if (complete % 1 == 0).all():  # each count may have been rounded
        slack = max(slack, min(x.shape[1] / 2, total * _ROUNDED))
    equal = np.abs(totals - total) <= slack
    # A community at rest has one total too, but then its shares do not vary either.
    varied = equal.any() and complete[equal].std(axis=0).max() > max(
        5 * totals[equal].std(), 0.01 * total
    )
    if varied and equal[mixed].mean() >= _NEARLY_ALL:
        if absolute:
            return [f"Every mixture adds up to {total:.4g}, but is taken as absolute, as asked."]
        if len(np.unique(complete[mixed], axis=0)) < _FEWEST_MIXTURES:
            return [
                f"Every mixture adds up to {total:.4g}. If these are relative abundances, the "
                "coefficients are not identifiable, whatever `terms` says."
            ]
        raise ValueError(
            f"These are relative abundances: every mixture adds up to {total:.4g}. Growth rates "
            "and the signs of interactions are not identifiable from shares, since adding the "
            "same to every species' growth leaves the shares as they are. Multiply each sample by "
            "its total (optical density, cell count or qPCR). If the total really was constant, "
            "pass `absolute=True`."
        )
    for whole in () if absolute or mixed.sum() < _FEWEST_MIXTURES else _WHOLES:
        near = np.mean(totals > _MOST_OF_THE_WHOLE * whole) >= _NEARLY_ALL
        if near and totals.max() <= (1 + _EXACT) * whole and totals.std() > _EXACT * whole:
            return [
                f"The samples add up to just under {whole:g}. If they are relative abundances "
                "with some species left out, the coefficients are not identifiable, whatever "
                "`terms` says: multiply each sample by its total."
            ]
    return []
