"""State files: a vector as an array or as text, or a circuit in OpenQASM 2, OpenQASM 3 or QPY."""

import contextlib
import io
import re

import numpy as np
from qiskit import QuantumCircuit, qasm2, qasm3, qpy

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.formats.foreign.notes import note
from qspec.formats.foreign.source import open_source
from qspec.formats.foreign.table import table_of
from qspec.formats.foreign.terms import MAX_QUBITS
from qspec.formats.foreign.text import without_comments
from qspec.formats.stored.documents import PathLike

_QASM = re.compile(r"^\s*(?:OPENQASM\s|qreg\s|qubit\b)|;\s*(?:qreg\s|qubit\b)", re.MULTILINE)


def read_state(path: PathLike) -> QuantumCircuit | np.ndarray:
    """Read a state vector or a circuit, either of which serves wherever a state is asked for.

    Args:
        path: A vector as text or as an array, or a circuit in OpenQASM or QPY.

    Returns:
        The vector or the circuit.

    Raises:
        InputError: The file cannot be read, or could mean two things. The message names the line.
    """
    with open_source(path) as source:
        if (arrays := source.arrays) is not None:
            if len(arrays) != 1:
                raise InputError(f"a state is one array, but the file holds {len(arrays)}.")
            return checks.array("the state vector", next(iter(arrays.values())), complex)
        is_qpy = source.content.startswith(b"QISKIT")
        if not is_qpy and not _QASM.search(source.text):
            return _from_numbers(source.text)
        try:
            return _from_qpy(source.content) if is_qpy else _from_qasm(source.text)
        except (InputError, KeyboardInterrupt):
            raise
        except BaseException as error:  # Qiskit's parsers raise many kinds, and can panic.
            cause = str(error) or str(error.__cause__ or "its syntax is wrong")
            raise InputError(f"the circuit could not be read: {cause}") from None


def _from_numbers(text: str) -> np.ndarray:
    """A row or a column of amplitudes, or two columns for their real and imaginary parts."""
    table = table_of(text, lambda names: names in (["re", "im"], ["real", "imag"]))
    if not table.rows:
        raise InputError("a state file holds amplitudes, OpenQASM or QPY, and this holds none.")
    above = without_comments(text).split("\n")[: table.rows[0][0] - 1]
    if not table.headings and (stray := [i for i, line in enumerate(above, 1) if line.strip()]):
        raise InputError(f"line {stray[0]}: this is no amplitude. Start a title with #.")
    array = np.column_stack([table.numbers(i) for i in range(len(table.rows[0][1]))])
    if 1 in array.shape and not table.headings:
        return array.ravel()
    is_counted = np.array_equal(array[:, 0], np.arange(len(array))) and not table.headings
    if array.shape[1] != 2 or array.imag.any() or is_counted:
        raise InputError(
            f"line {table.rows[0][0]}: amplitudes stand in one row or one column, or in two "
            "columns under the header re,im."
        )
    if not table.headings:
        note("took the two columns of the state for real and imaginary parts")
    return array @ np.array([1, 1j])


def _from_qpy(content: bytes) -> QuantumCircuit:
    circuits = qpy.load(io.BytesIO(content))
    if len(circuits) != 1:
        raise InputError(f"a state is one circuit, but the file holds {len(circuits)}.")
    return circuits[0]


def _from_qasm(text: str) -> QuantumCircuit:
    version = re.search(r"^\s*OPENQASM\s+(\d)", text, re.MULTILINE)
    sizes = re.findall(r"\b(?:[qc]reg\s+\w+|qubit|bit)\s*\[\s*(\d+)|\$(\d+)", text)
    if any(float(a or b) > MAX_QUBITS for a, b in sizes):
        raise InputError(f"a register is larger than the limit of {MAX_QUBITS:,}.")
    if version[1] == "2" if version else "qelib1.inc" in text:
        return qasm2.loads(
            text, include_path=(), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS
        )
    said = io.StringIO()
    try:
        with contextlib.redirect_stderr(said):  # The parser prints where the fault is.
            return qasm3.loads(text)
    except Exception as error:
        raise ValueError(said.getvalue().strip().split("\n")[0] or str(error)) from error
