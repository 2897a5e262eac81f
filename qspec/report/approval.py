"""Asking the user for approval before time on a quantum device is spent."""

import sys

from qspec.core import progress
from qspec.core.errors import RunError
from qspec.core.hardware_run import Quote
from qspec.core.printing import show_facts


def ask(quote: Quote, yes: bool) -> None:
    """Show a hardware run's cost on standard error, and raise `RunError` unless the user approves.

    Args:
        yes: Whether the user approved beforehand. No question is asked then, or for a rehearsal.
    """
    show_facts(quote.facts, quote.warnings)
    if yes or quote.is_rehearsal:
        return
    progress.report(progress.QUESTION, 0)
    print("Submit? [y/N] ", end="", file=sys.stderr, flush=True)
    try:
        answer = input()
    except (EOFError, OSError, RuntimeError):
        answer = ""
    progress.report(progress.QUESTION, 1)
    if answer.strip().lower() not in ("y", "yes"):
        raise RunError("Nothing was submitted. Answer y, or give --yes (in Python, yes=True).")
