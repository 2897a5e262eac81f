"""Hamiltonian files, recognised by their content. Nothing in them is ever evaluated."""

import gc
import io
import os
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
from qspec.formats.foreign.archives import MAX_BYTES, damage_named
from qspec.formats.foreign.fcidump import parse_fcidump
from qspec.formats.foreign.layouts import chosen_operator, terms_of_text, terms_of_tree
from qspec.formats.foreign.namelist import is_fcidump
from qspec.formats.foreign.source import Source, naming_file, open_source
from qspec.formats.foreign.term_trees import LABELS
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
    """Read a Hamiltonian file, and say whether the result depends on the order of the qubits.

    Args:
        qubit_order: Where qubit 0 is in a label such as XIZ: "right" or "left".
        key: The name of the Hamiltonian to read, if the file holds several.
        integral_symmetry: For an FCIDUMP file, 8 for real orbitals or 4 for complex ones.
        num_qubits: The number of qubits, if that is known and the file does not state it.

    Returns:
        H; and `qubit_order` if the file has labels such as XIZ, or else None.
    """
    checks.choice("qubit_order", qubit_order, ("right", "left"))
    if integral_symmetry not in (None, 4, 8):
        raise InputError(f"integral_symmetry must be 4 or 8; got {integral_symmetry!r}.")
    with _open_hamiltonian(path, key) as source, _pause_garbage_collection():
        if source.arrays is not None:
            terms = terms_of_tree(_plain(source.arrays), source.key)
        elif source.key is None and is_fcidump(source.text):
            return parse_fcidump(source.text, integral_symmetry), None
        else:
            terms = terms_of_text(source.text, source.key)
        terms = replace(terms, num_qubits=terms.num_qubits or num_qubits)
        return terms.operator(qubit_order), qubit_order if terms.has_dense_labels else None


@contextmanager
def _open_hamiltonian(path: PathLike, key: str | None) -> Iterator[Source]:
    """Open a file as every reader does. Of HDF5, which may be huge, only one dataset is read."""
    if _is_hdf5(as_path(path)):
        with naming_file(path):
            yield Source(_dataset(as_path(path), key), None, None)
        return
    with open_source(path, key) as source:
        if source.content.startswith(_HDF5):
            source = Source(_dataset(io.BytesIO(source.content), source.key), None, None)
        yield source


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


def _plain(value: Any) -> Any:
    """Arrays as the lists, objects and text of JSON."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        return _plain({name: value[name] for name in value.dtype.names})
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        named = {name: _plain(entry) for name, entry in value.items()}
        # MATLAB does not tell a list of one term from that term.
        if any(re.fullmatch(LABELS, n) and isinstance(v, str) for n, v in named.items()):
            return [named] if all(np.ndim(entry) == 0 for entry in value.values()) else named
        return named
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value.decode("ascii", "replace") if isinstance(value, bytes) else value


def _is_hdf5(path: Path) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return file.read(len(_HDF5)) == _HDF5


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
