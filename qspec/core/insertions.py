"""Signals with an operator halfway through the evolution, which give its expectation values."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qspec.core.matrix_signal import MatrixSignal


@dataclass(frozen=True, eq=False)
class Share:
    """The contribution of one eigenstate to the expectation values of its level.

    Attributes:
        block, rank: The index of the block in which the eigenstate was measured, and its place
            there by ascending energy, from 0.
        share: The fraction of the level's degenerate states that this eigenstate stands for.
        weights, constants: The user's observables are the matrix `weights` times the vector of
            measured operators, plus `constants`.
    """

    block: int
    rank: int
    share: float
    weights: sparse.csr_array
    constants: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class ImaginaryInsertions(MatrixSignal):
    """A matrix signal that also holds <a|exp(-Hτ/2) O exp(-Hτ/2)|b> for each operator O.

    Attributes:
        inserted: For each block, the matrices with O, on the axes (sample, time, operator, a, b).
        rough: For each block, variational energies in ascending order: one for each trial state,
            and then those of any higher states that are known.
        levels: For each level, the contribution of each of its states.
    """

    inserted: tuple[np.ndarray, ...] = ()
    rough: tuple[np.ndarray, ...] = ()
    levels: tuple[tuple[Share, ...], ...] = ()


@dataclass(frozen=True, eq=False)
class RealInsertions:
    """<Φ|exp(-iHt/2) O exp(-iHt/2)|Φ>, for a state Φ that stands for each eigenstate.

    Each state counts as a block. The qubits are read in several bases, each with some terms of O.
    The variants are the fine step, then any coarse step, and then any amplified noise.

    Attributes:
        plain: For each state, the signal without O, with the axes (variant, basis, time).
        inserted: For each state, the signal with O, on the axes (variant, basis, time, operator).
        energies: For each state and variant, about the frequency of its line in those signals.
        mixings: For each state, the amplitude with which a close level may be mixed into it.
        ratio: The Trotter error at the larger step size over that at the smaller, if there are two.
        remainder: As in `Evolution`, or 0.
        exposures: On a device, the errors that a circuit of each variant is expected to have.
        shots: The number of shots for one state in one basis.
        levels: For each level, the contribution of each of its states.
    """

    plain: list[np.ndarray]
    inserted: list[np.ndarray]
    times: np.ndarray
    energies: np.ndarray
    mixings: np.ndarray
    ratio: float
    remainder: float
    exposures: np.ndarray
    shots: int
    levels: tuple[tuple[Share, ...], ...]
