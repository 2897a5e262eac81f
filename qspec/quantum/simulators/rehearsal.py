"""Fake devices: the circuits as they would be sent, under the calibrated noise."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from qspec.circuits.timing import ScheduledCircuit
from qspec.core import budget, progress
from qspec.core.errors import TooLargeError
from qspec.core.reading import Outcomes
from qspec.quantum.devices.compiling import (
    TURNS,
    CompiledCircuits,
    Device,
    compile_experiment,
    join_opposite_phases,
)
from qspec.quantum.experiment import Counts, Tests
from qspec.quantum.simulators.device_noise import DeviceNoise
from qspec.quantum.simulators.samplers import MAX_CHOSEN_SHOTS

MAX_QUBITS = 17
"""The most qubits that a fake device simulates: sixteen and an ancilla."""
SECONDS_PER_AMPLITUDE = 2e-10
"""The seconds to simulate one two-qubit gate on one amplitude of one shot."""


class RehearsalEngine:
    """Simulates a device's qubits in use, with the errors of their gates, waits and readings.

    Args:
        coherent_seed: Adds coherent errors, which are drawn from it.
    """

    adaptive = False

    def __init__(self, device: Device, threads: int, coherent_seed: int | None = None) -> None:
        self.device, self.threads = device, threads
        self.noise = DeviceNoise(device.backend, coherent_seed)

    def affordable(self, experiment: Tests) -> bool:
        return experiment.shots <= MAX_CHOSEN_SHOTS

    def measure(self, experiment: Tests, rng: np.random.Generator) -> Counts:
        return self.counts(compile_experiment(experiment, self.device), experiment.times.size, rng)

    def counts(self, work: CompiledCircuits, points: int, rng: np.random.Generator) -> Counts:
        """The simulated counts of an experiment of `points` times that is compiled already."""
        pairs = zip(work.readings, self.outcomes(work.timed, work.shots, rng), strict=True)
        tallies = np.array(
            [list(map(reading.count_signs, outcomes)) for reading, outcomes in pairs]
        )
        counts = join_opposite_phases(tallies, points, work.exposures)
        return replace(counts, record=work.record, warnings=work.warnings)

    def seconds(self, circuits: Sequence[ScheduledCircuit], shots: int) -> float:
        """A forecast of the time that `outcomes` takes."""
        work = sum(
            2 ** len(c.qubits) * sum(len(i.qubits) - 1 for i in c.instructions) for c in circuits
        )
        return TURNS.size * shots * work * SECONDS_PER_AMPLITUDE / self.threads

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
    """Refuse more qubits than can be simulated."""
    if qubits > MAX_QUBITS:
        raise TooLargeError(
            f"A fake device simulates at most {MAX_QUBITS} qubits, and this needs {qubits}. "
            "`plan --backend` forecasts the surviving signal for any number."
        )
