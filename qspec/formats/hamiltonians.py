"""Hamiltonian files, recognised by their content. Nothing in them is ever evaluated."""

import gc
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from qiskit.quantum_info import SparsePauliOp

from qspec import checks
from qspec.errors import InputError
from qspec.formats import grammar, trees
from qspec.formats.documents import PathLike, as_path
from qspec.formats.table import MAX_TITLE_LINES, Table, simplified, table_of
from qspec.formats.terms import LABEL, Terms, checked_label
from qspec.formats.text import MAX_BYTES, decoded, reading, without_comments

_HDF5 = b"\x89HDF\r\n\x1a\n"
_REAL = rf"({trees.COEFFICIENTS})?(re|real)(part)?|(re|real)?({trees.COEFFICIENTS})"
_IMAGINARY = rf"({trees.COEFFICIENTS})?(im|imag|imaginary)(part|{trees.COEFFICIENTS})?"


def read_hamiltonian(
    path: PathLike, qubit_order: str = "right", *, key: str | None = None
) -> SparsePauliOp:
    """Read Pauli terms from text, CSV, JSON or HamLib's HDF5.

    Args:
        qubit_order: Where qubit 0 is in a dense label such as XIZ: "right", as in Qiskit, or
            "left". Labels that number their qubits, such as X0 Z2, need no convention.
        key: Which Hamiltonian, if the file holds several.
    """
    return read_with_order(path, qubit_order, key)[0]


def read_with_order(
    path: PathLike, qubit_order: str, key: str | None
) -> tuple[SparsePauliOp, str | None]:
    """The operator, and the order of the qubits if one had to be assumed."""
    checks.choice("qubit_order", qubit_order, ("right", "left"))
    dataset = _from_hdf5(as_path(path), key)
    with reading(path, dataset) as content, _uncollected():
        terms = _from_text(decoded(content), None if dataset else key)
        return terms.operator(qubit_order), qubit_order if terms.has_dense_labels else None


@contextmanager
def _uncollected() -> Iterator[None]:
    """Parsing makes millions of tuples and no cycles, and sweeping them takes half the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _from_text(text: str, key: str | None) -> Terms:
    body = text if re.match(r"\s*[\[{]", text) else grammar.without_titles(without_comments(text))
    complaint = None
    for candidate in (body, without_comments(body)) if re.match(r"\s*[\[{]", body) else ():
        try:
            tree = trees.loaded(candidate)
        except InputError:
            raise
        except ValueError as error:
            complaint = f"line {getattr(error, 'lineno', 1)}: this is not valid JSON: {error}."
            continue
        found = dict(trees.operators(tree))
        return found[_chosen(found, key)]
    if key is not None:
        raise InputError(f"the file holds one Hamiltonian, and has no key {key!r}.")
    head = text.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES]
    if not complaint and any(map(_is_header, (re.split(r"[,;\t|]", line[:500]) for line in head))):
        table = table_of(text, _is_header)
        if table.names and table.rows:
            return _from_table(table)
    try:
        return grammar.parse(without_comments(body))
    except InputError:
        if complaint and re.match(r'[\s\[{]*"', body):
            raise InputError(complaint) from None
        raise


def _is_header(cells: list[str]) -> bool:
    names = [simplified(cell) for cell in cells]
    return all(any(re.fullmatch(kind, name) for name in names) for kind in (trees.LABELS, _REAL))


def _from_table(table: Table) -> Terms:
    label, real, imaginary = (table.find(kind) for kind in (trees.LABELS, _REAL, _IMAGINARY))
    assert label is not None and real is not None
    qubits = table.find("qubits|wires|indices")
    labels = []
    for line, cells in table.rows:
        text = cells[label]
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


def _chosen(keys: Collection[str], key: str | None) -> str:
    if not keys:
        raise InputError("there is no list of Pauli labels with coefficients in this file.")
    named = [name for name in keys if name.lower() == "hamiltonian"]
    if key is None and (len(keys) == 1 or named):
        return (named or list(keys))[0]
    if key is not None and key.strip("/") in keys:
        return key.strip("/")
    start = "the file holds several Hamiltonians" if key is None else f"there is no key {key!r}"
    raise InputError(f"{start}. Choose with --key from:\n  " + "\n  ".join(keys))


def _from_hdf5(path: Path, key: str | None) -> bytes | None:
    """The text of one dataset, or None if this is not an HDF5 file."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as start:
            if start.read(len(_HDF5)) != _HDF5:
                return None
    except OSError:
        return None
    try:
        import h5py
    except ImportError:
        raise InputError(f"{path} is HDF5: install qspec-hamiltonian[hamlib] to read it.") from None
    try:
        with h5py.File(path, "r") as file:
            names: list[str] = []
            file.visit(names.append)
            items = {name: file[name] for name in names}
            texts = {
                name: item
                for name, item in items.items()
                if isinstance(item, h5py.Dataset) and h5py.check_string_dtype(item.dtype)
                if item.size == 1 and item.nbytes <= MAX_BYTES and not item.external
            }
            chosen = texts[_chosen(texts, key)]
            return bytes(chosen[(0,) * chosen.ndim]) or b" "
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        cause = error if isinstance(error, InputError) else f"the HDF5 file is damaged: {error}."
        raise InputError(f"{path}: {cause}") from None
