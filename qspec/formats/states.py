"""State files: a vector in .npy, or a circuit in OpenQASM 2, OpenQASM 3 or QPY."""

import contextlib
import io
import re

import numpy as np
from qiskit import QuantumCircuit, qasm2, qasm3, qpy

from qspec import checks
from qspec.errors import InputError
from qspec.formats.arrays import NPY, array_of
from qspec.formats.documents import PathLike
from qspec.formats.terms import MAX_QUBITS
from qspec.formats.text import decoded, reading


def read_state(path: PathLike) -> QuantumCircuit | np.ndarray:
    """Read a state vector or a circuit, either of which serves wherever a state is asked for."""
    with reading(path) as content:
        if content.startswith(NPY):
            return checks.array("the state vector", array_of(content), complex)
        try:
            return _from_qpy(content) if content.startswith(b"QISKIT") else _from_qasm(content)
        except (InputError, KeyboardInterrupt):
            raise
        except BaseException as error:  # Qiskit's parsers raise many kinds, and can panic.
            cause = str(error) or str(error.__cause__ or "its syntax is wrong")
            raise InputError(f"the circuit could not be read: {cause}") from None


def _from_qpy(content: bytes) -> QuantumCircuit:
    circuits = qpy.load(io.BytesIO(content))
    if len(circuits) != 1:
        raise InputError(f"a state is one circuit, but the file holds {len(circuits)}.")
    return circuits[0]


def _from_qasm(content: bytes) -> QuantumCircuit:
    text = decoded(content)
    version = re.search(r"^\s*OPENQASM\s+(\d)", text, re.MULTILINE)
    sizes = re.findall(r"\b(?:[qc]reg\s+\w+|qubit|bit)\s*\[\s*(\d+)|\$(\d+)", text)
    if not version and not re.search(r"\b(qreg|qubit)\b", text):
        raise InputError("a state file must be .npy, OpenQASM or QPY, and this is none of them.")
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
