"""Judging a config's claims by its results."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .errors import ConfigError, located
from .expressions import NotInResults, evaluate
from .schema import Check, Config


class Verdict(NamedTuple):
    """A row of checks.csv. `verdict` is "pass", "miss" or "not run"."""

    claim: str
    paper: str
    measured: str
    verdict: str
    criterion: str


def judge(config: Config, studies: Mapping[str, Any]) -> list[Verdict]:
    """The verdict on each of the config's checks."""
    verdicts = []
    for k, check in enumerate(config.checks, 1):
        with located(f"checks[{k}]"):
            try:
                measured, verdict = _judge(check, studies)
            except NotInResults as absence:
                measured, verdict = str(absence), "not run"
        paper = check.paper if isinstance(check.paper, str) else f"{check.paper:g}"
        verdicts.append(
            Verdict(check.claim, paper, measured, verdict, " ".join(check.passes.split()))
        )
    return verdicts


def _judge(check: Check, studies: Mapping[str, Any]) -> tuple[str, str]:
    measured = evaluate(check.measured, studies)
    error = evaluate(check.error or "nan", studies)
    if isinstance(measured, list):
        measured = np.concatenate([np.ravel(part) for part in measured])
    values = np.ravel(np.asarray(measured, dtype=float))
    if values.size == 0:
        raise NotInResults("the run has none of the values that this needs")
    passes = np.asarray(evaluate(check.passes, {**studies, "measured": measured, "error": error}))
    if passes.dtype != bool:
        raise ConfigError(f"passes must be true or false, but {check.passes!r} is not a comparison")
    # Comparisons with NaN are false, so "not (measured > 1)" would pass on a failed run.
    passed = passes.size > 0 and passes.all() and not np.isnan(values).any()
    errors = np.broadcast_to(np.ravel(error), values.shape)
    return _format(values, errors), "pass" if passed else "miss"


def _format(values: np.ndarray, errors: np.ndarray) -> str:
    if len(values) > 6:
        return f"{values.min():.4g} to {values.max():.4g}"
    return ", ".join(map(_with_error, values, errors))


def _with_error(value: float, error: float) -> str:
    if not 1e-6 < error < 1e6:
        return f"{value:.0f}" if abs(value) < 1e9 and value.is_integer() else f"{value:.4g}"
    decimals = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"
