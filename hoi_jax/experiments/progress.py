"""Showing how far a run has come."""

import time
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from .points import Point

_SECONDS_BETWEEN_LINES = 2


class Display:
    """Bars on a terminal or in a notebook, and an occasional line in a log."""

    def __init__(self, name: str, total: int, shown: bool) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, quiet=not shown)
        self._live = shown and (self._console.is_terminal or self._console.is_jupyter)
        text = TextColumn("{task.description}", markup=False)
        columns = (text, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        self._bars = Progress(*columns, console=self._console, transient=True)
        self._name, self._total, self._done = name, total, 0
        self._overall = self._bars.add_task(name, total=total)
        self._running: dict[str, Any] = {}
        self._last_line = -float("inf")

    def __enter__(self) -> "Display":
        if self._live:
            self._bars.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._live:
            self._bars.stop()

    def advance(self, point: Point, label: str, done: int, total: int) -> None:
        """Show how many of a point's members are done."""
        if str(point) not in self._running:
            self._running[str(point)] = self._bars.add_task(f"  {point}")
        self._bars.update(self._running[str(point)], completed=done, total=total)
        self._log(f"{point}: {label} {done}/{total}")

    def finish(self, point: Point) -> None:
        """Count a point as done."""
        if str(point) in self._running:
            self._bars.remove_task(self._running.pop(str(point)))
        self._done += 1
        self._bars.advance(self._overall)
        self._log(f"{point}: done")

    def _log(self, text: str) -> None:
        due = time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES
        if not self._live and (due or self._done == self._total):
            self._last_line = time.monotonic()
            self._console.print(f"{self._name} [{self._done}/{self._total}] {text}", soft_wrap=True)
