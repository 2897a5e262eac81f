"""Running gates on a matrix product state, by time-evolving block decimation.

The tensors stay right-canonical, and each bond keeps its Schmidt values. So a gate changes only the
sites that it spans (Vidal, Phys. Rev. Lett. 93, 040502, 2004; Hastings, J. Math. Phys. 50, 095207,
2009). Each bond that a gate spans must be truncated anew, so neighbouring gates are joined first.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

WINDOW = 4
"""The most neighbouring sites on which gates are joined. A longer gate is done with swaps."""
_SWAP = np.eye(4)[[0, 2, 1, 3]]


@dataclass(frozen=True, eq=False)
class ChainGate:
    """A unitary on consecutive sites, of which the first is the highest bit of its index."""

    first: int
    matrix: np.ndarray

    @property
    def sites(self) -> range:
        """The sites that the gate spans."""
        return range(self.first, self.first + len(self.matrix).bit_length() - 1)

    def widened(self, sites: range) -> np.ndarray:
        """The gate's matrix on a longer stretch of sites."""
        before, after = 2 ** (self.first - sites.start), 2 ** (sites.stop - self.sites.stop)
        return np.kron(np.eye(before), np.kron(self.matrix, np.eye(after)))


@dataclass(frozen=True)
class Truncation:
    """The largest bond dimension, and the weight below which a Schmidt state is dropped."""

    bond: int
    negligible: float


@dataclass(frozen=True, eq=False)
class ChainState:
    """A normalised matrix product state.

    Attributes:
        tensors: One for each site, right-canonical, with the axes (left bond, bit, right bond).
        schmidt: The Schmidt values of the bond to the left of each site.
    """

    tensors: list[np.ndarray]
    schmidt: list[np.ndarray]

    @classmethod
    def zeros(cls, sites: int) -> "ChainState":
        """The state |0…0>."""
        return cls([np.eye(2, 1, dtype=complex)[None]] * sites, [np.ones(1)] * sites)

    def after(self, gates: Iterable[ChainGate], truncation: Truncation) -> "ChainState":
        """The state that these gates make of this one."""
        tensors, schmidt = list(self.tensors), list(self.schmidt)
        for gate in gates:
            first, *others = gate.sites
            whole, left = tensors[first], len(tensors[first])
            for site in others:
                whole = whole.reshape(-1, len(tensors[site])) @ _wide(tensors[site])
            whole = gate.matrix @ whole.reshape(left, len(gate.matrix), -1)
            for site in reversed(others):
                rows = whole.reshape(left, -1, 2 * whole.shape[2])
                weighted = (schmidt[first][:, None, None] * rows).reshape(-1, rows.shape[2])
                weights, vectors = np.linalg.eigh(weighted.conj().T @ weighted)
                count = min(int(np.sum(weights > truncation.negligible)), truncation.bond)
                basis, kept = vectors[:, -count:], weights[-count:]
                tensors[site] = basis.conj().T.reshape(count, 2, -1)
                schmidt[site] = np.sqrt(kept / kept.sum())
                whole = (rows.reshape(len(weighted), -1) @ basis).reshape(left, -1, count)
                whole /= np.sqrt(kept.sum())
            tensors[first] = whole
        return ChainState(tensors, schmidt)

    def conjugate(self) -> "ChainState":
        """The state with the complex conjugates of these amplitudes."""
        return ChainState([tensor.conj() for tensor in self.tensors], self.schmidt)

    def overlap(self, ket: "ChainState") -> complex:
        """The overlap <this|ket>."""
        edge = np.ones((1, 1), complex)
        for own, other in zip(self.tensors, ket.tensors, strict=True):
            half = (edge @ _wide(other)).reshape(-1, other.shape[2])
            edge = own.reshape(-1, own.shape[2]).conj().T @ half
        return complex(edge[0, 0])


def gates_of(circuit: QuantumCircuit, sites: np.ndarray) -> list[ChainGate]:
    """The gates of a circuit on a chain, joined where they are close, with its global phase.

    Args:
        sites: The site of the chain that holds each qubit.
    """
    gates = [ChainGate(0, np.exp(1j * float(circuit.global_phase)) * np.eye(2))]
    for instruction in circuit.data:
        own = [int(sites[circuit.find_bit(qubit).index]) for qubit in instruction.qubits]
        gates += _on_neighbours(Operator(instruction.operation).data, own[::-1])
    return join_gates(gates)


def join_gates(gates: Iterable[ChainGate]) -> list[ChainGate]:
    """The same product in fewer gates. Each joins the last before it, if both fit in a window."""
    joined: list[ChainGate] = []
    latest: dict[int, int] = {}
    for gate in gates:
        index, place = max(latest.get(site, -1) for site in gate.sites), len(joined)
        if index >= 0:
            earlier = joined[index]
            both = range(min(gate.first, earlier.first), max(gate.sites.stop, earlier.sites.stop))
            if len(both) <= max(WINDOW, len(earlier.sites)):
                place = index
                joined[place] = ChainGate(both.start, gate.widened(both) @ earlier.widened(both))
        if place == len(joined):
            joined.append(gate)
        latest |= dict.fromkeys(gate.sites, place)
    return joined


def _on_neighbours(matrix: np.ndarray, sites: list[int]) -> Iterator[ChainGate]:
    """A gate on any sites, of which the first is the highest bit, as gates on consecutive ones."""
    ordered, swaps = sorted(sites), []
    if ordered[-1] - ordered[0] >= max(WINDOW, len(sites)):
        for rank, site in enumerate(ordered):
            swaps += [ChainGate(at - 1, _SWAP) for at in range(site, ordered[0] + rank, -1)]
        sites = [ordered[0] + ordered.index(site) for site in sites]
    span = range(min(sites), max(sites) + 1)
    idle = [site for site in span if site not in sites]
    order = np.argsort([*sites, *idle])
    whole = np.kron(matrix, np.eye(2 ** len(idle))).reshape([2] * 2 * len(span))
    whole = whole.transpose([*order, *(order + len(span))]).reshape(2 ** len(span), -1)
    yield from [*swaps, ChainGate(span.start, whole), *swaps[::-1]]


def _wide(tensor: np.ndarray) -> np.ndarray:
    return tensor.reshape(len(tensor), -1)
