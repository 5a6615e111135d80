"""What a result's runs leave in doubt, in words, for the printed summaries and the commands."""

import numpy as np
from numpy.typing import ArrayLike

from .._core.status import Status

_BY_STATUS = {
    Status.UNDECIDED: "was still changing when time or steps ran out, so its survivors may yet "
    "change. Raise t_max or max_steps.",
    Status.FLUCTUATING: "was still oscillating when time or steps ran out, so its abundances are "
    "those of one moment.",
    Status.DIVERGED: "grew without bound. A negative entry harms, so check the signs.",
    Status.FAILED: "could not be integrated. Look for NaN or infinity in its growth rates.",
}
_UNSTABLE = (
    "rests at an unstable equilibrium, such as a saddle, which any disturbance would leave. Give "
    "an uneven start."
)
_NEUTRAL = (
    "rests at a neutral equilibrium, which a disturbance would shift for good, so the result "
    "depends on the start."
)
_PLURALS = {"was ": "were ", "rests ": "rest ", " its ": " their "}


def doubts(
    status: ArrayLike, unstable: ArrayLike = False, neutral: ArrayLike = False
) -> dict[str, str]:
    """A sentence, with its remedy, for each kind of run that is not a stable rest."""
    total = np.size(status)
    kinds = {code.name.lower(): (np.equal(status, code), text) for code, text in _BY_STATUS.items()}
    kinds |= {
        "unstable": (np.asarray(unstable), _UNSTABLE),
        "neutral": (np.asarray(neutral), _NEUTRAL),
    }
    sentences = {}
    for label, (runs, text) in kinds.items():
        if count := np.count_nonzero(runs):
            for singular, plural in _PLURALS.items() if count > 1 else ():
                text = text.replace(singular, plural)
            sentences[label] = f"{'The run' if total == 1 else f'{count} of {total} runs'} {text}"
    return sentences
