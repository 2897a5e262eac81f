"""A payload on Aer, with Aer's own model of the device."""

import numpy as np
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, thermal_relaxation_error


def spins_by_aer(circuit, backend, method, shots):
    """<Z> before each bit is read, with the axes (bit, shot). No backend gives no noise."""
    noisy, measured, model = circuit.copy_empty_like(), {}, None
    for gate in circuit.data:
        qubit = circuit.find_bit(gate.qubits[0]).index
        if gate.name == "measure":
            measured[circuit.find_bit(gate.clbits[0]).index] = qubit
        elif gate.name != "delay":
            noisy.append(gate)
        elif backend:
            times, seconds = backend.target.qubit_properties[qubit], gate.params[0] * backend.dt
            decay = thermal_relaxation_error(times.t1, min(times.t2, 2 * times.t1), seconds)
            noisy.append(decay, [qubit])
    for bit, qubit in measured.items():
        noisy.save_probabilities([qubit], f"z{bit}", pershot=True)
    if backend:
        model = NoiseModel.from_backend(backend, readout_error=False)
        model._custom_noise_passes = []  # Waits have their decay already.
    simulator = AerSimulator(method=method, noise_model=model, seed_simulator=1)
    data = simulator.run(noisy, shots=shots).result().data()
    return np.array([data[f"z{bit}"] for bit in sorted(measured)]) @ [1, -1]
