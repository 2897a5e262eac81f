"""The tests of a search on a device: one for each wanted level, in a state that is made for it."""

from dataclasses import dataclass

import numpy as np
from qiskit import transpile
from qiskit.transpiler import CouplingMap
from scipy import sparse

from qspec.circuits.hadamard import HadamardTest
from qspec.circuits.pairs import SearchTests, SectorTests, hadamard_test_of, left_out_sectors
from qspec.circuits.shallow import shallow
from qspec.core.assembly import Assembly
from qspec.core.matrix_signal import Block
from qspec.problem import bits
from qspec.problem.search import Search
from qspec.problem.states.rotated import rotated_towards
from qspec.problem.tapering import Cuts, cheapest_cuts, kept_qubits, taper_hamiltonian
from qspec.problem.trotter import Trotter
from qspec.trial.frames import Frame, best_frame
from qspec.trial.rough_states import RoughState, rough_states


@dataclass(frozen=True, eq=False)
class LevelTests:
    """The Hadamard tests of a search on a device, each as a block of one trial state.

    Attributes:
        energies: Each level's rough energy, less the constant of H. They only set dt and the shift.
        weights: The weight of each rough state in the state that is prepared for it.
    """

    trials: SearchTests
    energies: np.ndarray
    weights: np.ndarray


def level_tests(search: Search, trotter: Trotter) -> LevelTests:
    """Choose a shallow trial state for each level, and taper qubits away if that saves gates.

    Tapering may lose the reference bit string that lets a test do without an ancilla.
    """
    frame = best_frame(search.hamiltonian, search.sector)
    whole = frame.symmetries.hamiltonian
    states, searched, is_complete = rough_states(search, frame)
    cuts = cheapest_cuts(whole, bits.masks_of(states[0].rows)[0])
    options = [
        [_test(rough, frame, own, trotter) for rough in states]
        for own in ([{}, cuts] if cuts else [{}])
    ]
    chosen = options[0]
    if cuts:
        chosen = min(options, key=lambda tests: sum(_gates(test) for test, _ in tests))
    itself = sparse.csr_array(np.ones((1, 1), complex))
    blocks = [
        SectorTests([test], Assembly((Block(1, rough.labels),), (itself,)))
        for (test, _), rough in zip(chosen, states, strict=True)
    ]
    warnings = () if is_complete else (left_out_sectors(searched),)
    return LevelTests(
        SearchTests(search, whole, frame.axis, blocks, searched, warnings),
        np.array([rough.energy for rough in states]),
        np.array([weight for _, weight in chosen]),
    )


def _test(
    rough: RoughState, frame: Frame, cuts: Cuts, trotter: Trotter
) -> tuple[HadamardTest, float]:
    """The Hadamard test of a shallow state near a rough eigenstate, and the weight they share."""
    whole, keeps_charges = frame.symmetries.hamiltonian, frame.symmetries.conserved.charges.size > 0
    hamiltonian = taper_hamiltonian(whole, cuts, bits.masks_of(rough.rows)[0])
    strings = bits.masks_of(rough.rows[:, kept_qubits(cuts, whole.num_qubits)])
    state, weight = rotated_towards(hamiltonian, strings, rough.amplitudes)
    test = hadamard_test_of(hamiltonian, state, trotter, keeps_charges)
    test.offset = hamiltonian.constant - whole.constant
    return test, weight


def _gates(test: HadamardTest) -> int:
    """The number of two-qubit gates in four steps of a test, on qubits coupled in a row."""
    circuit = shallow(test).circuit(0.3 / (test.problem.hamiltonian.norm or 1), 4, 0.0)
    row = CouplingMap.from_line(max(circuit.num_qubits, 2))
    native = ["cz", "rz", "sx"]
    return transpile(
        circuit, basis_gates=native, coupling_map=row, seed_transpiler=0
    ).num_nonlocal_gates()
