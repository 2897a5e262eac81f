"""Results to standard output, progress to standard error."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import qspec
from qspec.core import progress
from qspec.core.errors import RunError
from qspec.formats.foreign.notes import sentence

QUIET_SECONDS = 10.0


@contextmanager
def progress_bars(out: Path | None = None) -> Iterator[None]:
    """Show a bar for each task that the library reports, if standard error is a terminal.

    Anywhere else, a long task gets a line now and then.
    """
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    bars = Progress(
        console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    )
    tasks: dict[str, Any] = {}
    started = time.monotonic()
    next_line, said = started + QUIET_SECONDS, logging.getLogger(progress.SAID)

    def listener(name: str, fraction: float) -> None:
        nonlocal next_line
        if not console.is_terminal and time.monotonic() > next_line and fraction < 1:
            print(f"{name}: {fraction:.0%}", file=sys.stderr, flush=True)
            next_line = time.monotonic() + max((time.monotonic() - started) / 4, QUIET_SECONDS)
        if name not in tasks:
            tasks[name] = bars.add_task(name, total=1)
        bars.update(tasks[name], completed=fraction, visible=fraction < 1)
        if console.is_terminal and any(task.visible for task in bars.tasks):
            bars.start()
        elif console.is_terminal:  # Between tasks the screen is free, as a question needs.
            bars.stop()

    handler = logging.StreamHandler()
    said.setLevel(logging.INFO)
    said.addHandler(handler)
    try:
        with progress.listening(listener):
            yield
    except KeyboardInterrupt:
        print("Stopped. Run the same command to continue." if out else "Stopped.", file=sys.stderr)
        raise
    finally:
        said.setLevel(logging.NOTSET)
        said.removeHandler(handler)
        if console.is_terminal:
            bars.stop()


def show(
    result: Any, as_json: bool, facts: dict[str, Any] | None = None, out: Path | None = None
) -> None:
    """Print a result that has `to_dict` and a text form, under the facts of its Hamiltonian.

    If one of its routes failed or found no level, the command then ends as a failure.
    """
    if as_json:
        show_json(result.to_dict() | ({"hamiltonian": facts} if facts else {}))
    else:
        if facts:
            print(heading(facts), end="\n\n")
        print(result)
        if out is not None:
            print(f"Saved in {out}.")
    if isinstance(result, qspec.Comparison | qspec.Response) and result.failed:
        raise RunError(" ".join(f"{name} failed: {why}" for name, why in result.failed.items()))
    spectra = result.spectra if isinstance(result, qspec.Comparison) else {}
    if empty := [name for name, spectrum in spectra.items() if not len(spectrum)]:
        raise RunError(f"{' and '.join(empty)} found no level; the warnings say why.")


def show_json(content: dict[str, Any]) -> None:
    """Print one object."""
    from qspec.formats.stored.documents import dumps

    print(dumps(content, indent=1))


def heading(facts: dict[str, Any]) -> str:
    """Which Hamiltonian it is, and how it was read."""
    text = f"{facts['source']}: {facts['qubits']:,} qubits, {facts['terms']:,} terms."
    if order := facts.get("qubit_order"):
        text += f" Qubit 0 is taken to be on the {order} of each label (--qubit-order)."
    return f"{text}\n{sentence(facts['reading'])}" if "reading" in facts else text
