"""Numbers with errors, and results that print as tables."""

import html
import io
import math
import re
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping

Rows = list[list[str]]
_UNLIMITED_WIDTH = 10**6


class Tabular(ABC):
    """A result that shows as a table with notes under it, in a terminal and in a notebook."""

    @abstractmethod
    def _table(self) -> tuple[Rows, list[str]]:
        """The rows, of which the first is the header, and the notes."""

    def __repr__(self) -> str:
        rows, notes = self._table()
        return "\n\n".join([aligned_text(rows), "\n".join(notes)]).rstrip()

    def _repr_html_(self) -> str:
        (header, *rows), notes = self._table()
        body = _html_row(header, "th") + "".join(_html_row(row, "td") for row in rows)
        return f"<table>{body}</table>" + "".join(f"<p>{html.escape(note)}</p>" for note in notes)


def with_error(value: float, error: float, digits: int = 10, origin: float = 0.0) -> str:
    """A value and its error as text, as in -28.4391(21) for -28.4391 ± 0.0021.

    Args:
        digits: How many significant digits to show if the error is zero or negligible. Values past
            10⁴ get more, so that they keep their decimals.
        origin: If the value is a gap, the energy that was subtracted to get it. Digits that were
            lost to rounding in that subtraction are not shown.
    """
    if not math.isfinite(value):
        return str(value)
    whole, largest = _whole_digits(value), max(abs(value), abs(origin))
    lost = _whole_digits(largest) - whole if value else 0
    digits = max(min(digits + max(whole - 4, 0), sys.float_info.dig - lost), 1)
    if not error > 10.0 ** -(digits + 2) * abs(value) or not math.isfinite(error):
        return f"{value:.{digits}g}"
    error = max(error, math.ulp(largest))
    place = math.floor(math.log10(float(f"{error:.1e}"))) - 1
    if place > 0 or (place < -9 and abs(value) < 1e-3):
        power = max(place + 1, math.floor(math.log10(abs(value) or error)))
        return f"{with_error(value / 10.0**power, error / 10.0**power, digits)}e{power:+d}"
    shown = f"{error:.1f}" if place == -1 else round(error / 10.0**place)
    return f"{value:.{-place}f}({shown})"


def without_error(value: float, error: float) -> str:
    """A number rounded at the second digit of its error, without that error, as in -28.4391."""
    return re.sub(r"\(.*\)", "", with_error(value, error))


def _whole_digits(value: float) -> int:
    """The number of digits before the decimal point. It is 0 for 0.5, and -1 for 0.05."""
    return math.floor(math.log10(abs(value) or 1)) + 1


def show_facts(facts: Mapping[str, str], warnings: Iterable[str]) -> None:
    """Print a line for each heading and its text in `facts`, then the warnings, all to stderr."""
    lines = [f"{name:18}{value}" for name, value in facts.items()]
    print(*lines, *(f"Warning: {text}" for text in warnings), sep="\n", file=sys.stderr, flush=True)


def shown_weight(weight: float) -> float:
    """A level's weight as a table shows it: 0 if it is under 10⁻²⁰, which is only rounding."""
    return 0.0 if abs(weight) < 1e-20 else weight


def aligned_text(rows: Rows) -> str:
    """Rows of cells as plain text, with the columns aligned."""
    from rich.console import Console
    from rich.table import Table

    table = Table.grid(padding=(0, 3))
    for row in rows:
        table.add_row(*row)
    text = io.StringIO()
    console = Console(
        file=text,
        width=_UNLIMITED_WIDTH,
        color_system=None,
        force_jupyter=False,
        markup=False,
        emoji=False,
    )
    console.print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def _html_row(cells: list[str], tag: str) -> str:
    """One row of an HTML table. rich exports only a picture of a terminal, which is no table."""
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
