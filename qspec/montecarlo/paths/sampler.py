"""The paper's Algorithm 1: independent paths through a product of local propagators."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from qspec.core.tally import Tally
from qspec.montecarlo.paths.kernel import LANES, WORDS, walk
from qspec.montecarlo.paths.propagators import Program, Step, program_of, step_of
from qspec.montecarlo.weights import exponentials
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.layers import layers, local_form
from qspec.problem.states.base import State, cured_logs
from qspec.problem.trotter import Schedule, Trotter, runs, stages

SECONDS_PER_PROPAGATOR = 1e-9
BATCH_STEPS = 6e7
SHARED_PATHS = 8192
BATCH_BYTES = 2**23


@dataclass(frozen=True)
class PathSampler:
    """Estimates Re <bra|G^k|ket> by random paths, for several operators G and powers k.

    Each G is a product of local non-negative operators, such as one Trotter step.

    Attributes:
        walks: For each G, a pair: its factors as tables of transitions, and its ascending k's.
        order: For each value to return, its index among all the pairs (G, k), listed G by G.
        cured: The qubits that were conjugated by Z to make G non-negative.
        groups: The number of groups for a median of means; 1 for the plain mean.
        phase: Estimates are multiplied by exp(i phase) first, so -π/2 gives the imaginary part.
    """

    walks: list[tuple[Program, np.ndarray]]
    order: np.ndarray
    bra: State
    ket: State
    cured: Sequence[int] = ()
    groups: int = 1
    phase: float = 0.0

    @cached_property
    def work(self) -> int:
        """The number of propagators that are applied for one estimate of every value."""
        return sum(len(program.steps) * int(stops[-1]) for program, stops in self.walks)

    @property
    def batch_size(self) -> int:
        """The number of estimates in a full batch."""
        cost = self.work + 10 * self.order.size * self.ket.num_qubits
        widest = max(stops.size for _, stops in self.walks) * (self.ket.num_qubits + 40)
        return LANES * int(np.clip(min(BATCH_STEPS / cost, BATCH_BYTES / widest) / LANES, 1, 64))

    def batch(self, count: int, rng: np.random.Generator) -> Tally:
        """Sample `count` paths through each program, and tally their estimates of every value."""
        seeds = rng.bit_generator.random_raw(4 * WORDS)
        logs = []
        # Walks share their calls to the state, in numbers that keep the arrays in the cache.
        share = max(1, SHARED_PATHS // count)
        for first in range(0, len(self.walks), share):
            walks = self.walks[first : first + share]
            starts = self.ket.sample(count * len(walks), rng)
            origins = cured_logs(self.ket, starts, self.cured).reshape(-1, count)
            blocks = np.split(starts.T, len(walks), axis=1)
            for (program, stops), block, origin in zip(walks, blocks, origins, strict=True):
                ends, weights = walk(program, np.ascontiguousarray(block), stops, seeds, rng)
                finals = cured_logs(self.bra, ends.reshape(len(ends), -1).T, self.cured)
                logs.append(weights + (finals.reshape(weights.shape) - origin).conj())
        ordered = np.concatenate(logs)[self.order]
        return Tally.of(
            *exponentials(ordered + 1j * self.phase if self.phase else ordered),
            work=count * self.work,
            correlated=len(self.walks) < self.order.size,
            groups=self.groups,
        )


def quiet_grouping(hamiltonian: Hamiltonian) -> str:
    """Choose how to group H's terms into Trotter factors, so that paths are least noisy.

    Returns:
        "sites", in which the terms that start at the same qubit form one factor. If such a factor
        would act on more than four qubits, "groups" instead, which groups commuting terms.
    """
    # The shift of whole sites is nearest the ground energy, so the signal sinks most slowly.
    factors = (factor for layer in layers(hamiltonian, "sites") for factor in layer)
    return "sites" if all(len(hamiltonian.support(factor)) <= 4 for factor in factors) else "groups"


class Propagators:
    """The local factors exp(-h dt) of a Trotter formula for a stoquastic H = Σ h, for sampling.

    Each off-diagonal element x of h becomes -|x|, as it does when Z's remove the signs of H.
    The lowest eigenvalue of h is subtracted from h, so that the factor has norm 1.

    Attributes:
        shift: The sum of those eigenvalues. The paths sample exp(-(H - shift) t).
    """

    def __init__(self, hamiltonian: Hamiltonian, trotter: Trotter) -> None:
        self.trotter, self._num_qubits = trotter, hamiltonian.num_qubits
        self._matrices: dict[bytes, np.ndarray] = {}
        self.shift = 0.0
        split: list[list[tuple[list[int], bytes]]] = []
        for layer in layers(hamiltonian, trotter.grouping, whole_flips=True):
            split.append([])
            for factor in layer:
                qubits, matrix = local_form(hamiltonian, factor)
                diagonal = np.diag(np.diag(matrix).real)
                matrix = diagonal - np.abs(matrix - diagonal)
                lowest = float(np.linalg.eigvalsh(matrix)[0])
                self.shift += lowest
                self._matrices[matrix.tobytes()] = matrix - lowest * np.eye(len(matrix))
                split[-1].append((qubits, matrix.tobytes()))
        self._sequence = [
            (qubits, key, share)
            for layer, share in stages(trotter.order, len(split))
            for qubits, key in split[layer]
        ]

    def paths(self, cuts: Schedule, state: State, cured: Sequence[int], groups: int) -> PathSampler:
        """The sampler of <Φ|exp(-(H - shift) t)|Φ> by paths, for the state Φ.

        Args:
            cuts: For each time t, the size of a Trotter step and the number of steps.
            cured: The qubits on which Z makes H stoquastic.
            groups: The number of groups for a median of means; 1 for the plain mean.
        """
        grouped = runs(cuts)
        walks = [(self._program(step), np.array(counts)) for step, counts in grouped.items()]
        readings = [(step, count) for step, counts in grouped.items() for count in counts]
        places = {cut: place for place, cut in enumerate(readings)}
        return PathSampler(
            walks, np.array([places[cut] for cut in cuts]), state, state, cured, groups
        )

    def _program(self, step: float) -> Program:
        steps: dict[tuple[bytes, float], Step] = {}
        for _, key, share in self._sequence:
            if (key, share) not in steps:
                propagator = expm(-share * step * self._matrices[key])
                steps[key, share] = step_of(np.maximum(propagator, 0))
        sequence = [(qubits, steps[key, share]) for qubits, key, share in self._sequence]
        return program_of(sequence, self._num_qubits)
