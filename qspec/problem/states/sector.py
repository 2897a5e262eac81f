"""A sum of product states, cut down to one sector of the conserved parities and charges.

The configurations of a sector are the paths through a layered graph. A node after qubit q stands
for what the qubits up to q add to each conserved quantity, and its two edges read the next qubit.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from scipy.special import softmax

from qspec.core import checks
from qspec.core.errors import TooLargeError
from qspec.problem.states.base import LOG_ZERO, State, log_of_sum, logarithm
from qspec.problem.states.mps import MatrixProduct
from qspec.problem.states.product import Product
from qspec.problem.symmetries import ConservedQuantities


class InSector(State):
    """A sum of product states, projected on one symmetry sector and normalised.

    Args:
        parts: The product states.
        conserved: The products and sums of Z's that H conserves.
        member: Any bit string of the sector.
        max_nodes: The projection is stored as a matrix product. This limits its bond dimension.

    Raises:
        TooLargeError: The projection needs a larger bond dimension, as it may on a wide lattice.
    """

    _stored_as = "InSector"

    def __init__(
        self,
        parts: Sequence[Product],
        conserved: ConservedQuantities,
        member: np.ndarray,
        name: str,
        max_nodes: int,
    ) -> None:
        super().__init__(member.size, name)
        self._parts, self._conserved = list(parts), conserved
        self._values = conserved.values(member[None])[0]
        self._edges = _graph(conserved, self._values, max_nodes)
        self._remaining = [self._masses(np.abs(part.qubits) ** 2) for part in parts]
        overlaps = [self._masses(a.qubits.conj() * b.qubits)[0][0] for a in parts for b in parts]
        self._log_norm = float(log_of_sum(np.array(overlaps)).real) / 2

    def circuit(self) -> QuantumCircuit:
        return self._matrix_product.circuit()

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws from one part at a time, and accepts as often as the parts' interference allows."""
        shares = softmax([masses[0][0].real for masses in self._remaining])
        kept = np.zeros((0, self.num_qubits), np.uint8)
        while len(kept) < count:
            sizes = rng.multinomial(count, shares)
            drawn = np.vstack([self._walk(part, size, rng) for part, size in enumerate(sizes)])
            drawn = rng.permutation(drawn)
            logs = np.array([part.log_amplitudes(drawn) for part in self._parts])
            terms = np.exp(logs - logs.real.max(axis=0))
            ceiling = len(terms) * (np.abs(terms) ** 2).sum(axis=0)
            accepted = rng.random(count) * ceiling <= np.abs(terms.sum(axis=0)) ** 2
            kept = np.vstack([kept, drawn[accepted]])
        return kept[:count]

    def log_amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        logs = np.array([part.log_amplitudes(configurations) for part in self._parts])
        inside = (self._conserved.values(configurations) == self._values).all(axis=1)
        return np.where(inside, log_of_sum(logs) - self._log_norm, LOG_ZERO)

    def _masses(self, factors: np.ndarray) -> list[np.ndarray]:
        """For each node, log Σ over the paths from it to the end of Π factors[q, x_q]."""
        layers = [np.zeros(1, complex)]
        for edges, logs in zip(self._edges[::-1], logarithm(factors)[::-1], strict=True):
            branches = np.append(layers[-1], LOG_ZERO)[edges] + logs
            layers.append(log_of_sum(branches.T))
        return layers[::-1]

    def _walk(self, part: int, count: int, rng: np.random.Generator) -> np.ndarray:
        result, nodes = np.empty((count, self.num_qubits), np.uint8), np.zeros(count, int)
        ones = logarithm(np.abs(self._parts[part].qubits[:, 1]) ** 2)
        masses = self._remaining[part]
        for qubit, edges in enumerate(self._edges):
            through = ones[qubit] + np.append(masses[qubit + 1].real, LOG_ZERO)[edges[nodes, 1]]
            result[:, qubit] = rng.random(count) < np.exp(through - masses[qubit].real[nodes])
            nodes = edges[nodes, result[:, qubit]]
        return result

    @cached_property
    def _matrix_product(self) -> MatrixProduct:
        count, widths = len(self._parts), [*map(len, self._edges), 1]
        checks.require_memory(
            100 * count**2 * sum(width**2 for width in widths),
            "The circuit of the automatic state",
            "Choose a state yourself.",
        )
        tensors = []
        for qubit, edges in enumerate(self._edges):
            links = edges[:, :, None] == np.arange(widths[qubit + 1])
            site = np.array([part.qubits[qubit] for part in self._parts])
            tensor = np.einsum("asb,ks,kl->kaslb", links, site, np.eye(count))
            tensors.append(tensor.reshape(count * len(edges), 2, -1))
        tensors[0] = tensors[0].sum(axis=0, keepdims=True)
        tensors[-1] = tensors[-1].sum(axis=2, keepdims=True)
        return MatrixProduct(tensors)

    def _content(self) -> list[Any]:
        quantities = [self._conserved.parities, self._conserved.charges, self._values]
        return [*(part.qubits for part in self._parts), *quantities]


def _graph(conserved: ConservedQuantities, values: np.ndarray, max_nodes: int) -> list[np.ndarray]:
    """For each qubit, the node that each (node, bit) leads to; -1 if that leaves the sector."""
    rows = np.vstack([conserved.parities, conserved.charges])
    is_parity = np.arange(len(rows)) < len(conserved.parities)
    # The least and the most that the qubits still to come can add.
    least, most = np.minimum(rows, 0).sum(axis=1), np.maximum(rows, 0).sum(axis=1)
    missing, graph = values[None], []
    for column in rows.T:
        least, most = least - np.minimum(column, 0), most - np.maximum(column, 0)
        after = np.stack([missing, missing - column], axis=1).reshape(-1, len(rows))
        after[:, is_parity] %= 2
        possible = ((least <= after) & (after <= most)).all(axis=1)
        missing, places = np.unique(after[possible], axis=0, return_inverse=True)
        if len(missing) > max_nodes:
            raise TooLargeError("Too many conserved quantities overlap.")
        edges = np.full(len(after), -1)
        edges[possible] = places.ravel()
        graph.append(edges.reshape(-1, 2))
    return graph
