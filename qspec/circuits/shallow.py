"""Hadamard tests for a device: no qubit is routed to all the others, and every qubit is read.

Both forms put their phase on a single qubit at the start, and measure Re[exp(i phase) g].
"""

from collections.abc import Collection
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
import rustworkx
from qiskit import QuantumCircuit

from qspec.circuits.hadamard import HadamardTest
from qspec.circuits.preparation import bits_of
from qspec.core.reading import Reading
from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian
from qspec.problem.states.base import State
from qspec.problem.states.rotated import Rotated


class ShallowTest(Protocol):
    """The interface of a Hadamard test whose circuits are built for a device's sparse couplings.

    Its circuits measure every qubit, and put the result of qubit q in bit q.

    Attributes:
        reading: The rule that turns those bits into the outcome ±1, or discards the shot.
    """

    reading: Reading

    def circuit(self, step: float, count: int, phase: Any) -> QuantumCircuit:
        """The circuit of `count` Trotter steps of length `step`, which gives Re[exp(i phase) g].

        Here g is the test's overlap, and `phase` is a number or a Qiskit parameter.
        """


def shallow(test: HadamardTest) -> ShallowTest:
    """Rebuild a Hadamard test so that it needs few gates on a device.

    Usually the ancilla is kept. It is dropped if that saves controlled gates in every Trotter step,
    and the string of all 0s or all 1s is an eigenstate. The circuit then measures the phase of the
    test's state against that string, by evolving a superposition of the two.

    Returns:
        An object that builds the circuit for any time, and turns its measured bits into ±1.
    """
    state = _as_rotated(test.ket) if test.bra is test.ket else None
    if state is None or test.reverses_all or test.basis:
        return WithAncilla(test)
    ends = {0, 2**state.num_qubits - 1} - {state.string}
    usable = [end for end in ends if state.keeps(end) and _is_eigenstate(test, end)]
    if not usable:
        return WithAncilla(test)
    nearest = min(usable, key=lambda end: ((end ^ state.string).bit_count(), end))
    return AgainstReference(test, state, nearest)


class WithAncilla:
    """Builds a Hadamard test for a device, in which the ancilla need not couple to every qubit.

    To save controlled gates, the ancilla applies a Pauli string K before and after the evolution,
    which reverses time for the terms of H that anticommute with K. Here gates along the bonds of H
    turn the first K into an X on one qubit, so that one CX from the ancilla applies it. The second
    K is measured instead of applied, unless the test also measures operators.
    """

    def __init__(self, test: HadamardTest) -> None:
        self.test, ancilla = test, test.ancilla
        self.reading = Reading((*test.reversal, ancilla), _conserved_parities(test))
        self._reversal = QuantumCircuit(ancilla + 1)
        self._to_z = QuantumCircuit(ancilla + 1)
        for qubit, letter in (test.reversal | {ancilla: "X"}).items():
            if letter == "Y":
                self._to_z.sdg(qubit)
            if letter != "Z":
                self._to_z.h(qubit)
        if test.reversal:
            graph = neighbours(test.hamiltonian)
            root = min(test.reversal, key=graph.degree)  # With the ancilla, a chain stays a chain.
            gather = QuantumCircuit(ancilla + 1)
            gather.compose(self._to_z, inplace=True)
            gather.h([*test.reversal, ancilla])
            gather.compose(spreading(graph, root, test.reversal).inverse(), inplace=True)
            self._reversal.compose(gather, inplace=True)
            self._reversal.cx(ancilla, root)
            self._reversal.compose(gather.inverse(), inplace=True)
        self._closing = self._to_z
        if test.basis:
            self.reading, self._closing = Reading((ancilla,)), self._reversal.copy()
            self._closing.h(ancilla)
            test.basis.append_rotations(self._closing)

    def circuit(self, step: float, count: int, phase: Any) -> QuantumCircuit:
        test = self.test
        opening = test.opening(reverse=False)
        opening.rz(phase - test.offset * step * count, test.ancilla)
        opening.compose(self._reversal, inplace=True)
        return _measured(opening, test.whole_evolution(step, count), self._closing)


class AgainstReference:
    """Builds circuits that measure <Φ|exp(-iHt)|Φ> with no ancilla and no controlled evolution.

    They evolve a superposition of Φ and a reference bit string r, such as the vacuum. The string is
    an eigenstate of known energy, so its interference with Φ gives the overlap. At the end the
    preparation is undone, and a shot that is in neither Φ nor r is discarded.
    """

    def __init__(self, test: HadamardTest, state: Rotated, reference: int) -> None:
        hamiltonian, n = test.hamiltonian, state.num_qubits
        graph, differing = neighbours(hamiltonian), bits.members(state.string ^ reference)
        distances = rustworkx.distance_matrix(graph)[np.ix_(differing, differing)]
        self.test, self._root = test, differing[int(distances.max(axis=1).argmin())]
        self._preparation = spreading(graph, self._root, differing)
        for qubit in bits.members(reference):
            self._preparation.x(qubit)
        self._preparation.compose(state.rotating(), inplace=True)
        self._energy = _elements(test, range(len(hamiltonian)), reference).get(0, 0).real
        others = [qubit for qubit in range(n) if qubit != self._root]
        self.reading = Reading((self._root,), tuple(((qubit,), 0) for qubit in others))

    def circuit(self, step: float, count: int, phase: Any) -> QuantumCircuit:
        test = self.test
        opening = QuantumCircuit(test.ancilla)
        opening.h(self._root)
        opening.rz(phase - (test.offset + self._energy) * step * count, self._root)
        opening.compose(self._preparation, inplace=True)
        closing = self._preparation.inverse()
        closing.h(self._root)
        return _measured(opening, test.bare_steps(step, count), closing)


def _measured(*pieces: QuantumCircuit) -> QuantumCircuit:
    """Join and measure the pieces. Barriers keep the noise of both ends the same at every time."""
    size = pieces[0].num_qubits
    circuit = QuantumCircuit(size, size)
    for piece in pieces:
        circuit.compose(piece, inplace=True)
        circuit.barrier()
    circuit.measure(range(size), range(size))
    return circuit


def _as_rotated(state: State) -> Rotated | None:
    if isinstance(state, Rotated):
        return state
    row = bits_of(state)
    return None if row is None else Rotated(bits.masks_of(row[None])[0], [], row.size)


def _elements(test: HadamardTest, terms: Any, string: int) -> dict[int, complex]:
    """<string ⊕ flip|Σ terms|string>, by the flip."""
    hamiltonian, sums = test.hamiltonian, dict[int, complex]()
    for term in terms:
        sign = (-1) ** (hamiltonian.z[term] & string).bit_count()
        flip = hamiltonian.x[term]
        sums[flip] = sums.get(flip, 0) + sign * hamiltonian.amplitudes[term]
    return sums


def _is_eigenstate(test: HadamardTest, string: int) -> bool:
    """Whether no layer of the formula takes this string to another."""
    floor = ROUNDING * test.hamiltonian.norm
    return all(
        abs(element) <= floor
        for layer in test.layers
        for flip, element in _elements(test, sum(layer, []), string).items()
        if flip
    )


def _conserved_parities(test: HadamardTest) -> tuple[tuple[tuple[int, ...], int], ...]:
    """The conserved products of Z's that are known in both states, and can be read along with K."""
    bra, ket = _as_rotated(test.bra), _as_rotated(test.ket)
    if bra is None or ket is None:
        return ()
    turned = [1 << qubit for qubit, letter in test.reversal.items() if letter != "Z"]
    changes = [*test.hamiltonian.flips, *turned, bra.string ^ ket.string]
    products = bits.null_space(changes, test.ancilla)
    return tuple((tuple(bits.members(p)), (p & ket.string).bit_count() % 2) for p in products)


def neighbours(hamiltonian: Hamiltonian) -> rustworkx.PyGraph:
    """A connected graph of the qubits, in which those of each term of H are joined in a chain."""
    graph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(hamiltonian.num_qubits))
    for term in range(len(hamiltonian)):
        graph.add_edges_from_no_data(list(pairwise(hamiltonian.support([term]))))
    parts = sorted(map(sorted, rustworkx.connected_components(graph)))
    graph.add_edges_from_no_data([(left[-1], right[0]) for left, right in pairwise(parts)])
    return graph


def spreading(graph: rustworkx.PyGraph, root: int, qubits: Collection[int]) -> QuantumCircuit:
    """A circuit of CX gates that copies the bit of the qubit `root` onto all of `qubits`.

    If the other qubits start in |0>, a `root` in |+> becomes a GHZ state of `qubits`. The gates
    follow the edges of `graph`. `root` must be one of `qubits`.
    """
    paths = rustworkx.dijkstra_shortest_paths(graph, root)
    ends = sorted(set(qubits) - {root})
    links = {(depth, *link) for end in ends for depth, link in enumerate(pairwise(paths[end]))}
    circuit = QuantumCircuit(graph.num_nodes())
    for _, parent, child in sorted(links):
        circuit.cx(parent, child)
    # A qubit that only passed the flip on is flipped back by one of its children.
    passing = {parent: child for _, parent, child in sorted(links) if parent not in qubits}
    for parent, child in passing.items():
        circuit.cx(child, parent)
    return circuit
