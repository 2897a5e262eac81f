"""From the user's `backend` to the engine that runs it."""

from collections.abc import Callable, Sequence
from typing import Any

from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2

from qspec.circuits.hadamard import HadamardTest
from qspec.core.errors import InputError, TooLargeError
from qspec.problem.problem import Problem
from qspec.problem.search import Search
from qspec.problem.states.base import require_vector
from qspec.quantum.design import is_for_made_states
from qspec.quantum.experiment import Engine, Tests
from qspec.quantum.matrix_experiment import MatrixExperiment
from qspec.quantum.simulators.amplitudes import AmplitudeEngine
from qspec.quantum.simulators.branches import FEWEST_QUBITS, BranchEngine
from qspec.quantum.simulators.by_gates import GateEngine
from qspec.quantum.simulators.by_sector import BySector
from qspec.quantum.simulators.mps import MpsEngine
from qspec.quantum.simulators.one_pass import OnePass
from qspec.quantum.simulators.samplers import SamplerEngine
from qspec.quantum.simulators.statevector import MAX_UNITARY_QUBITS, StatevectorEngine

UNITARY_SECONDS = 0.5
"""The most seconds that Aer may take for the matrix of one step, which grows with the terms of
H."""


def vector_engine(test: HadamardTest, threads: int) -> OnePass:
    """The faster state-vector engine for a test's size: with the ancilla, or without it."""
    is_large = test.ancilla >= FEWEST_QUBITS and len(test.layers) > 1
    return (BranchEngine if is_large else StatevectorEngine)(test, threads)


ENGINES: dict[str, Callable[[HadamardTest, int], Engine]] = {
    "aer": vector_engine,
    "mps": MpsEngine,
}
"""The engines by the name that users give. Each is made from a test and a number of threads."""


def require_simulable(backend: Any, question: Problem | Search) -> None:
    """Refuse a bad backend, or a state vector that cannot fit, before any state is chosen."""
    if not (isinstance(backend, str) and backend in ENGINES):
        _sampler_engine(backend)
    elif backend == "aer" and isinstance(question, Search) and is_for_made_states(question):
        require_vector(question.hamiltonian.num_qubits)


def engine_for(backend: Any, experiment: Tests, threads: int) -> Engine:
    """The engine for a name, a Qiskit backend or a SamplerV2."""
    if not (isinstance(backend, str) and backend in ENGINES):
        return _sampler_engine(backend)
    if isinstance(experiment, MatrixExperiment) and backend == "aer":
        return BySector(lambda tests: amplitude_engine(tests, threads))
    if isinstance(experiment, MatrixExperiment) and backend == "mps":
        return BySector(lambda tests: MpsEngine(tests[0], threads, tests))
    return ENGINES[backend](experiment.tests[0], threads)


def _sampler_engine(backend: Any) -> Engine:
    if type(backend).__name__ == "IBMBackend" or str(backend).startswith(("ibm_", "least-busy")):
        raise InputError(
            "Real devices are reached by `submit`, which keeps the run safe while it is queued."
        )
    if isinstance(backend, BackendV2):
        return SamplerEngine(BackendSamplerV2(backend=backend))
    if callable(getattr(backend, "run", None)):
        return SamplerEngine(backend)
    raise InputError(
        f"backend must be {', '.join(ENGINES)}, a fake device such as fake_kingston, a Qiskit "
        f"backend or a SamplerV2; got {backend!r}."
    )


def amplitude_engine(tests: Sequence[HadamardTest], threads: int = 1) -> OnePass:
    """The fastest state-vector engine for the tests of one sector."""
    needs_aer = tests[0].trotter.step is not None or tests[0].trotter.grouping == "sites"
    if tests[0].ancilla < MAX_UNITARY_QUBITS:
        dense = AmplitudeEngine(tests)
        if needs_aer or dense.seconds(1) < UNITARY_SECONDS:
            return dense
    if needs_aer:
        return GateEngine(tests)
    from qspec.quantum.simulators.in_sector import SectorEngine  # Numba is slow to load.

    engine = SectorEngine(tests, threads)
    try:
        engine.require_room()
    except TooLargeError:
        return GateEngine(tests)
    return engine
