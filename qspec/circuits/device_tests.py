"""The tests of a search on a device: one for each wanted level, in a state that is made for it."""

import numpy as np
from qiskit import transpile
from qiskit.transpiler import CouplingMap

from qspec.circuits.hadamard import HadamardTest
from qspec.circuits.own_steps import hadamard_test_for
from qspec.circuits.pairs import BlockStates, TrialTests, left_out_sectors, pairs_among
from qspec.circuits.shallow import shallow
from qspec.core.matrix_signal import Block
from qspec.problem import bits
from qspec.problem.search import Search
from qspec.problem.states.rotated import rotated_towards
from qspec.problem.tapering import Cuts, cheapest_cuts, kept_qubits, taper_hamiltonian
from qspec.problem.trotter import Trotter
from qspec.trial.frames import Frame, best_frame
from qspec.trial.rough_states import RoughState, rough_states


def tests_of_shallow_states(search: Search, trotter: Trotter) -> tuple[TrialTests, np.ndarray]:
    """The Hadamard tests of a search on a device: one for each wanted level.

    Each tests a rough approximation to a state of that level, which a shallow circuit prepares.
    Qubits whose values follow from conserved parities are removed, if that saves gates.

    Returns:
        The tests, and a classical estimate of the energy of each test's level.
    """
    frame = best_frame(search.hamiltonian, search.sector)
    whole = frame.symmetries.hamiltonian
    states, searched, is_complete = rough_states(search, frame)
    cuts = cheapest_cuts(whole, bits.masks_of(states[0].rows)[0])
    chosen = [_test(rough, frame, {}, trotter) for rough in states]
    tapered = [_test(rough, frame, cuts, trotter) for rough in states] if cuts else []
    # Tapering can cost gates, by losing the reference string that replaces the ancilla.
    if tapered and _gates(tapered) < _gates(chosen):
        chosen = tapered
    else:
        cuts = {}
    sectors = []
    for (test, _), rough in zip(chosen, states, strict=True):
        source = BlockStates(test, [test.ket], np.eye(1), rough.sector, cuts)
        sectors.append(pairs_among([(Block(1, rough.labels), source)], [], False))
    warnings = () if is_complete else (left_out_sectors(searched),)
    least_weight = min(weight for _, weight in chosen)
    trials = TrialTests(search, whole, frame.axis, sectors, searched, warnings, least_weight)
    return trials, np.array([rough.energy for rough in states])


def _test(
    rough: RoughState, frame: Frame, cuts: Cuts, trotter: Trotter
) -> tuple[HadamardTest, float]:
    """The Hadamard test of a shallow state near a rough eigenstate, and the weight they share."""
    whole, keeps_charges = frame.symmetries.hamiltonian, frame.symmetries.conserved.charges.size > 0
    hamiltonian = taper_hamiltonian(whole, cuts, bits.masks_of(rough.rows)[0])
    strings = bits.masks_of(rough.rows[:, kept_qubits(cuts, whole.num_qubits)])
    state, weight = rotated_towards(hamiltonian, strings, rough.amplitudes)
    test = hadamard_test_for(hamiltonian, state, trotter, keeps_charges)
    test.offset = hamiltonian.constant - whole.constant
    return test, weight


def _gates(tests: list[tuple[HadamardTest, float]]) -> int:
    """The number of two-qubit gates in four steps of each test, on qubits coupled in a row."""
    total, native = 0, ["cz", "rz", "sx"]
    for test, _ in tests:
        circuit = shallow(test).circuit(0.3 / (test.hamiltonian.norm or 1), 4, 0.0)
        row = CouplingMap.from_line(max(circuit.num_qubits, 2))
        routed = transpile(circuit, basis_gates=native, coupling_map=row, seed_transpiler=0)
        total += routed.num_nonlocal_gates()
    return total
