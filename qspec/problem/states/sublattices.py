"""The Néel state of whatever lattice the terms of H describe."""

import numpy as np
import rustworkx

from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.states.base import State
from qspec.problem.states.product import Product


def neel_of(hamiltonian: Hamiltonian) -> State:
    """The Néel state of H: opposite spins across every two-qubit term, with qubit 0 in |1>.

    On a loop of odd length that cannot be, and the bond whose qubits are furthest apart in number
    gives way. So a ring alternates along its qubits, and a rectangle is a chequerboard.
    """
    graph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(hamiltonian.num_qubits))
    for term in range(len(hamiltonian)):
        if len(pair := hamiltonian.support([term])) == 2:
            graph.add_edge(pair[0], pair[1], pair[1] - pair[0])
    forest = rustworkx.minimum_spanning_tree(graph, float)
    colours = rustworkx.two_color(forest)
    assert colours is not None  # A forest has no loop.
    ones = np.zeros(hamiltonian.num_qubits, int)
    for piece in rustworkx.connected_components(forest):
        first = min(piece)
        for qubit in piece:
            ones[qubit] = (1 + first + colours[first] + colours[qubit]) % 2
    return Product(np.eye(2)[ones], "neel")
