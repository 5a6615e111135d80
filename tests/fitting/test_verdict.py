"""The verdict's rules, on scores that are written down."""

import numpy as np
import pytest

from hoi_jax.fitting.cross_validation import Scores
from hoi_jax.fitting.verdict import Evidence, decide

WOBBLE = 0.01 * (-1) ** np.arange(10)
NONE, SOME, BLIND = (Evidence(p, {3: (k, 12)}, False) for p, k in [(0.5, 0), (1e-6, 4), (0.5, 9)])


def scores(second, third, broken=0, unconverged=0):
    errors = np.array([second + WOBBLE, third - WOBBLE])
    failed, short = (np.arange(10) < np.array([[k], [0]]) for k in (broken, unconverged))
    return Scores(
        tuple("abcdefghij"),
        np.where(failed, 0.9, errors),
        failed,
        np.zeros_like(failed),
        short,
        {"species' means": np.full(10, 1.0), "mean at each time": np.full(10, 0.7)},
    )


@pytest.mark.parametrize(
    ("given", "evidence", "verdict", "reason"),
    [
        (scores(0.3, 0.1), SOME, "higher-order", "clearly better"),
        (scores(0.1, 0.1), NONE, "pairwise", "rule out"),
        (scores(0.95, 0.8), SOME, "undecided", "mean at each time"),
        (scores(0.1, 0.1, broken=6), SOME, "undecided", "Runs that diverged"),
        (scores(0.3, 0.1, broken=1), SOME, "higher-order", "clearly better"),
        (scores(0.3, 0.1, unconverged=10), SOME, "undecided", "stopped short"),
        (scores(0.1, 0.1), BLIND, "undecided", "could not have shown"),
        (scores(0.1, 0.1), SOME, "undecided", "improve the fit"),
        (scores(0.3, 0.1), NONE, "undecided", "nothing significant"),
        (scores(0.3, 0.1), None, "undecided", "regression"),
        (None, None, "undecided", "Nothing was held out"),
    ],
)
def test_either_answer_needs_evidence(given, evidence, verdict, reason):
    found = decide(given, evidence, 3)
    assert found.verdict == verdict and reason in found.reason
