"""Noiseless simulation in one pass.

With one step size, the circuit for each time extends that for the time before. So Aer runs the
longest once, and the ancilla is read along the way without being measured. Binomial draws from
those probabilities have the same distribution as the shots of separate circuits.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator

from qspec.circuits.hadamard import HadamardTest
from qspec.core import budget, progress
from qspec.core.blas import single_threaded
from qspec.core.errors import RunError
from qspec.problem.trotter import runs
from qspec.quantum.experiment import Counts, Tests

SECONDS_PER_READING = 1e-4
COMMON_GATES = {"cx", "cy", "cz", "h", "p", "rx", "ry", "rz", "s", "sdg", "sx", "u", "x", "y", "z"}


class OnePass(ABC):
    """An engine that knows the exact probabilities. It remembers them as the record grows."""

    adaptive = True
    name: str
    chosen_seconds = 30
    """The forecast run time beyond which qspec does not lengthen a record of its own accord."""

    def __init__(self, test: HadamardTest, simulator: AerSimulator) -> None:
        self.test, self.simulator = test, simulator
        self._known: dict[tuple[float, int], complex | np.ndarray] = {}

    @abstractmethod
    def overlaps(self, step: float, counts: list[int]) -> Iterator[complex | np.ndarray]:
        """<bra|U^count|ket> for each of the ascending counts, and for each test if several."""

    @abstractmethod
    def seconds(self, count: int) -> float:
        """A rough forecast of the seconds that `count` steps take, which depends on no clock."""

    def record(self) -> dict[str, Any]:
        """Entries for the record of the signal."""
        return {"backend": self.name}

    def truncation_errors(self, experiment: Tests) -> np.ndarray:
        """How far the simulation of each overlap may be off, by test and variant, and by time."""
        return np.zeros(experiment.shape[:2])

    def affordable(self, experiment: Tests) -> bool:
        return self.forecast(experiment) < self.chosen_seconds

    def forecast(self, experiment: Tests) -> float:
        """Roughly the seconds that the experiment takes."""
        passes = [counts for cuts, _ in experiment.evolutions for counts in runs(cuts).values()]
        return sum(self.seconds(counts[-1]) for counts in passes)

    def measure(self, experiment: Tests, rng: np.random.Generator) -> Counts:
        announce(self.forecast(experiment), experiment)
        counts = self.draw_counts(self.means(experiment), experiment, rng)
        return replace(counts, truncation=self.truncation_errors(experiment))

    def draw_counts(self, means: np.ndarray, experiment: Tests, rng: np.random.Generator) -> Counts:
        """Draw the counts of the shots that are due, for circuits with these P(0) - P(1)."""
        # Rounding keeps the draws the same where rounding error alone tells two problems apart.
        zeros = rng.binomial(experiment.due, np.clip(np.round((1 + means) / 2, 9), 0, 1))
        return Counts(zeros, experiment.due, False, self.record())

    def means(self, experiment: Tests) -> np.ndarray:
        """P(0) - P(1) of every circuit."""
        wanted = [cut for cuts, _ in experiment.evolutions for cut in cuts]
        missing = runs([cut for cut in wanted if cut not in self._known])
        total, done = sum(counts[-1] + 1 for counts in missing.values()), 0
        for step, counts in missing.items():
            with single_threaded():
                for count, value in zip(counts, self.overlaps(step, counts), strict=True):
                    self._known[step, count] = value
                    progress.report("Circuits", (done + count + 1) / total)
            done += counts[-1] + 1
        values = np.transpose([self._known[cut] for cut in wanted]).reshape(experiment.shape[:2])
        values = values * np.exp(1j * (experiment.shift - self.test.offset) * experiment.times)
        return np.stack([values.real, values.imag], axis=2)

    def simulate(self, circuit: QuantumCircuit, **options: Any) -> Any:
        """Run one circuit, and return Aer's result for it."""
        result = self.simulator.run(circuit, shots=1, **options).result()
        if not result.success:
            raise RunError(f"Aer could not run the circuits: {result.status}")
        return result.results[0]


def announce(seconds: float, experiment: Tests) -> None:
    """Say if a simulation with this forecast takes long, or refuse it."""
    remedy = "Use fewer Trotter steps or points, the mps backend for a chain, or Monte Carlo."
    seconds += SECONDS_PER_READING * 2 * len(experiment.evolutions) * experiment.times.size
    budget.announce(seconds, "Simulating these circuits", remedy, limit=budget.DAY)


def to_common_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit in gates that every simulator has."""
    if set(circuit.count_ops()) <= COMMON_GATES:
        return circuit.copy()  # The transpiler takes most of a second to load its plugins.
    return transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
