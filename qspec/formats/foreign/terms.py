"""Pauli terms as a file spells them, and the operator that they make."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.formats.foreign.notes import note
from qspec.formats.foreign.text import excerpt

MAX_QUBITS = 100_000
IMAGINARY_NOISE = 1e-7
"""The imaginary part that single precision may leave, as a share of the largest coefficient."""
FACTOR = (
    r"(?:qml\.)?(?:(?:pauli|sigma_?)?[ixyz]|identity)"
    r"(?:_?\d++|_?\{\d++\}|\(\d++\)|\[\d++\]|\(wires=\[?\d++\]?\))(?!\.\d)"
)
SPARSE = rf"(?:[ixyz]\d++(?!\.\d)|{FACTOR})(?: [ixyz]\d++(?!\.\d)|[ \t]*+[@*⊗]?[ \t]*+{FACTOR})*+"
"""The pattern of a Pauli label that numbers its qubits, as X0 Y1 or X(0) @ Y(1). Ignore case."""
DENSE = r"(?!(?-i:i[IXYZ]))[ixyz]++(?!\w)"
"""The pattern of a Pauli label with a letter for each qubit; not Qiskit's iXY, with its phase."""
LABEL = re.compile(rf"\[?\s*+(?:{SPARSE}|{DENSE}(?: [ixyz](?!\w))*+|i\(\)|)\s*+\]?", re.I | re.A)
_WORDS = (b"PAULI", b"SIGMA", b"DENTITY", b"WIRES")
_ONLY_DIGITS = bytes(c if chr(c) in "0123456789" else 32 for c in range(256))
_NOT_LETTERS = bytes(c for c in range(256) if chr(c) not in "IXYZ\n")


@dataclass(frozen=True)
class Terms:
    """The terms of one Pauli sum in a file: labels such as XIZ or X0 Z2, and their coefficients.

    The method `operator` turns them into a `SparsePauliOp`.

    Attributes:
        place: A function from a term's index to its place in the file, such as "line 3".
        num_qubits: The number of qubits that the file states, or 0.
        notes: Remarks for the user on what was skipped in the file.
    """

    labels: list[str]
    coeffs: list[complex] | np.ndarray
    place: Callable[[int], str]
    num_qubits: int = 0
    notes: tuple[str, ...] = ()

    @property
    def has_dense_labels(self) -> bool:
        """Whether no label numbers its qubits, so that their order is a matter of convention."""
        return not re.search(r"\d", "".join(self.labels))

    def operator(self, qubit_order: str) -> SparsePauliOp:
        """The sum of the terms, with repeated labels added up, in the order of the file.

        Args:
            qubit_order: Where qubit 0 is in a dense label such as XIZ: "right" or "left".
        """
        coeffs = np.array(self.coeffs, complex)
        self._refuse(np.flatnonzero(~np.isfinite(coeffs)), "has a coefficient that is not finite")
        text = "\n".join(label.replace("\n", " ") for label in self.labels).upper()
        content = text.encode("ascii", "ignore") + b"\n"
        for word in _WORDS:
            content = content.replace(word, b"")
        codes = np.frombuffer(content.translate(None, _NOT_LETTERS), np.uint8)
        lengths = np.diff(np.flatnonzero(codes == 10), prepend=-1) - 1
        letters = codes[codes != 10]
        if re.search(rb"\d", content):
            grid = self._sparse(content, letters, lengths)
        else:
            grid = self._dense(letters, lengths)[:, :: -1 if qubit_order == "right" else 1]
        x, z = (grid == 88) | (grid == 89), grid > 88
        keys = np.ascontiguousarray(np.hstack([np.packbits(x, axis=1), np.packbits(z, axis=1)]))
        _, first, group = np.unique(
            keys.view(f"V{keys.shape[1]}").ravel(), return_index=True, return_inverse=True
        )
        sums = np.zeros(first.size, complex)
        with np.errstate(over="ignore"):
            np.add.at(sums, group, coeffs)
        kept, sums = np.sort(first), sums[np.argsort(first)]
        self._refuse(kept[~np.isfinite(sums)], "has coefficients whose sum is not finite")
        self._refuse(
            kept[np.abs(sums.imag) > IMAGINARY_NOISE * np.abs(sums.real).max()],
            "has a complex coefficient, so the operator is not Hermitian",
        )
        if sums.imag.any():
            note(f"dropped imaginary parts of up to {np.abs(sums.imag).max():.1g} as rounding")
        for text in self.notes:
            note(text)
        return SparsePauliOp(PauliList.from_symplectic(z[kept], x[kept]), sums.real, copy=False)

    def _dense(self, letters: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """A row of letters for each term. A constant has no label, or a lone I."""
        starts = np.cumsum(lengths) - lengths
        constant = (lengths == 0) | (lengths == 1) & (np.append(letters, 0)[starts] == 73)
        width = self.num_qubits or int(
            np.bincount(np.append(lengths[~constant], 1)[: max((~constant).sum(), 1)]).argmax()
        )
        self._refuse(
            np.flatnonzero(~constant & (lengths != width)),
            f"should have a letter for each of {width} qubits",
        )
        grid = self._grid(width)
        grid[~constant] = letters[np.repeat(~constant, lengths)].reshape(-1, width)
        return grid

    def _sparse(self, content: bytes, letters: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        spaced = content.translate(_ONLY_DIGITS)
        digits = np.frombuffer(spaced, np.uint8) != 32
        starts = np.flatnonzero(digits & ~np.append(False, digits[:-1]))
        ends = np.flatnonzero(np.frombuffer(content, np.uint8) == 10)
        counts = np.diff(np.searchsorted(starts, ends), prepend=0)
        owners = np.repeat(np.arange(lengths.size), lengths)
        numbered = (counts == lengths)[owners]
        self._refuse(
            owners[~numbered & ((letters != 73) | (counts > 0)[owners])],
            "does not number all its qubits, as other labels in the file do",
        )
        owners, letters = owners[numbered], letters[numbered]
        indices = np.fromstring(spaced, np.uint64, sep=" ")  # It saturates, and does not wrap.
        limit = self.num_qubits or MAX_QUBITS
        self._refuse(owners[indices >= limit], f"acts on a qubit beyond the last, {limit - 1:,}")
        grid = self._grid(self.num_qubits or int(indices.max()) + 1)
        acting = letters != 73
        owners, qubits = owners[acting], indices[acting].astype(np.intp)
        grid[owners, qubits] = letters[acting]
        named = np.bincount(owners, minlength=len(grid))
        self._refuse(np.flatnonzero(np.count_nonzero(grid, axis=1) != named), "has a qubit twice")
        return grid

    def _grid(self, width: int) -> np.ndarray:
        if width > MAX_QUBITS:
            raise InputError(f"there are {width:,} qubits, and the limit is {MAX_QUBITS:,}.")
        checks.require_memory(
            8 * len(self.labels) * width,
            f"An operator of {len(self.labels):,} terms on {width:,} qubits",
            "Check the largest qubit index.",
        )
        return np.zeros((len(self.labels), width), np.uint8)

    def _refuse(self, terms: np.ndarray, fault: str) -> None:
        if terms.size:
            label = self.labels[terms[0]]
            name = excerpt(label) if label else "the constant"
            raise InputError(f"{self.place(int(terms[0]))}: {name} {fault}.")


def checked_label(label: str, place: str) -> str:
    """Return `label` if it is a Pauli label such as XIZ or X0 Z2; or else raise `InputError`.

    `place` is its place in the file, such as "line 3", for the message.
    """
    if not LABEL.fullmatch(label):
        raise InputError(f"{place}: {excerpt(label)} is not a Pauli label such as XIZ or X0 Z2.")
    return label
