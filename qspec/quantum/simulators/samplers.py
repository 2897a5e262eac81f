"""Runs an experiment circuit by circuit, through any SamplerV2."""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2, BitArray, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qspec.circuits.targets import best_of, two_qubit_depth, two_qubit_gates
from qspec.core import progress
from qspec.core.errors import RunError
from qspec.quantum.counts import Counts
from qspec.quantum.experiment import Experiment
from qspec.quantum.hardware.own_sampler import is_billed, quote_and_tag

MAX_CHOSEN_SHOTS = 100_000
_SIMULATORS = (
    "qiskit_aer.",
    "qiskit.providers.basic_provider",
    "qiskit.providers.fake_provider",
    "qiskit_ibm_runtime.fake_provider",
)


class SamplerEngine:
    """Sends every circuit to the user's sampler, transpiled for its backend if it has one."""

    adaptive = False

    def __init__(self, sampler: Any) -> None:
        self.sampler, self._gates = sampler, (0, 0)

    def forecast(self, experiment: Experiment) -> float:
        """0 seconds on a known simulator, up to a limit on the shots; and otherwise infinity.

        Any other sampler may charge, and infinity keeps qspec from running more on it unasked.
        """
        is_local = isinstance(self.sampler, AerSampler | StatevectorSampler)
        is_free = is_local or _simulates(self.sampler)
        return 0.0 if is_free and experiment.shots <= MAX_CHOSEN_SHOTS else math.inf

    def measure(self, experiment: Experiment, rng: np.random.Generator) -> Counts:
        # A sampler that we cannot reseed may give every circuit the same random numbers.
        # Swapping the outcomes of a random half leaves their noise uncorrelated even then.
        swapped = rng.integers(2, size=experiment.shape)
        backend = _backend_of(self.sampler)
        due = experiment.due
        places = [tuple(place) for place in np.argwhere(due)]
        circuits = _transpile_for(list(experiment.circuits(np.pi * swapped)), backend)
        if circuits and getattr(backend, "coupling_map", None):
            deepest = max(circuits, key=two_qubit_gates)
            self._gates = max(self._gates, (two_qubit_gates(deepest), two_qubit_depth(deepest)))
        shots, zeros = np.zeros((2, *due.shape), np.int64)
        rows, basis = experiment.rows, experiment.tests[0].basis
        products = np.zeros((*due.shape, len(basis.sums) if basis else 0))
        for index, bits in self._results(circuits, due[due > 0], rng):
            place = places[index]
            shots[place] = bits.num_shots
            if own := rows[place[0]][0].basis:
                read = np.unpackbits(bits.array, axis=1)[:, ::-1][:, : bits.num_bits]
                zeros[place], products[place] = own.tally(
                    *np.unique(read, axis=0, return_counts=True)
                )
            else:
                zeros[place] = bits.num_shots - bits.bitcount().sum()
        record = {"backend": getattr(backend, "name", type(self.sampler).__name__)}
        if any(self._gates):
            record |= {"two_qubit_gates": self._gates[0], "two_qubit_depth": self._gates[1]}
        device = False if _noiseless(self.sampler) else None
        zeros = np.where(swapped, shots - zeros, zeros)
        products = np.where(swapped[..., None], -products, products)
        return Counts(zeros, shots, device, record, products=products if basis else None)

    def _results(
        self, circuits: list[QuantumCircuit], shots: np.ndarray, rng: np.random.Generator
    ) -> Iterator[tuple[int, BitArray]]:
        """The index and the bits of each circuit. Those of equal shots keep their order."""
        done = 0
        for batch in self._batches(shots):
            sampler, own = (
                _reseed_sampler(self.sampler, int(rng.integers(2**62))),
                int(shots[batch[0]]),
            )
            sent = [circuits[index] for index in batch]
            if is_billed(sampler):
                sampler = quote_and_tag(sampler, sent, own)
            try:
                results = sampler.run(sent, shots=own).result()
            except Exception as error:
                raise RunError(f"The sampler failed: {error}") from error
            yield from zip(batch, (result.join_data() for result in results), strict=True)
            progress.report("Circuits", (done := done + batch.size) / shots.size)

    def _batches(self, shots: np.ndarray) -> list[np.ndarray]:
        """The circuits of each job, which all take the same shots."""
        if isinstance(self.sampler, AerSampler | StatevectorSampler):
            return list(np.arange(shots.size)[:, None])
        return [np.flatnonzero(shots == count) for count in np.unique(shots)]


def _backend_of(sampler: Any) -> Any:
    """The backend that a sampler's circuits must suit, if any. Aer's sampler hides its own."""
    if isinstance(sampler, AerSampler):
        return sampler._backend if sampler._backend.coupling_map else None
    backend = getattr(sampler, "backend", None)
    return backend() if callable(backend) else backend


def _transpile_for(circuits: list[QuantumCircuit], backend: Any) -> list[QuantumCircuit]:
    """Transpile for a backend. If not all qubits are coupled, all circuits take the same ones."""
    target = {"backend": backend} if backend else {"basis_gates": ["rz", "sx", "x", "cx"]}
    options = target | {"optimization_level": 1, "seed_transpiler": 0}
    if not (circuits and getattr(backend, "coupling_map", None)):
        return transpile(circuits, **options)
    largest = best_of(max(circuits, key=lambda c: (c.num_qubits, len(c))), backend)
    layout = largest.layout.initial_index_layout(filter_ancillas=True)
    return transpile(circuits, initial_layout=layout, **options)


def _simulates(sampler: Any) -> bool:
    """Whether a sampler wraps a known simulator. A real device may have a `seed_simulator` too."""
    if not isinstance(sampler, BackendSamplerV2):
        return False
    return any(kind.__module__.startswith(_SIMULATORS) for kind in type(sampler.backend).__mro__)


def _reseed_sampler(sampler: Any, seed: int) -> Any:
    """A copy of a simulator with its own random numbers: a fixed seed would repeat them."""
    if isinstance(sampler, AerSampler | StatevectorSampler):
        sampler = copy.copy(sampler)
        sampler._seed = seed
    elif _simulates(sampler):
        sampler = copy.copy(sampler)
        sampler._options = copy.copy(sampler.options)
        sampler.options.seed_simulator = seed
    return sampler


def _noiseless(sampler: Any) -> bool:
    if isinstance(sampler, AerSampler):
        options = sampler.options
        return not (sampler._backend.options.noise_model or options.run_options.get("noise_model"))
    if isinstance(sampler, BackendSamplerV2) and isinstance(sampler.backend, AerSimulator):
        return not (sampler.backend.options.noise_model or sampler.options.run_options)
    return isinstance(sampler, StatevectorSampler)
