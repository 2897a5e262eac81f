"""The abstract `State`, which every route uses, and helpers for amplitudes."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.problem.hamiltonian import Hamiltonian, as_hamiltonian

LOG_ZERO = -1e30
"""A finite stand-in for log 0, which unlike -inf survives multiplication by 0."""
HASHED_SAMPLES = 256


class State(ABC):
    """A normalised state Φ of `num_qubits` qubits.

    The quantum route asks for `circuit`; Monte Carlo for `sample` and `log_amplitudes`. A set of
    configurations is an array of 0s and 1s, with a row for each and qubit q in column q.

    Attributes:
        num_qubits, name: Its size, and what tables call it.
        caveats: What a user should know about how the state was chosen, on any route.
        is_normalised: Whether `log_amplitudes` has the right norm, and not just the right ratios.
    """

    caveats: tuple[str, ...] = ()
    is_normalised = True
    _stored_as: str | None = None
    """The word that is hashed into the folders of this kind of state, and so never changes. For a
    user's own kind, it is the name of the class."""

    def __init__(self, num_qubits: int, name: str = "your own") -> None:
        self.num_qubits = num_qubits
        self.name = name

    @abstractmethod
    def circuit(self) -> QuantumCircuit:
        """A circuit without resets that takes |0…0> to Φ, up to a global phase."""

    @abstractmethod
    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw `count` independent configurations from |Φ(x)|²."""

    @abstractmethod
    def log_amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        """log Φ(x) for each row: complex unless Φ ≥ 0, and hugely negative where Φ(x) = 0."""

    def _content(self) -> list[Any]:
        """The arrays that define the state. By default, some samples and their amplitudes."""
        drawn = self.sample(HASHED_SAMPLES, checks.stream(0))
        return [drawn, self.log_amplitudes(drawn)]

    def vector(self) -> np.ndarray:
        """The state vector, with all 2^n amplitudes."""
        require_vector(self.num_qubits)
        result = np.empty(2**self.num_qubits, complex)
        for start in range(0, result.size, 2**16):
            index = np.arange(start, min(start + 2**16, result.size))
            result[index] = np.exp(self.log_amplitudes(configurations_of(index, self.num_qubits)))
        return result

    @property
    def warnings(self) -> list[str]:
        """Warnings about the samples of this state, such as chains that did not converge."""
        return []

    @cached_property
    def fingerprint(self) -> str:
        """A hash that tells this state from others, and ignores rounding."""
        digest = hashlib.sha256((self._stored_as or type(self).__name__).encode())
        for array in self._content():
            digest.update((np.round(np.asarray(array, complex), 8) + 0).tobytes())
        return digest.hexdigest()[:16]

    def __repr__(self) -> str:
        return f"State({self.name}, {self.num_qubits} qubits)"


def cured_logs(state: State, configurations: np.ndarray, cured: Sequence[int]) -> np.ndarray:
    """The log amplitudes of a state, in the basis where H has no sign problem.

    Args:
        configurations: The bit strings at which to evaluate the state, as rows.
        cured: The qubits on which Z is applied to reach that basis. A minus sign adds iπ to a log.
    """
    logs = state.log_amplitudes(configurations)
    if not len(cured):
        return logs
    signs = np.zeros(state.num_qubits, np.uint8)
    signs[list(cured)] = 1
    return logs + 1j * np.pi * (np.einsum("ij,j->i", configurations, signs) & 1)


def require_vector(num_qubits: int) -> None:
    """Refuse a state vector that memory cannot hold."""
    checks.require_memory(
        48 * 2 ** min(num_qubits, 200),
        f"A state vector of {num_qubits} qubits",
        "Use fewer qubits.",
    )


def configurations_of(index: np.ndarray, num_qubits: int) -> np.ndarray:
    """The configurations with these indices in a state vector, as rows with qubit q in column q."""
    octets = index.astype("<u8").view(np.uint8).reshape(-1, 8)
    return np.unpackbits(octets, axis=1, count=num_qubits, bitorder="little")


def qubit_mask(qubits: Iterable[int], num_qubits: int) -> np.ndarray:
    """Check a user's list of qubits, and return for every qubit whether it is in the list."""
    if not isinstance(qubits, Iterable):
        raise InputError(f"qubits must be a list or range of numbers; got {qubits!r}.")
    numbers = [checks.whole("A qubit", qubit, 0, num_qubits - 1) for qubit in qubits]
    return np.isin(np.arange(num_qubits), numbers)


def operator_on(operator: Any, num_qubits: int) -> Hamiltonian:
    """Check a user's operator on a state of so many qubits, and make its constant a term."""
    checked = as_hamiltonian(operator, "The operator")
    if checked.num_qubits != num_qubits:
        raise InputError(f"The operator has {checked.num_qubits} qubits, and H has {num_qubits}.")
    return checked.with_constant_as_term()


def logarithm(amplitudes: np.ndarray) -> np.ndarray:
    """The log of each amplitude. A zero gives the huge negative `LOG_ZERO` rather than -inf.

    The result is real unless some amplitude is negative or complex.
    """
    amplitudes = np.asarray(amplitudes, complex)
    if not amplitudes.imag.any() and amplitudes.real.min(initial=0) >= 0:
        amplitudes = amplitudes.real
    return np.where(amplitudes == 0, LOG_ZERO, np.log(np.where(amplitudes == 0, 1, amplitudes)))


def log_of_sum(logs: np.ndarray) -> np.ndarray:
    """log Σ exp(logs) over the first axis. The logs may be complex, and the sum may be zero."""
    largest = logs.real.max(axis=0)
    return largest + logarithm(np.exp(logs - largest).sum(axis=0))


def normalise_amplitudes(amplitudes: np.ndarray, name: str) -> np.ndarray:
    """Scale amplitudes to unit norm along the last axis, and refuse a vector of zeros.

    Args:
        name: What the error message calls the vector.
    """
    largest = np.abs(amplitudes).max(axis=-1, keepdims=True)
    if not largest.all():
        raise InputError(f"{name} is zero, so it cannot be normalised.")
    return amplitudes / largest / np.linalg.norm(amplitudes / largest, axis=-1, keepdims=True)
