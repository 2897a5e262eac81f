"""Fake devices: the circuits as they would be sent, under the calibrated noise."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from qspec.circuits.bases import Basis
from qspec.circuits.timing import ScheduledCircuit
from qspec.core import budget, progress
from qspec.core.errors import TooLargeError
from qspec.core.reading import Outcomes
from qspec.problem import bits
from qspec.quantum.counts import Counts
from qspec.quantum.devices.compiling import (
    PHASES,
    CompiledCircuits,
    Device,
    compile_experiment,
    join_opposite_phases,
)
from qspec.quantum.experiment import Experiment
from qspec.quantum.simulators.device_noise import DeviceNoise
from qspec.quantum.simulators.samplers import MAX_CHOSEN_SHOTS

MAX_QUBITS = 17
"""The most qubits that a fake device simulates: sixteen and an ancilla."""
SECONDS_PER_AMPLITUDE = 2e-10
"""The seconds to simulate one two-qubit gate on one amplitude of one shot."""


class RehearsalEngine:
    """The engine for a fake device: it simulates the noise of the gates, waits and readout.

    Args:
        coherent_seed: If given, coherent errors are added, which are drawn from this seed.
    """

    adaptive = False

    def __init__(self, device: Device, threads: int, coherent_seed: int | None = None) -> None:
        self.device, self.threads = device, threads
        self.noise = DeviceNoise(device.backend, coherent_seed)

    def forecast(self, experiment: Experiment) -> float:
        return 0.0 if experiment.shots <= MAX_CHOSEN_SHOTS else math.inf

    def measure(self, experiment: Experiment, rng: np.random.Generator) -> Counts:
        return self.counts(experiment, compile_experiment(experiment, self.device), rng)

    def counts(
        self, experiment: Experiment, work: CompiledCircuits, rng: np.random.Generator
    ) -> Counts:
        """The simulated counts of an experiment, given its compiled circuits `work`."""
        outcomes, points = self.outcomes(work.timed, work.shots, rng), experiment.times.size
        pairs = zip(work.readings, outcomes, strict=True)
        tallies = np.array([list(map(reading.count_signs, own)) for reading, own in pairs])
        counts = join_opposite_phases(tallies, points, work.exposures)
        counts = replace(counts, record=work.record, warnings=work.warnings)
        bases = [test.basis for test, _ in experiment.rows for _ in range(points) if test.basis]
        if not bases:
            return counts
        products = np.array(list(map(self._products, bases, work.timed, outcomes)))
        joined = products[:, :2] - products[:, 2:]
        return replace(counts, products=joined.reshape(*experiment.shape, -1))

    def _products(
        self, basis: Basis, circuit: ScheduledCircuit, outcomes: list[Outcomes]
    ) -> list[np.ndarray]:
        """A circuit's `Counts.products` at each phase, less the calibrated errors of readout."""
        read = sorted((bit, q) for name, (q, *_), bit in circuit.instructions if name == "measure")
        contrasts = np.array([1 - sum(self.noise.misreading(qubit)) for _, qubit in read[:-1]])
        products = []
        for own in outcomes:
            rows = bits.rows_of((int(string, 2) for string in own), circuit.num_bits)
            products.append(basis.tally(rows, np.array(list(own.values())), contrasts)[1])
        return products

    def seconds(self, circuits: Sequence[ScheduledCircuit], shots: int) -> float:
        """The forecast seconds to simulate these circuits, with `shots` shots at each phase."""
        work = sum(
            2 ** len(c.qubits) * sum(len(i.qubits) - 1 for i in c.instructions) for c in circuits
        )
        return PHASES.size * shots * work * SECONDS_PER_AMPLITUDE / self.threads

    def outcomes(
        self, circuits: Sequence[ScheduledCircuit], shots: int, rng: np.random.Generator
    ) -> list[list[Outcomes]]:
        """The bit-string counts of each circuit at each of its phases, from about `shots` shots."""
        from qspec.quantum.simulators.trajectories import outcomes_of  # Numba is slow to load.

        require_rehearsable(max(len(circuit.qubits) for circuit in circuits))
        seconds = self.seconds(circuits, shots)
        budget.announce(seconds, "This rehearsal", "Take fewer shots.", limit=budget.DAY)
        twirls = self.device.twirls

        def run(circuit: ScheduledCircuit, own: np.random.Generator) -> list[Outcomes]:
            angles = circuit.template.angles(twirls, own)
            return outcomes_of(circuit, angles, shots // twirls, self.noise, own)

        pool, found = ThreadPoolExecutor(self.threads), []
        try:
            for outcomes in pool.map(run, circuits, rng.spawn(len(circuits))):
                found.append(outcomes)
                progress.report("Rehearsing", len(found) / len(circuits))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return found


def require_rehearsable(qubits: int) -> None:
    """Raise `TooLargeError` if a fake device cannot simulate Hadamard tests on so many qubits."""
    if qubits > MAX_QUBITS:
        raise TooLargeError(
            f"A fake device simulates at most {MAX_QUBITS} qubits, and this needs {qubits}. "
            "`plan --backend` forecasts the surviving signal for any number."
        )
