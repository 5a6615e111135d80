"""Progress bars, one for each computation under way on any thread."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

_lock = threading.Lock()
_display: Any = None  # a terminal can hold only one live display


@contextlib.contextmanager
def reporter(
    how: bool | Callable[[str, int, int], None], label: str, total: int
) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the number of members done so far."""
    global _display
    if callable(how) or not how:
        yield lambda done: how(label, done, total) if callable(how) else None
        return
    from rich import console, markup, progress

    with _lock:
        if _display is None:
            columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
            _display = progress.Progress(
                *columns, console=console.Console(stderr=True), transient=True
            )
            if _display.console.is_terminal or _display.console.is_jupyter:
                _display.start()
        display, bar = _display, _display.add_task(markup.escape(label), total=total)
    try:
        yield lambda done: display.update(bar, completed=done)
    finally:
        with _lock:
            display.remove_task(bar)
            if not display.tasks:
                display.live.stop()
                _display = None
