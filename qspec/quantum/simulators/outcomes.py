"""The outcomes of Hadamard tests that read every qubit, drawn from the states of their branches."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from qspec.circuits.bases import Basis
from qspec.core.blas import single_threaded
from qspec.problem.states.base import configurations_of
from qspec.quantum.readout import Outcomes, Readout
from qspec.quantum.simulators.amplitudes import AmplitudeEngine

GROUP = 4
"""The number of qubits that one matrix rotates into the measurement basis."""
_TURNS = {
    (1, 0): np.array([[1, 1], [1, -1]]) / 2**0.5,
    (1, 1): np.array([[1, -1j], [1, 1j]]) / 2**0.5,
}


def drawn_outcomes(
    engine: AmplitudeEngine, readout: Readout, rng: np.random.Generator
) -> Iterator[Outcomes]:
    """Draw the measured bit strings, and how often each came, for each circuit of a readout.

    With the branches a and b, the ancilla reads 0 or 1 with the state (a ± b) / 2.
    """
    halves = [count // 2 for count in readout.counts]
    with single_threaded():
        for count, branches in zip(
            readout.counts, engine.branches(readout.step, halves), strict=True
        ):
            turn = np.exp(-1j * readout.test.offset * readout.step * count)
            for basis in readout.bases:
                a, b = (_rotate_into_basis(branch, basis) for branch in branches)
                cross = turn * a.conj() * b
                mean = (a.real**2 + a.imag**2 + b.real**2 + b.imag**2) / 2
                for part in (cross.real, cross.imag):
                    chances = np.concatenate([mean + part, mean - part]).clip(0)
                    drawn, repeats = _draw_outcomes(chances, readout.shots, rng)
                    yield configurations_of(drawn, readout.test.ancilla + 1), repeats


def _rotate_into_basis(vector: np.ndarray, basis: Basis) -> np.ndarray:
    n = vector.size.bit_length() - 1
    for first in range(0, n, GROUP):
        if basis.x >> first & (2**GROUP - 1):
            qubits = reversed(range(first, min(first + GROUP, n)))
            turns = (_TURNS.get((basis.x >> q & 1, basis.z >> q & 1), np.eye(2)) for q in qubits)
            matrix = reduce(np.kron, turns)
            rows = vector.reshape(-1, len(matrix), 2**first)
            vector = (matrix @ rows if first else rows[..., 0] @ matrix.T).ravel()
    return vector


def _draw_outcomes(chances: np.ndarray, shots: int, rng: np.random.Generator) -> Outcomes:
    """Draw `shots` outcomes with these chances, and return the distinct ones and their counts."""
    if shots > chances.size / 4:
        repeats = rng.multinomial(shots, chances / chances.sum())
        return np.flatnonzero(repeats), repeats[repeats > 0]
    sums = np.cumsum(chances)
    return np.unique(np.searchsorted(sums, sums[-1] * rng.random(shots)), return_counts=True)
