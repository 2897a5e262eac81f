"""One grammar for Pauli terms in text.

Text is a list of items. An item is a product of numbers, labels and bracketed sums. Items are
either added, with + and -, or listed, with commas, colons, semicolons and line ends. Where every
item is a lone label or a lone number, labels and numbers are paired: one after the other, or as
two lists. Whatever does not fit is an error, never skipped.
"""

import re
from itertools import islice
from typing import NoReturn

from qspec.core.errors import InputError
from qspec.formats.foreign.notes import note
from qspec.formats.foreign.terms import DENSE, SPARSE, Terms
from qspec.formats.foreign.text import REAL, excerpt, number
from qspec.formats.foreign.tree import MAX_NESTING

MAX_GROWTH = 100
"""How many terms the multiplying out of brackets may make for each token of the text."""

_VALUE = rf"[+-]?{REAL}(?:[ \t]*+[+-][ \t]*+{REAL}j|[+-]{REAL}(?-i:im?)|j)?(?![\d.])"
_NOISE = (
    r"SparsePauliOp|PauliSumOp|QubitOperator|\.from_list|coeffs?\s*=(?=\s*[\[an])|requires_grad=\w+"
    r"|(?:np\.|numpy\.)?(?:float64|complex128|array|tensor)(?=\()|[\"'\\]"
)
TOKEN = re.compile(
    rf"[ \t]*+(?:({_VALUE}|\([ \t]*+{_VALUE}[ \t]*+\))"
    rf"|(\[{SPARSE}\]|\[ *+\]|i\(\)|{SPARSE}|{DENSE})|{_NOISE}|(\.\.\.|[^\W\d]\w*+|[^ \t]))",
    re.IGNORECASE | re.ASCII,
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_SEPARATORS = frozenset(",;:|\n")

Item = tuple[int, complex | None, str | None, int, bool]
"""One parsed term: its sign, coefficient, label, first token, and whether + or - precedes it."""


def parse(text: str) -> Terms:
    """Parse a sum or list of Pauli terms, such as "0.5 X0 Z2 - Y1", into labels and coefficients.

    Comments, and any lines of prose above the terms, must have been removed.
    """
    return _Parser(text).terms()


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [token for token in TOKEN.findall(text + "\n") if token != ("", "", "")]
        self.allowance = MAX_GROWTH * len(self.tokens)
        self.has_rows = False  # Whether some number follows its label, as in a list's XZ 0.5.

    def place(self, token: int) -> str:
        matches = (match for match in TOKEN.finditer(self.text + "\n") if match.lastindex)
        match = next(islice(matches, min(token, len(self.tokens) - 1), None))
        return f"line {self.text.count(chr(10), 0, match.start()) + 1}"

    def fail(self, token: int, cause: str) -> NoReturn:
        raise InputError(f"{self.place(token)}: {cause}")

    def terms(self) -> Terms:
        items, _ = self.items(0, None, 0)
        if not any(item[2] is not None for item in items):
            raise InputError("there is no Pauli term, such as 0.5 XIZ or 0.5 X0 Z2, in this file.")
        lone = all(item[1] is None or item[2] is None for item in items)
        if any(item[1] is not None for item in items):
            if lone and not any(item[4] for item in items):
                items = self.paired(items)
            self.require_whole(items)
        elif not all(item[4] for item in items[1:]):
            note("took every coefficient to be 1, since there are none")
        return Terms(
            [label or "" for _, _, label, _, _ in items],
            [sign * (1 if coeff is None else coeff) for sign, coeff, _, _, _ in items],
            lambda index: self.place(items[index][3]),
        )

    def items(self, at: int, closer: str | None, depth: int) -> tuple[list[Item], int]:
        """The items from token `at` up to the closing bracket, and the token after that."""
        tokens, opened = self.tokens, at - 1
        items: list[Item] = []
        sign, added, waiting = 1, False, None
        while at < len(tokens):
            value, label, mark = tokens[at]
            if value or label or mark in _CLOSERS:
                # A sign that is part of a number adds, unless it begins a line or a cell.
                added = added or bool(items and tokens[at - 1][2] not in _SEPARATORS)
                at = self.product(at, depth, items, sign, added)
                sign, added, waiting = 1, False, None
                continue
            if mark in ("+", "-"):
                sign, waiting = -sign if mark == "-" else sign, at
                added = added or tokens[at - 1][2] not in ("(", "[", ",", ";", ":")
            elif mark == closer and waiting is None:
                return items, at + 1
            elif mark not in _SEPARATORS or (waiting is not None and mark != "\n"):
                self.fail(at, _complaint(mark))
            at += 1
        if closer:
            self.fail(opened, f"this bracket has no closing {closer}. Is the file cut short?")
        if waiting is not None:
            self.fail(waiting, "no term follows the last sign. Is the file cut short?")
        return items, at

    def product(self, at: int, depth: int, items: list[Item], sign: int, added: bool) -> int:
        """Append the terms of the product that starts at token `at`. Returns the token after."""
        tokens, first = self.tokens, at
        coeff: complex | None = None
        labels: str | None = None
        sums: list[list[Item]] = []
        operator = ""
        while at < len(tokens):
            value, label, mark = tokens[at]
            if value:
                if at > first and not operator and value[0] in "+-":
                    is_last = tokens[at + 1][2] in _SEPARATORS and tokens[at][0] and not added
                    if coeff is not None or sums or not is_last:
                        break
                try:
                    factor = complex(value)
                except ValueError:
                    factor = number(value.replace("\t", " ")) or 0
                if operator == "/":
                    factor = 1 / factor if factor else self.fail(at, "division by zero.")
                if operator == "*" and coeff is not None and value[0] in "+-":
                    self.fail(at, f"a label may be missing before {excerpt(value)}, or brackets.")
                if labels is not None and not operator:
                    self.has_rows = True
                if coeff is None or operator:
                    coeff = factor if coeff is None else coeff * factor
                else:
                    self.fail(at, f"a term has one coefficient, but {excerpt(value)} is a second.")
            elif operator == "/":
                self.fail(at, "only a number can follow /.")
            elif label:
                if (
                    labels is not None
                    and not operator
                    and (tokens[at - 1][0] or len(label) > 1 and label.isalpha())
                ):
                    self.fail(at, f"{excerpt(label)} needs a sign or a line of its own.")
                if labels is not None and operator in ("*", "@") and label.isalpha():
                    self.fail(
                        at,
                        f"the product with {excerpt(label)} is ambiguous. Write X0 Z1 or XZ.",
                    )
                labels = label if labels is None else f"{labels} {label}"
            elif mark in _CLOSERS:
                if depth >= MAX_NESTING:
                    self.fail(at, f"brackets are nested more than {MAX_NESTING} deep.")
                inner, at = self.items(at + 1, _CLOSERS[mark], depth + 1)
                sums.append(inner)
                operator = ""
                continue
            elif mark in ("*", "@", "/", "⊗") and not operator:
                operator, at = mark, at + 1
                continue
            elif operator and mark == "\n":
                at += 1
                continue
            else:
                break
            operator, at = "", at + 1
        if operator:
            self.fail(at, f"a number or a label must follow {operator}.")
        if not sums:
            items.append((sign, coeff, labels, first, added))
        elif len(sums) == 1 and coeff is None and labels is None:
            items += [(sign * s, c, p, t, a or added) for s, c, p, t, a in sums[0]]
        else:
            items += self.multiply_out((sign, coeff, labels, first, added), sums)
        return at

    def multiply_out(self, start: Item, sums: list[list[Item]]) -> list[Item]:
        terms = [start]
        for inner in sums:
            if not inner or not all(item[4] for item in inner[1:]):
                self.fail(start[3], "a bracket in a product must hold a term, or a sum of terms.")
            if all(any((item[2] or "").isalpha() for item in side) for side in (terms, inner)):
                self.fail(start[3], "a product of dense labels is ambiguous. Write X0 Z1 or XZ.")
            self.allowance -= len(terms) * len(inner) * (1 + len(terms[0][2] or "") // 20)
            if self.allowance < 0:
                self.fail(start[3], "the brackets multiply out to too many terms.")
            terms = [
                (
                    s * t,
                    b if a is None else a * (1 if b is None else b),
                    f"{p} {q}" if p and q else p or q,
                    at,
                    x or y,
                )
                for s, a, p, at, x in terms
                for t, b, q, _, y in inner
            ]
        return terms

    def paired(self, items: list[Item]) -> list[Item]:
        """Give each lone label its lone number."""
        shape = "".join("c" if item[2] is None else "p" for item in items)
        labels = [item for item in items if item[2] is not None]
        values = [sign * (coeff or 0) for sign, coeff, label, _, _ in items if label is None]
        count = len(labels)
        if shape in ("pcc" * count, "ccp" * count) and not any(values[1::2]):
            note("took the two numbers beside each label for a real and an imaginary part")
            values = values[::2]
        elif shape not in (
            "pc" * count,
            "cp" * count,
            "p" * count + "c" * count,
            "c" * count + "p" * count,
        ):
            if re.fullmatch("p{2,}c{2,}|c{2,}p{2,}", shape):
                self.fail(items[-1][3], f"there are {count} labels but {len(values)} coefficients.")
            odd = next((i for i in range(len(shape)) if shape[i] == shape[i + 1 : i + 2]), -1)
            odd += odd >= 0 and shape[odd] != shape[0]
            self.refuse_lone(items[odd])
        return [(s, v, p, at, False) for (s, _, p, at, _), v in zip(labels, values, strict=True)]

    def require_whole(self, items: list[Item]) -> None:
        """Refuse a label without a number, or a number without a label, outside one whole sum."""
        lone = [item for item in items if item[1] is None or item[2] is None]
        # A sign that is part of a number may go on with a sum, but cannot make a list into one.
        if not lone or (
            not self.has_rows
            and any(item[4] for item in items)
            and all(item[4] or self.is_signed(item[3]) for item in items[1:])
        ):
            return
        self.refuse_lone(next((item for item in lone if not item[4]), lone[0]))

    def refuse_lone(self, item: Item) -> NoReturn:
        _, _, label, at, _ = item
        if label is None:
            self.fail(at, "a number has no Pauli label. Give a constant the label I.")
        self.fail(at, f"{excerpt(label)} has no coefficient.")

    def is_signed(self, token: int) -> bool:
        return self.tokens[token][0][:1] in ("+", "-")


def _complaint(mark: str) -> str:
    if mark == "...":
        return "the list was abbreviated with '...' when it was printed. Save it in full."
    if mark == "^":
        return "'^' is not read. Multiply out powers, and map fermionic operators to qubits."
    if mark.lower() in ("nan", "inf", "infinity"):
        return f"a coefficient is {mark}, and must be finite."
    return f"{excerpt(mark)} is out of place: expected a number, or a label such as XIZ or X0 Z2."
