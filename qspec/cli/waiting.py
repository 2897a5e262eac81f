"""Progress, on standard error."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qspec.core import budget, progress

FIRST_LINE, QUIET_SECONDS = 4.0, 10.0
"""The first line comes after so many seconds. Later ones are at least so far apart."""


class _Display:
    """A bar for each task on a terminal. Wherever no bar shows, a line now and then."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import Progress

        console = Console(stderr=True)
        self._has_bars, self.has_ended = console.is_terminal, threading.Event()
        self._bars = Progress(
            console=console, transient=True, disable=not self._has_bars, redirect_stdout=False
        )
        self._ids: dict[str, Any] = {}
        self._open: dict[str, tuple[float, float, float]] = {}
        """For each task in progress: when it was first seen, its fraction then, and that now."""

    def report(self, name: str, fraction: float) -> None:
        """Note that `fraction` of the task `name` is done, and update its bar."""
        since, first, _ = self._open.pop(name, (time.monotonic(), fraction, 0.0))
        if fraction < 1:
            self._open[name] = since, first, fraction
        if not self._has_bars or name == progress.QUESTION:
            return
        if name not in self._ids:
            self._ids[name] = self._bars.add_task(name, total=1)
        self._bars.update(self._ids[name], completed=fraction, visible=fraction < 1)
        if self._open:
            self._bars.start()
        else:  # Between tasks the screen is free, as a question needs.
            self._bars.stop()

    def keep_talking(self) -> None:
        """Print a line of progress now and then, until the display closes.

        This runs in a thread of its own, since one step of a task may take minutes.
        """
        started, pause = time.monotonic(), FIRST_LINE
        while not self.has_ended.wait(pause):
            tasks, elapsed = self._open.copy(), time.monotonic() - started
            if progress.QUESTION not in tasks and not (tasks and self._has_bars):
                lines = [_in_words(name, *state) for name, state in tasks.items()]
                line = "; ".join(lines) or f"Working: {budget.duration(elapsed)} so far"
                print(line, file=sys.stderr, flush=True)
            pause = max(elapsed / 4, QUIET_SECONDS)

    def close(self) -> None:
        self.has_ended.set()
        if self._has_bars:
            self._bars.stop()


def _in_words(name: str, since: float, first: float, fraction: float) -> str:
    if fraction <= first:
        return f"{name}: {fraction:.0%}"
    left = (time.monotonic() - since) * (1 - fraction) / (fraction - first)
    return f"{name}: {fraction:.0%}, about {budget.duration(max(left, 2))} more"


@contextmanager
def progress_bars(out: Path | None = None) -> Iterator[None]:
    """A context that shows the library's progress and forecasts of time on standard error.

    Args:
        out: The run's folder, if it has one. After Ctrl-C the user is then told how to continue.
    """
    display, handler, said = _Display(), logging.StreamHandler(), logging.getLogger(progress.SAID)
    said.setLevel(logging.INFO)
    said.addHandler(handler)
    threading.Thread(target=display.keep_talking, daemon=True).start()
    try:
        with progress.listening(display.report):
            yield
    except KeyboardInterrupt:
        print("Stopped. Run the same command to continue." if out else "Stopped.", file=sys.stderr)
        raise
    finally:
        said.setLevel(logging.NOTSET)
        said.removeHandler(handler)
        display.close()
