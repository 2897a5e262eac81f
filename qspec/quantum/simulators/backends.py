"""From the user's `backend` to the engine that runs it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2

from qspec.circuits.hadamard import HadamardTest
from qspec.core.errors import InputError, TooLargeError
from qspec.quantum.devices.compiling import Device
from qspec.quantum.devices.fakes import fake_device
from qspec.quantum.experiment import Engine
from qspec.quantum.simulators.mps import MatrixProducts
from qspec.quantum.simulators.noiseless import NoiselessEngine, Propagator
from qspec.quantum.simulators.rehearsal import RehearsalEngine
from qspec.quantum.simulators.samplers import SamplerEngine
from qspec.quantum.simulators.vectors import AerGates, StepMatrix

MATRIX_QUBITS, MATRIX_SECONDS = 10, 0.5
"""The most qubits for which the matrix of one step is built, and the most seconds that Aer may take
for it if the emulator could serve instead."""


def fastest_propagator(tests: Sequence[HadamardTest], threads: int = 1) -> Propagator:
    """Choose the noiseless state-vector simulator that should be fastest for some Hadamard tests.

    The tests must share one product formula. The result computes their overlaps <bra|U|ket> after
    any number of Trotter steps.
    """
    test = tests[0]
    has_own_gates = test.trotter.step is not None or test.trotter.grouping == "sites"
    needs_aer = has_own_gates or (test.basis and not test.symmetric)
    if test.ancilla <= MATRIX_QUBITS:
        matrix = StepMatrix(tests)
        if needs_aer or matrix.seconds(1) < MATRIX_SECONDS:
            return matrix
    if needs_aer:
        return AerGates(tests, threads)
    from qspec.quantum.simulators.in_sector import SectorEmulator  # Numba is slow to load.

    emulator = SectorEmulator(tests, threads)
    try:
        emulator.require_room()
    except TooLargeError:
        return AerGates(tests, threads)
    return emulator


ENGINES: dict[str, Callable[[int], Engine]] = {
    "aer": lambda threads: NoiselessEngine(partial(fastest_propagator, threads=threads)),
    "mps": lambda threads: NoiselessEngine(partial(MatrixProducts, threads=threads)),
}
"""The engines by the name that users give. Each is made from a number of threads."""


def engine_for(backend: Any, threads: int) -> Engine:
    """Make the engine that runs circuits on the user's `backend`.

    `backend` is a simulator's name, a fake device, a Qiskit backend or a SamplerV2. A real IBM
    device is refused, because it is reached by `submit`.
    """
    if isinstance(backend, str) and backend in ENGINES:
        return ENGINES[backend](threads)
    if (fake := fake_device(backend)) is not None:
        return RehearsalEngine(Device(fake), threads)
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
