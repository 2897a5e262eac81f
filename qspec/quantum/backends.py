"""From the user's `backend` to the engine that runs it."""

from typing import Any

from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2

from qspec.circuits.hadamard import HadamardTest
from qspec.errors import InputError
from qspec.quantum.experiment import Engine
from qspec.quantum.samplers import SamplerEngine
from qspec.quantum.statevector import StatevectorEngine


def engine_for(backend: Any, test: HadamardTest, threads: int) -> Engine:
    """The engine for a name, a Qiskit backend or a SamplerV2."""
    if isinstance(backend, BackendV2):
        return SamplerEngine(BackendSamplerV2(backend=backend))
    if callable(getattr(backend, "run", None)):
        return SamplerEngine(backend)
    if backend == "aer":
        return StatevectorEngine(test, threads)
    raise InputError(f"backend must be aer, a Qiskit backend or a SamplerV2; got {backend!r}.")
