"""A local response on a fake device: the circuits as they are sent, under the calibrated noise."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from qspec.circuits.timing import ScheduledCircuit
from qspec.core import budget, checks, progress
from qspec.core.blas import single_threaded
from qspec.core.errors import TooLargeError
from qspec.core.turn_signal import TurnSignal
from qspec.problem.bonds import Bonds
from qspec.quantum.devices.compiling import CompiledCircuits, Device
from qspec.quantum.simulators.contraction import sweep_of
from qspec.quantum.simulators.device_noise import DeviceNoise
from qspec.quantum.simulators.pauli_network import PauliNetwork
from qspec.quantum.turns.design import TurnExperiment
from qspec.quantum.turns.tallies import COPIES, draw_tallies, signal_of

BONDS = (16, 24, 36, 54)
"""The bond dimensions of the tensor network. Each is tried against the one before."""
TOLERATED = 0.004
"""The most by which a spin's response may differ, at the last time, between successive `BONDS`."""
TWIRL_BOND = 8
"""The bond dimension for the difference between two twirls, in which the truncation cancels."""
MOST_ENTRIES = 2**18
"""The most entries in a tensor of the network, or in the edge of a contraction."""
SECONDS_PER_GATE = 6e-4


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """The means and covariances of the spins that a local response reads on a simulated device.

    Attributes:
        means: The mean of each bit as a spin ±1, with the axes (circuit, sense, copy, bit). Each
            circuit runs with its turn in both senses, and in copies with different Pauli twirls.
        covariances: The covariance of the bits, for each circuit.
        bond: The bond dimension of the tensor network that simulated the circuits.
        truncation: An estimate of the error in a spin's mean that this bond dimension causes.
    """

    means: np.ndarray
    covariances: np.ndarray
    bond: int
    truncation: float

    @property
    def record(self) -> dict[str, float]:
        """The bond dimension and truncation error, as entries for the record of the signal."""
        return {"bond_dimension": self.bond, "truncation_error": self.truncation}

    def tallies(self, circuits: Sequence[int], shots: int, rng: np.random.Generator) -> np.ndarray:
        """Draw `shots` shots in each sense of the rotation, for the circuits with these indices.

        Returns:
            An array with the axes (circuit, sense, twirled copy, entry). Entry 0 is the number of
            shots, and entry 1 + i is how many read a 1 on site i.
        """
        each = shots // COPIES
        return np.array(
            [
                [draw_tallies(own, self.covariances[i], each, rng) for own in self.means[i]]
                for i in circuits
            ]
        )


def largest_bond(bonds: Bonds) -> int:
    """The largest bond dimension that a noisy tensor-network simulation of a lattice can afford.

    The result is 0 if the lattice is too wide to simulate.

    Args:
        bonds: H as fields and couplings, which gives the lattice.
    """
    neighbours = [list(bonds.graph.neighbors(site)) for site in range(len(bonds))]
    width = max(sweep_of(neighbours)[1], *map(len, neighbours))
    return max((bond for bond in BONDS[1:] if bond**width <= MOST_ENTRIES), default=0)


def rehearse_circuits(
    circuits: Sequence[ScheduledCircuit],
    points: int,
    bonds: Bonds,
    device: Device,
    seed: int,
    is_coherent: bool,
    threads: int | None = None,
) -> Rehearsal:
    """Simulate the circuits of a local response with a device's noise, on a tensor network.

    Args:
        circuits: The scheduled circuits, ordered by variant and then by time.
        points: The number of times.
        bonds: H as fields and bonds, which gives the lattice.
        is_coherent: Whether coherent errors are added to the calibrated noise.

    Returns:
        The means and covariances of the measured spins in each circuit, from which shots can be
        drawn. The means are given for both senses of the local rotation.
    """
    noise, threads = (
        DeviceNoise(device.backend, seed if is_coherent else None),
        checks.thread_count(threads),
    )
    # The second variant's last circuit sets the bond: it has least noise to damp its correlations.
    most, hardest = largest_bond(bonds), 2 * points - 1
    if not most:
        raise TooLargeError(f"This lattice of {len(bonds)} qubits is too wide to rehearse.")
    gates = sum(len(one.qubits) - 1 for circuit in circuits for one in circuit.instructions)
    seconds = gates * SECONDS_PER_GATE * (1 + 2 * is_coherent) / threads
    budget.announce(seconds, "This rehearsal", "Take fewer points.", limit=budget.DAY)
    rngs = checks.stream(seed, 3).spawn(len(circuits))
    angles = [c.template.angles(COPIES, rng) for c, rng in zip(circuits, rngs, strict=True)]
    with single_threaded(), ThreadPoolExecutor(threads) as pool:
        bond, truncation = _bond_for(circuits[hardest], angles[hardest][:, 0], noise, most)
        fine, rough = PauliNetwork(noise, bond), PauliNetwork(noise, TWIRL_BOND)

        def run(circuit: ScheduledCircuit, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            # Apart from T1 decay, twirls leave the calibrated noise as is, so one stands for all.
            first, covariance = fine.moments(circuit, own[:, 0])
            means = np.repeat(first[:, None], COPIES, axis=1)
            if is_coherent:
                each = rough.moments(circuit, own.reshape(2 * COPIES, -1))[0].reshape(means.shape)
                each[:, 1::2] *= -1
                means += each - each[:, :1]
            return _misread(means, covariance, circuit, noise)

        found = []
        try:
            for one in pool.map(run, circuits, angles):
                found.append(one)
                progress.report("Rehearsing", len(found) / len(circuits))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
    means, covariances = map(np.array, zip(*found, strict=True))
    return Rehearsal(means, covariances, bond, truncation)


def signal_on(
    experiment: TurnExperiment,
    work: CompiledCircuits,
    device: Device,
    seed: int,
    rng: np.random.Generator,
    threads: int | None = None,
) -> TurnSignal:
    """Simulate a local response with a device's calibrated noise, and return its signal.

    No coherent errors are added.

    Args:
        work: The experiment's circuits, compiled for the device.
        seed: The seed of the random Pauli twirls.
        rng: Draws the shots.
    """
    blank, points = experiment.blank(), experiment.times.size
    found = rehearse_circuits(
        work.timed, points, experiment.circuits.bonds, device, seed, False, threads
    )
    tallies = found.tallies(range(len(work.timed)), work.shots, rng)
    record = blank.record | work.record | found.record
    blank = replace(blank, record=record, warnings=blank.warnings + work.warnings)
    return signal_of(
        blank, experiment.placing.window, tallies.reshape(-1, points, *tallies.shape[1:])
    )


def _bond_for(
    circuit: ScheduledCircuit, angles: np.ndarray, noise: DeviceNoise, most: int
) -> tuple[int, float]:
    before = np.full(1, np.inf)
    for bond in (bond for bond in BONDS if bond <= most):
        plus, minus = PauliNetwork(noise, bond).moments(circuit, angles)[0]
        moves = (plus - minus) / 2
        if (change := float(np.abs(moves - before).max())) <= TOLERATED:
            return bond, change
        before = moves
    raise TooLargeError(
        f"These circuits entangle too much to rehearse: the largest network still moves a spin by "
        f"{change:.2g}."
    )


def _misread(
    means: np.ndarray, covariance: np.ndarray, circuit: ScheduledCircuit, noise: DeviceNoise
) -> tuple[np.ndarray, np.ndarray]:
    """The spins' means and covariance after readout errors.

    Every second copy is read flipped, which swaps the two kinds of error.
    """
    read = sorted(
        (bit, qubits[0]) for name, qubits, bit in circuit.instructions if name == "measure"
    )
    rises, falls = np.transpose([noise.misreading(qubit) for _, qubit in read])
    kept, signs = 1 - rises - falls, (-1) ** np.arange(COPIES)[:, None]
    return kept * means + signs * (falls - rises), np.outer(kept, kept) * covariance + np.diag(
        1 - kept**2
    )
