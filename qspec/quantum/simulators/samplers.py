"""Circuit by circuit, through any SamplerV2."""

import copy
from typing import Any

import numpy as np
from qiskit import transpile
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qspec.core import progress
from qspec.core.errors import RunError
from qspec.quantum.experiment import Counts, Tests
from qspec.quantum.hardware.own_sampler import is_billed, quote_and_tag

MAX_CHOSEN_SHOTS = 100_000


class SamplerEngine:
    """Sends every circuit to the user's sampler, transpiled for its backend if it has one."""

    adaptive = False

    def __init__(self, sampler: Any) -> None:
        self.sampler = sampler

    def affordable(self, experiment: Tests) -> bool:
        """Only a known simulator is run twice: any other sampler may charge for its shots."""
        sampler = self.sampler
        is_aer = (
            isinstance(sampler, BackendSamplerV2) and "seed_simulator" in sampler.backend.options
        )
        is_free = is_aer or isinstance(sampler, AerSampler | StatevectorSampler)
        return is_free and experiment.shots <= MAX_CHOSEN_SHOTS

    def measure(self, experiment: Tests, rng: np.random.Generator) -> Counts:
        # A sampler that we cannot reseed may give every circuit the same random numbers.
        # Swapping the outcomes of a random half leaves their noise uncorrelated even then.
        swapped = rng.integers(2, size=experiment.shape)
        backend = getattr(self.sampler, "backend", None)
        backend = backend() if callable(backend) else backend
        target = {"backend": backend} if backend else {"basis_gates": ["rz", "sx", "x", "cx"]}
        circuits = list(experiment.circuits(np.pi * swapped))
        circuits = transpile(circuits, optimization_level=1, seed_transpiler=0, **target)
        local = isinstance(self.sampler, AerSampler | StatevectorSampler)
        batches = [[circuit] for circuit in circuits] if local else [circuits]
        outcomes = []
        for batch in batches:
            sampler = _reseeded(self.sampler, int(rng.integers(2**62)))
            if is_billed(sampler):
                sampler = quote_and_tag(sampler, batch, experiment.shots)
            try:
                results = sampler.run(batch, shots=experiment.shots).result()
            except Exception as error:
                raise RunError(f"The sampler failed: {error}") from error
            outcomes += [result.join_data() for result in results]
            progress.report("Circuits", len(outcomes) / len(circuits))
        shots = np.reshape([bits.num_shots for bits in outcomes], experiment.shape)
        ones = np.reshape([int(bits.bitcount().sum()) for bits in outcomes], experiment.shape)
        name = getattr(backend, "name", type(self.sampler).__name__)
        device = False if _noiseless(self.sampler) else None
        return Counts(np.where(swapped, ones, shots - ones), shots, device, {"backend": name})


def _reseeded(sampler: Any, seed: int) -> Any:
    """A copy of a simulator with its own random numbers: a fixed seed would repeat them."""
    if isinstance(sampler, AerSampler | StatevectorSampler):
        sampler = copy.copy(sampler)
        sampler._seed = seed
    elif isinstance(sampler, BackendSamplerV2) and "seed_simulator" in sampler.backend.options:
        sampler = copy.copy(sampler)
        sampler._options = copy.copy(sampler.options)
        sampler.options.seed_simulator = seed
    return sampler


def _noiseless(sampler: Any) -> bool:
    if isinstance(sampler, AerSampler):
        options = sampler.options
        return not (sampler._backend.options.noise_model or options.run_options.get("noise_model"))
    return isinstance(sampler, StatevectorSampler)
