"""The tests of a search on many qubits, by Aer, gate by gate. It takes any evolution."""

from collections.abc import Iterator

import numpy as np
from qiskit import QuantumCircuit

from qspec.quantum.simulators.amplitudes import AmplitudeEngine

SECONDS_PER_GATE, SECONDS_PER_AMPLITUDE = 2e-5, 1.5e-9


class GateEngine(AmplitudeEngine):
    """Simulates a search's tests gate by gate on Aer, evolving each ket once, with no ancilla."""

    def seconds(self, count: int) -> float:
        gates = count * len(self.sources) * self.test.rotations_per_step * (1 + self.test.symmetric)
        return gates * (SECONDS_PER_GATE + SECONDS_PER_AMPLITUDE * 2**self.test.ancilla)

    def evolved(self, step: float, counts: list[int]) -> Iterator[np.ndarray]:
        states = self.vectors[:, self.sources].toarray()
        for done, count in zip([0, *counts], counts, strict=False):
            halves = (count - done) * (1 + self.test.symmetric)
            gates = self.test.evolution(step, 0, halves, bare=True)
            states = np.column_stack([self._after(state, gates) for state in states.T])
            yield states

    def _after(self, state: np.ndarray, gates: QuantumCircuit) -> np.ndarray:
        circuit = QuantumCircuit(gates.num_qubits)
        circuit.set_statevector(state / np.linalg.norm(state))
        circuit.compose(gates, inplace=True)
        circuit.global_phase = 0
        circuit.save_statevector()
        phase = np.exp(1j * float(gates.global_phase))
        return phase * np.asarray(self.simulate(circuit).data.statevector)
