"""A state that takes few gates: a bit string, and then rotations on one or two qubits.

Each rotation mixes two patterns of bits that H couples. So it keeps whatever H conserves of the
Z's, and needs no link that H does not. They are added one by one, each where it gains most, as in
Overlap-ADAPT-VQE (Feniou and others, arXiv:2301.10196).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from qiskit import QuantumCircuit

from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian
from qspec.problem.states.circuit import CircuitState

LEAST_GAIN = 0.005
"""The least weight that one more rotation must gain. Its two gates lose about this much signal."""
SWEEPS, MOST_PER_QUBIT = 3, 3


@dataclass(frozen=True)
class Rotation:
    """A Givens rotation: a gate that mixes two basis states of its qubits, and keeps the others.

    It takes |pattern> to c |pattern> + s |pattern ⊕ flip>.

    Attributes:
        flip: The bit mask of the gate's qubits. The two basis states differ on all of them.
        pattern: The bit mask of those qubits that are 1 in the first basis state.
        c, s: The cosine of the angle, and its sine times a phase.
    """

    flip: int
    pattern: int
    c: float = 1.0
    s: complex = 0.0

    def matrix(self) -> np.ndarray:
        """The unitary of the rotation on the qubits of `flip`, the first being the lowest bit."""
        qubits = bits.members(self.flip)
        pair = [bits.restrict(mask, qubits) for mask in (self.pattern, self.pattern ^ self.flip)]
        matrix = np.eye(2 ** len(qubits), dtype=complex)
        matrix[np.ix_(pair, pair)] = [[self.c, -np.conj(self.s)], [self.s, self.c]]
        return matrix


class Rotated(CircuitState):
    """The state made by applying Givens rotations, in order, to a bit string."""

    def __init__(self, string: int, rotations: Sequence[Rotation], num_qubits: int) -> None:
        self.string, self.rotations, self.num_qubits = string, rotations, num_qubits
        circuit = QuantumCircuit(num_qubits)
        for qubit in bits.members(string):
            circuit.x(qubit)
        super().__init__(circuit.compose(self.rotating()))
        self.name = f"{string:0{num_qubits}b} and {len(rotations)} rotations"

    def rotating(self) -> QuantumCircuit:
        """The circuit of the rotations alone, without the X gates that make the bit string."""
        circuit = QuantumCircuit(self.num_qubits)
        for rotation in self.rotations:
            circuit.unitary(rotation.matrix(), bits.members(rotation.flip))
        return circuit

    def keeps(self, string: int) -> bool:
        """Whether every rotation leaves the basis state of this bit string unchanged."""
        return all((string ^ r.pattern) & r.flip not in (0, r.flip) for r in self.rotations)


def rotated_towards(
    hamiltonian: Hamiltonian, strings: Sequence[int], target: np.ndarray
) -> tuple[Rotated, float]:
    """Approximate a state by one bit string and a few Givens rotations along the terms of H.

    Args:
        strings, target: The state to approximate: its configurations as integers, and its amplitude
            on each.

    Returns:
        The approximation, and its squared overlap with that state.
    """
    space, first = _Space(strings), int(np.abs(target).round(9).argmax())
    start = np.eye(1, len(strings), first, dtype=complex)[0]
    target = target * complex(abs(target[first]) / target[first])
    candidates, rotations = _candidates(hamiltonian, strings), list[Rotation]()
    state, weight = start, abs(target[first]) ** 2
    while candidates and len(rotations) < MOST_PER_QUBIT * hamiltonian.num_qubits:
        fitted = [space.best(candidate, state, target) for candidate in candidates]
        overlaps = [np.vdot(target, space.turned(rotation, state)).real for rotation in fitted]
        longer = [*rotations, fitted[int(np.round(overlaps, 9).argmax())]]
        for _ in range(SWEEPS):
            longer, reached = space.run_sweeps(longer, start, target)
        if (gained := abs(np.vdot(target, reached)) ** 2) < weight + LEAST_GAIN:
            break
        rotations, state, weight = longer, reached, gained
    return Rotated(strings[first], rotations, hamiltonian.num_qubits), float(weight)


def _candidates(hamiltonian: Hamiltonian, strings: Sequence[int]) -> list[Rotation]:
    found = set()
    for flip, terms in hamiltonian.flips.items():
        for string in strings if 0 < flip.bit_count() <= 2 else ():
            signs = [(-1) ** (hamiltonian.z[term] & string).bit_count() for term in terms]
            if abs(hamiltonian.amplitudes[terms] @ signs) > ROUNDING * hamiltonian.norm:
                found.add((flip, min(string & flip, ~string & flip)))
    return [Rotation(*masks) for masks in sorted(found)]


class _Space:
    """Vectors on the given strings. What a rotation takes elsewhere counts as lost."""

    def __init__(self, strings: Sequence[int]) -> None:
        self._places = {string: place for place, string in enumerate(strings)}
        self._known: dict[tuple[int, int], tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def _parts(self, rotation: Rotation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which strings a rotation acts on; and the first and second of each pair that it mixes."""
        flip, pattern = key = rotation.flip, rotation.pattern
        if key not in self._known:
            places = self._places
            acted = np.array([(string ^ pattern) & flip in (0, flip) for string in places])
            firsts = [s for s in places if s & flip == pattern and s ^ flip in places]
            pairs = np.array([[places[s], places[s ^ flip]] for s in firsts], int).reshape(-1, 2)
            self._known[key] = acted, pairs[:, 0], pairs[:, 1]
        return self._known[key]

    def turned(self, rotation: Rotation, vector: np.ndarray) -> np.ndarray:
        acted, firsts, seconds = self._parts(rotation)
        result = np.where(acted, rotation.c * vector, vector)
        result[seconds] += rotation.s * vector[firsts]
        result[firsts] -= np.conj(rotation.s) * vector[seconds]
        return result

    def best(self, rotation: Rotation, vector: np.ndarray, target: np.ndarray) -> Rotation:
        """The rotation, with the angles that make Re <target|rotation|vector> largest."""
        acted, firsts, seconds = self._parts(rotation)
        c = np.vdot(target[acted], vector[acted]).real
        s = np.vdot(vector[firsts], target[seconds]) - np.vdot(target[firsts], vector[seconds])
        if not (length := np.hypot(c, abs(s))):
            return rotation
        return replace(rotation, c=c / length, s=s / length)

    def run_sweeps(
        self, rotations: list[Rotation], start: np.ndarray, target: np.ndarray
    ) -> tuple[list[Rotation], np.ndarray]:
        """Optimise each rotation in turn. Return them, and the state that they then give."""
        targets = [target]
        for rotation in rotations[:0:-1]:
            targets.append(self.turned(replace(rotation, s=-rotation.s), targets[-1]))
        better, state = [], start
        for rotation, own in zip(rotations, reversed(targets), strict=True):
            better.append(self.best(rotation, state, own))
            state = self.turned(better[-1], state)
        return better, state
