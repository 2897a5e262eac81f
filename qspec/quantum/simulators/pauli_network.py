"""Noisy circuits of many qubits, as a tensor network of the density matrix in the Pauli basis.

Each instruction acts as its whole channel, so nothing is sampled. A local response keeps the bonds
small: its state is near a ground state, and noise removes correlations.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from qspec.circuits.timing import ScheduledCircuit
from qspec.circuits.twirling import PAULIS, Instruction
from qspec.quantum.simulators.contraction import spin_moments
from qspec.quantum.simulators.device_noise import DeviceNoise
from qspec.trial.networks import Network

FAINTEST = 1e-4
SHRINKING = 2.0
"""The network holds a Pauli string divided by this for each letter. A truncation then spares the
short strings, which are the ones that are read (Guha Roy and Slagle, arXiv:2412.08730)."""


class PauliNetwork:
    """Simulates a device's noisy circuits, to give the means and covariance of the measured spins.

    The density matrix is held as a tensor network, whose bond dimension is at most `bond`.
    """

    def __init__(self, noise: DeviceNoise, bond: int) -> None:
        self.noise, self.bond = noise, bond
        self._known: dict[Instruction, np.ndarray] = {}

    def moments(
        self, circuit: ScheduledCircuit, angles: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The means and covariance of Z on the measured bits of a circuit, before readout errors.

        The circuit is simulated once for each row of `angles`, which holds all its rz angles.

        Returns:
            The means, with the axes (row of angles, bit); and for the first row only, the
            covariance, with the axes (bit, bit).
        """
        read = {int(bit): q for name, (q, *_), bit in circuit.instructions if name == "measure"}
        sites = {qubit: bit for bit, qubit in read.items()}
        pairs = ([sites[q] for q in one.qubits] for one in circuit.instructions if one.qubits[1:])
        scale = np.array([1, *[1 / SHRINKING] * 3])
        zeros = np.broadcast_to(scale * [1, 0, 0, 1], (len(sites), len(angles), 4))
        network = Network(zeros, ((a, b) for a, b in pairs), self.bond, FAINTEST)
        for qubits, channel in self._fuse_gates(circuit.instructions, angles):
            own = np.outer(scale, scale).ravel() if qubits[1:] else scale
            network.apply(tuple(sites[qubit] for qubit in qubits), own[:, None] * channel / own)
        for site in sites.values():
            network.apply((site,), np.diag(1 / scale))
        return spin_moments(network)

    def _fuse_gates(
        self, instructions: Sequence[Instruction], angles: np.ndarray
    ) -> list[tuple[tuple[int, ...], np.ndarray]]:
        """A channel for each run of gates on one pair, and then one for each qubit."""
        turns = np.tile(np.eye(4), (*angles.T.shape, 1, 1))
        turns[..., 1, 1] = turns[..., 2, 2] = np.cos(angles.T)
        turns[..., 2, 1], turns[..., 1, 2] = np.sin(angles.T), -np.sin(angles.T)
        nothing = np.tile(np.eye(4), (len(angles), 1, 1))
        pending, latest = dict[int, np.ndarray](), dict[int, int]()
        found: list[tuple[tuple[int, ...], np.ndarray]] = []
        for one in (one for one in instructions if one.name != "measure"):
            if len(one.qubits) == 1:
                channel = turns[int(one.value)] if one.name == "rz" else self._channel(one)
                pending[one.qubits[0]] = channel @ pending.get(one.qubits[0], nothing)
                continue
            # In a gate's matrix, its first qubit is the lowest bit.
            pair = one.qubits[::-1]
            high, low = (pending.pop(qubit, nothing) for qubit in pair)
            both = high[:, :, None, :, None] * low[:, None, :, None, :]
            channel = self._channel(one) @ both.reshape(-1, 16, 16)
            place = latest.get(pair[0])
            if place is None or place != latest.get(pair[1]):
                latest |= dict.fromkeys(pair, len(found))
                found.append((pair, channel))
                continue
            if found[place][0] != pair:
                channel = channel.reshape(-1, 4, 4, 4, 4).transpose(0, 2, 1, 4, 3)
            found[place] = found[place][0], channel.reshape(-1, 16, 16) @ found[place][1]
        return found + [((qubit,), channel) for qubit, channel in pending.items()]

    def _channel(self, instruction: Instruction) -> np.ndarray:
        """The Pauli transfer matrix of an instruction with its noise."""
        if instruction not in self._known:
            kraus, size = self.noise.operators(instruction), 2 ** len(instruction.qubits)
            basis = reduce(np.kron, [PAULIS] * len(instruction.qubits)) / math.sqrt(size)
            images = np.sum(kraus[:, None] @ basis @ kraus.conj().mT[:, None], axis=0)
            self._known[instruction] = np.einsum("pab,qba->pq", basis, images).real
        return self._known[instruction]
