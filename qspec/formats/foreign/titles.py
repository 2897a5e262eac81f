"""Skipping the prose above a file's first Pauli term, but never what may be a damaged term."""

import re

from qspec.formats.foreign.grammar import TOKEN
from qspec.formats.foreign.notes import list_a_few, note
from qspec.formats.foreign.terms import SPARSE
from qspec.formats.foreign.text import number

_NAME = re.compile(r"[ \t]*+(?![ixyz\d ]+[:=])[^\W\d][\w ()]{0,60}[:=]", re.IGNORECASE)
_SYMBOLIC = re.compile(
    rf"\b(?:{SPARSE})|\*\s*[ixyz]+\b|(?:^|=)\s*[+-]\s*\w+\s+[ixyz]+\b"
    r"|\b(?:const|offset|shift|identity)[a-z_ ]*[:=]?\s*[+-]?[\d.]",
    re.IGNORECASE,
)
"""The pattern that shows a term in a line that may have words too: J Z0 Z1, or offset = 2."""
LONGEST_LINE = 500
"""How many characters of a line are looked at to tell a title from a term."""


def without_titles(text: str) -> str:
    """Remove any title from the text of a Hamiltonian file, so that it starts with a Pauli term.

    Lines of prose above the first term become empty lines, which keeps the line numbers right. A
    leading name such as "H =" is removed too.
    """
    position, titles = 0, []
    while position < len(text):
        end = text.find("\n", position) % (len(text) + 1)
        line = text[position : min(end, position + LONGEST_LINE)]
        name = _NAME.match(line)
        rest = line[name.end() :] if name else ""
        if _labels(rest) and not _is_prose(rest):
            position += len(line) - len(rest)
            break
        if line.strip(" \t,;") and (not _is_prose(line) or _has_term(text[position:end])):
            break
        titles.append((position, line))
        position = end + 1
    first = text[position : position + LONGEST_LINE].split("\n")[0]
    # Only now is it known what the terms of this file look like.
    kept = next((i for i, (_, line) in enumerate(titles) if _resembles(line, first)), len(titles))
    if skipped := [i + 1 for i, (_, line) in enumerate(titles[:kept]) if line.strip(" \t,;")]:
        note(f"skipped the title in line {list_a_few(skipped)}")
    return "\n" * kept + text[titles[kept][0] if kept < len(titles) else position :]


def _labels(line: str) -> list[str]:
    return [label for _, label, _ in TOKEN.findall(line) if label]


def _has_term(line: str) -> bool:
    """Whether terms follow in a line that is too long to be looked at whole."""
    return len(line) > LONGEST_LINE and bool(_SYMBOLIC.search(line))


def _shape(line: str) -> str:
    """A letter for each coefficient (c), Pauli label or near miss (p), and other word (w)."""
    shape = ""
    for value, label, other in TOKEN.findall(line):
        paulis = sum(letter in "IXYZ" for letter in other.upper())
        if value or label or other[:1].isalpha():
            is_label = label or 2 * paulis >= len(other.rstrip("0123456789"))
            shape += "c" if value else "p" if is_label else "w"
    return shape


def _is_prose(line: str) -> bool:
    if re.match(r"\s*[\[{]\s*[\[{(\"']|\s*[\[{]\s*$|\s*<", line):
        return False
    if re.fullmatch(r"\s*[-=_*]{3,}\s*", line):
        return True
    if _SYMBOLIC.search(line):
        return False
    shape = _shape(line)
    is_count = re.search(r"qubits?\b|terms?\b|sites?\b", line, re.IGNORECASE)
    is_damaged = shape == "cw" or (shape == "wc" and not re.search(r"[^\W\d] +\d+\W*$", line))
    return "w" in shape and not re.search("cp|pc", shape) and bool(is_count or not is_damaged)


def _resembles(line: str, term: str) -> bool:
    """Whether a line of prose could be a line like `term` with one token damaged."""
    if re.fullmatch(r"\s*[-=_*]{3,}\s*", line):
        return False
    cells = [cell.strip("\"'") for cell in re.split(r"[\s;|*]+|,(?!\d)|(?<!\d),", line)]
    cells = [cell for cell in cells if cell.strip("+-")]
    others = [cell for cell in cells if not all(_is_number(part) for part in cell.split(","))]
    widths = {len(label) for label in _labels(term) if label.isalpha()}
    labels = [cell for cell in others if len(cell) in widths and _labels(cell) == [cell]]
    if labels:
        return len(others) - len(labels) <= 1
    is_count = re.search(r"qubits?\b|terms?\b|sites?\b", line, re.IGNORECASE)
    has_number = any(_is_number(part) for cell in cells for part in cell.split(","))
    return has_number and len(others) <= 1 and not is_count


def _is_number(text: str) -> bool:
    return number(text) is not None or number(text.strip("()")) is not None
