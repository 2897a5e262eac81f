"""Noiseless simulation of Hadamard tests, with one evolution of each state for all its times.

With one step size, the circuit for each time extends that for the time before. So each state is
evolved once, without the ancilla, and its overlaps are taken along the way. Binomial draws from
those probabilities have the same distribution as the shots of separate circuits.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2
from qiskit_aer import AerSimulator

from qspec.circuits.hadamard import HadamardTest
from qspec.core import budget, progress
from qspec.core.blas import single_threaded
from qspec.core.errors import RunError
from qspec.problem.trotter import runs
from qspec.quantum.counts import Counts
from qspec.quantum.experiment import Experiment
from qspec.quantum.simulators.samplers import SamplerEngine

SECONDS_PER_READING = 1e-4
"""Roughly the seconds to take the overlaps at one time."""
COMMON_GATES = {"cx", "cy", "cz", "h", "p", "rx", "ry", "rz", "s", "sdg", "sx", "u", "x", "y", "z"}


class Propagator(ABC):
    """Base class of the simulators that compute the overlaps <bra|U|ket> of tests without noise.

    U is a number of Trotter steps. All the Hadamard tests must share one product formula.

    Attributes:
        name: The simulator's name, as it appears in the signal's record.
        test: The first test. The shared Hamiltonian and product formula are read from it.
    """

    name: str

    def __init__(self, tests: Sequence[HadamardTest], simulator: AerSimulator) -> None:
        self.tests, self.test, self.simulator = tests, tests[0], simulator
        self._known: dict[tuple[float, int], np.ndarray] = {}

    @abstractmethod
    def overlaps(self, step: float, counts: list[int]) -> Iterator[np.ndarray]:
        """For each of the ascending `counts`, an array of <bra|U^count|ket> over the tests.

        U is one Trotter step of length `step`.
        """

    @abstractmethod
    def seconds(self, count: int) -> float:
        """A rough forecast of the seconds that `count` Trotter steps take. It reads no clock."""

    def record(self) -> dict[str, Any]:
        """Entries for the record of the signal."""
        return {"backend": self.name}

    def truncation_errors(self, experiment: Experiment) -> np.ndarray:
        """How far the simulation of each overlap may be off, by test and variant, and by time."""
        return np.zeros((len(self.tests) * len(experiment.variants), experiment.times.size))

    def read_operators(self, experiment: Experiment, rng: np.random.Generator) -> Counts:
        """The counts of tests that measure operators on the system, as well as the ancilla.

        By default Aer runs each circuit in full.
        """
        return SamplerEngine(BackendSamplerV2(backend=self.simulator)).measure(experiment, rng)

    def means(self, experiment: Experiment) -> np.ndarray:
        """The ancilla's exact P(0) - P(1), with the axes (test and variant, time, Re or Im).

        Overlaps are remembered, so a later experiment computes only those of its new times.
        """
        wanted = [cut for variant in experiment.variants for cut in variant.cuts]
        missing = runs([cut for cut in wanted if cut not in self._known])
        total, done = sum(counts[-1] + 1 for counts in missing.values()), 0
        for step, counts in missing.items():
            with single_threaded():
                for count, value in zip(counts, self.overlaps(step, counts), strict=True):
                    self._known[step, count] = value
                    progress.report("Circuits", (done + count + 1) / total)
            done += counts[-1] + 1
        times = experiment.times
        values = np.transpose([self._known[cut] for cut in wanted]).reshape(-1, times.size)
        values = values * np.exp(1j * (experiment.shift - self.test.offset) * times)
        return np.stack([values.real, values.imag], axis=2)

    def simulate(self, circuit: QuantumCircuit, **options: Any) -> Any:
        """Run one circuit, and return Aer's result for it."""
        result = self.simulator.run(circuit, shots=1, **options).result()
        if not result.success:
            raise RunError(f"Aer could not run the circuits: {result.status}")
        return result.results[0]


class NoiselessEngine:
    """The engine that simulates ideal circuits: it computes each overlap, and then draws the shots.

    Args:
        make: Given the Hadamard tests of one sector, returns a simulator that computes their
            overlaps <bra|U|ket>.
    """

    adaptive = True

    def __init__(self, make: Callable[[Sequence[HadamardTest]], Propagator]) -> None:
        self._make = make
        self._kept: dict[tuple[HadamardTest, ...], Propagator] = {}

    def forecast(self, experiment: Experiment) -> float:
        passes = [own for variant in experiment.variants for own in runs(variant.cuts).values()]
        propagators = self._propagators(experiment)
        return sum(one.seconds(counts[-1]) for one in propagators for counts in passes)

    def measure(self, experiment: Experiment, rng: np.random.Generator) -> Counts:
        readings = 2 * len(experiment.variants) * experiment.times.size
        seconds = self.forecast(experiment) + SECONDS_PER_READING * readings
        remedy = "Use fewer Trotter steps or points, or ask for less precision."
        budget.announce(seconds, "Simulating these circuits", remedy, limit=budget.DAY)
        propagators = self._propagators(experiment)
        self._kept = {tuple(one.tests): one for one in propagators}
        if experiment.tests[0].basis:
            [propagator] = propagators
            return propagator.read_operators(experiment, rng)
        means = []
        for index, propagator in enumerate(propagators):
            with progress.part(index, len(propagators)):
                means.append(propagator.means(experiment))
        # Rounding keeps the draws the same where rounding error alone tells two problems apart.
        chances = np.clip(np.round((1 + np.vstack(means)) / 2, 9), 0, 1)
        records = [propagator.record() for propagator in propagators]
        record = max(records, key=lambda record: record.get("truncation_error", 0))
        counts = Counts(rng.binomial(experiment.due, chances), experiment.due, False, record)
        truncation = np.vstack([one.truncation_errors(experiment) for one in propagators])
        return replace(counts, truncation=truncation)

    def _propagators(self, experiment: Experiment) -> list[Propagator]:
        sectors = [tuple(sector.tests) for sector in experiment.trials.sectors]
        for tests in sectors:
            if tests not in self._kept:
                self._kept[tests] = self._make(tests)
        return [self._kept[tests] for tests in sectors]


def to_common_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit in gates that every simulator has."""
    if set(circuit.count_ops()) <= COMMON_GATES:
        return circuit.copy()  # The transpiler takes most of a second to load its plugins.
    return transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
