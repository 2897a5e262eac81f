"""Which layout a text of Pauli terms has: JSON, a table, numbered rows, or a sum or list."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

from qspec.core.errors import InputError
from qspec.formats.foreign import grammar, rows
from qspec.formats.foreign.archives import choose_key
from qspec.formats.foreign.notes import collect_notes, note
from qspec.formats.foreign.spellings import (
    respell_labels,
    split_sparse_observable,
    with_plain_numbers,
)
from qspec.formats.foreign.table import (
    MAX_TITLE_LINES,
    Table,
    find_roles,
    note_unused,
    role_of,
    table_of,
)
from qspec.formats.foreign.term_trees import COEFFICIENTS, LABELS, operators
from qspec.formats.foreign.terms import FACTOR, LABEL, Terms, checked_label
from qspec.formats.foreign.text import without_comments
from qspec.formats.foreign.titles import without_titles
from qspec.formats.foreign.tree import NotJsonError, load_json

_ROLES = {
    "label": LABELS,
    "real": rf"({COEFFICIENTS})?(re|real)(part)?|(re|real)?({COEFFICIENTS})",
    "imaginary": rf"({COEFFICIENTS})?(im|imag|imaginary)(part|{COEFFICIENTS})?",
    "qubits": "qubits|wires|indices",
}
_SPACED_FACTORS = re.compile(rf"(?:{FACTOR}|\b[ixyz])[ \t@*⊗]+(?:{FACTOR}|[ixyz]\b)", re.I | re.A)


def terms_of_tree(tree: Any, key: str | None) -> Terms:
    """Find a Pauli sum in `tree`, a parsed JSON file, and return its labels and coefficients.

    If the file holds several sums, `key` chooses one by its path of JSON keys, such as "a/b".
    """
    found = dict(operators(tree))
    return found[chosen_operator(found, key)]


def terms_of_text(text: str, key: str | None) -> Terms:
    """Parse the Pauli terms in a text that is JSON, a table, or a sum or list of terms.

    `key` names the operator to read, if the text is JSON that holds several.
    """
    with collect_notes() as skipped:
        starts_bracket = re.match(r"\s*[\[{]", text)
        body = text if starts_bracket else without_titles(without_comments(text))
        titles, skipped[:] = skipped[:], []  # A table finds its own titles.
    complaint = None
    for candidate in (body, without_comments(body)) if re.match(r"\s*[\[{]", body) else ():
        try:
            tree = load_json(candidate)
        except NotJsonError as error:
            complaint = str(error)
            continue
        terms = terms_of_tree(tree, key)
        return replace(terms, notes=(*titles, *terms.notes))
    if key is not None:
        raise InputError(f"the file holds one Hamiltonian, and has no key {key!r}.")
    if not complaint and (table := _table_in(text)):
        return _from_table(table)
    if complaint and re.search(r'\{\s*"\d+"\s*:', body):  # Only JSON numbers its qubits like this.
        raise InputError(complaint)
    try:
        terms = _from_terms(without_comments(body))
    except InputError:
        if complaint and re.match(r'[\s\[{]*"', body):
            raise InputError(complaint) from None
        raise
    return replace(terms, notes=(*titles, *terms.notes))


def _table_in(text: str) -> Table | None:
    """The table in a text, if it has a header that names the labels and the coefficients."""
    head = [line[:500] for line in text.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES]]
    is_delimited = any(_is_header(re.split(r"[,;\t|]", line)) for line in head)
    if not is_delimited and not any(_is_spaced_header(line.lstrip("#%! ")) for line in head):
        return None
    try:
        with collect_notes():
            table = table_of(text, _is_header)
            if not is_delimited and table.headings and table.rows:
                _from_table(table)
    except InputError:
        if is_delimited or not _SPACED_FACTORS.search(text):
            raise
        return None  # Spaces also part the factors of a label, which no table can follow.
    return table if table.headings and table.rows else None


def _is_spaced_header(line: str) -> bool:
    known = {role: _ROLES[role] for role in ("label", "real", "imaginary")}
    known["row"] = "index|row|n|no|i|k"
    return _is_header(line.split()) and all(role_of(word, known) for word in line.split())


def _from_terms(text: str) -> Terms:
    """The terms of a text with no titles, which may state their number first."""
    if stated := split_sparse_observable(text):
        text, count, size = stated
        terms = replace(_parse_terms(text), num_qubits=size)
        if len(terms.labels) != count:
            raise InputError(f"the file states {count} terms, but has {len(terms.labels)}.")
        return terms
    first = re.match(r"\s*(\d{1,12})(?:[ \t,;]+(\d{1,12}))?[ \t,;]*\n", text)
    if first is None:
        return _parse_terms(text)
    line, counts = text.count("\n", 0, first.start(1)) + 1, [int(n) for n in first.groups() if n]
    try:
        with collect_notes():
            terms = _parse_terms(text)
    except InputError:
        return _check_stated_counts(_parse_terms("\n" * line + text[first.end() :]), counts, line)
    if terms.labels[0] == "" and counts == [len(terms.labels) - 1]:
        raise InputError(
            f"line {line}: this may be a constant, or the number of terms. Give a constant the "
            "label I, and start a count with #."
        )
    return terms


def _check_stated_counts(terms: Terms, counts: list[int], line: int) -> Terms:
    """The terms, if the whole numbers above them are those of the terms or of the qubits."""
    qubits, count = terms.operator("right").num_qubits, len(terms.labels)
    if sorted(counts) not in ([count], [qubits], sorted([count, qubits])):
        raise InputError(
            f"line {line}: this may count the terms or the qubits, but there are {count} and "
            f"{qubits}. Is the file cut short? If it is a constant, give it the label I."
        )
    meaning = "terms and qubits" if counts[1:] else "terms" if counts == [count] else "qubits"
    note(f"took line {line} for the number of {meaning}")
    return terms


def _parse_terms(text: str) -> Terms:
    text = with_plain_numbers(respell_labels(text))
    if not rows.has_several_numbers(text):
        return grammar.parse(text)
    if "\n" in text.strip():
        return rows.parse_rows(text)
    # One row, such as 1 -0.5 ZZ, may also be a sum.
    readings = []
    for read in (rows.parse_rows, grammar.parse):
        with suppress(InputError):
            readings.append(read(text))
    if len(readings) == 2:
        raise InputError(
            "line 1: this may be a sum, or a numbered row. Put spaces around a sum's signs."
        )
    return readings[0] if readings else rows.parse_rows(text)


def _is_header(cells: list[str]) -> bool:
    return {"label", "real"} <= {role_of(cell, _ROLES) for cell in cells}


def _from_table(table: Table) -> Terms:
    places = find_roles(table.headings, _ROLES)
    note_unused(table.headings, places.values())
    label, real = places["label"], places["real"]
    imaginary, qubits = places.get("imaginary"), places.get("qubits")
    labels = []
    for line, cells in table.rows:
        text = respell_labels(cells[label]) if "(" in cells[label] else cells[label]
        if not text:
            raise InputError(f"line {line}: the label is missing. Give a constant the label I.")
        if qubits is not None:
            indices = re.findall(r"\d+", cells[qubits])
            if len(indices) != len(text) and (indices or text.strip("Ii")):
                raise InputError(f"line {line}: each letter of the label needs one qubit.")
            text = " ".join(map(str.__add__, text, indices))
        labels.append(text if LABEL.fullmatch(text) else checked_label(text, f"line {line}"))
    coeffs = table.numbers(real) + (0 if imaginary is None else 1j * table.numbers(imaginary))
    return Terms(labels, coeffs, lambda index: f"line {table.rows[index][0]}")


def chosen_operator(keys: Collection[str], key: str | None) -> str:
    """Choose which of a file's operators to read, among their names `keys`.

    It is the user's `key`; or else the only one, or the one called "hamiltonian".
    """
    if not keys:
        raise InputError("there is no list of Pauli labels with coefficients in this file.")
    named = [name for name in keys if name.lower() == "hamiltonian"]
    if key is None and named and len(keys) > 1:
        note(f"took {named[0]!r} of the {len(keys)} operators in the file (--key)")
        return named[0]
    return choose_key(keys, key, "Hamiltonians")
