"""Hamiltonian files, recognised by their content. Nothing in them is ever evaluated."""

import gc
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.formats.foreign import trees
from qspec.formats.foreign.archives import damage_named, is_workbook, unpack_file
from qspec.formats.foreign.arrays import arrays_of
from qspec.formats.foreign.fcidump import parse_fcidump
from qspec.formats.foreign.layouts import chosen_operator, terms_of_text, terms_of_tree
from qspec.formats.foreign.namelist import is_fcidump
from qspec.formats.foreign.terms import Terms
from qspec.formats.foreign.text import MAX_BYTES, decode_text, reading
from qspec.formats.foreign.workbooks import sheet_text
from qspec.formats.stored.documents import PathLike, as_path

_HDF5 = b"\x89HDF\r\n\x1a\n"


def read_hamiltonian(
    path: PathLike,
    qubit_order: str = "right",
    *,
    key: str | None = None,
    integral_symmetry: int | None = None,
) -> SparsePauliOp:
    """Read Pauli terms from text, CSV, JSON, .xlsx, .npz, .mat or HDF5, also in .gz or .zip.

    An FCIDUMP file gives a Hamiltonian that also holds its sector, as `electrons` and `ms2`.
    What had to be skipped or assumed goes to the logger "qspec", at the level INFO.

    Args:
        path: The file.
        qubit_order: Where qubit 0 is in a dense label such as XIZ: "right", as in Qiskit, or
            "left". Labels that number their qubits, such as X0 Z2, need no convention.
        key: Which Hamiltonian, if the file holds several.
        integral_symmetry: For an FCIDUMP file, 8 if its orbitals are real, so that (pq|rs) also
            stands for (qp|rs); or 4 if they are complex. By default the file decides.

    Returns:
        H as a `SparsePauliOp`, or from an FCIDUMP file as a `Molecule`.

    Raises:
        InputError: The file cannot be read, or could mean two things. The message names the line.
    """
    return read_with_order(path, qubit_order, key, integral_symmetry)[0]


def read_with_order(
    path: PathLike,
    qubit_order: str,
    key: str | None,
    integral_symmetry: int | None = None,
    num_qubits: int = 0,
) -> tuple[SparsePauliOp, str | None]:
    """The Hamiltonian in a file, and the order of its qubits if one had to be assumed.

    Args:
        num_qubits: The number of qubits, if that is known and the file does not state it.
    """
    checks.choice("qubit_order", qubit_order, ("right", "left"))
    if integral_symmetry not in (None, 4, 8):
        raise InputError(f"integral_symmetry must be 4 or 8; got {integral_symmetry!r}.")
    dataset = _from_large_hdf5(as_path(path), key)
    with reading(path, dataset) as content, _pause_garbage_collection():
        terms = _from_content(content, None if dataset else key, integral_symmetry)
        if not isinstance(terms, Terms):
            return terms, None
        terms = replace(terms, num_qubits=terms.num_qubits or num_qubits)
        return terms.operator(qubit_order), qubit_order if terms.has_dense_labels else None


@contextmanager
def _pause_garbage_collection() -> Iterator[None]:
    """Pause the garbage collector, which would spend half of a parse on tuples with no cycles."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _from_content(packed: bytes, key: str | None, symmetry: int | None) -> Terms | SparsePauliOp:
    content, key = unpack_file(packed, key)
    if content.startswith(_HDF5):
        return terms_of_text(decode_text(_dataset(io.BytesIO(content), key)), None)
    if is_workbook(content):
        return terms_of_text(decode_text(sheet_text(content, key).encode()), None)
    if (arrays := arrays_of(content)) is not None:
        return terms_of_tree(_plain(arrays), key)
    text = decode_text(content)
    if key is None and is_fcidump(text):
        return parse_fcidump(text, symmetry)
    return terms_of_text(text, key)


def _plain(value: Any) -> Any:
    """Arrays as the lists, objects and text of JSON."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        return _plain({name: value[name] for name in value.dtype.names})
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        named = {name: _plain(entry) for name, entry in value.items()}
        # MATLAB does not tell a list of one term from that term.
        if any(re.fullmatch(trees.LABELS, n) and isinstance(v, str) for n, v in named.items()):
            return [named] if all(np.ndim(entry) == 0 for entry in value.values()) else named
        return named
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value.decode("ascii", "replace") if isinstance(value, bytes) else value


def _from_large_hdf5(path: Path, key: str | None) -> bytes | None:
    """The text of one dataset, read without the rest of the file; None if that is not HDF5."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as start:
            if start.read(len(_HDF5)) != _HDF5:
                return None
    except OSError:
        return None
    with reading(path, b""):
        return _dataset(path, key)


def _dataset(source: Path | io.BytesIO, key: str | None) -> bytes:
    """The text of one dataset of an HDF5 file."""
    try:
        import h5py
    except ImportError:
        raise InputError("this is HDF5: install qspec-hamiltonian[hamlib] to read it.") from None
    with damage_named("HDF5 file"), h5py.File(source, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        items = {name: file[name] for name in names}
        texts = {
            name: item
            for name, item in items.items()
            if isinstance(item, h5py.Dataset) and h5py.check_string_dtype(item.dtype)
            if item.size == 1 and item.nbytes <= MAX_BYTES and not item.external
        }
        text = texts[chosen_operator(texts, key)]
        return bytes(text[(0,) * text.ndim]) or b" "
