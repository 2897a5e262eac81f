"""Signals with an operator halfway through the evolution, which give its expectation values."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qspec.core.matrix_signal import MatrixSignal


@dataclass(frozen=True, eq=False)
class Share:
    """One eigenstate's contribution to the user's observables, averaged over a degenerate level.

    The contribution is `share * (weights @ m + constants)`. The vector m holds the eigenstate's
    expectation values of the operators that were actually measured.

    Attributes:
        block: The index of the signal's symmetry block that holds the eigenstate.
        rank: The eigenstate's place in that block by ascending energy, from 0.
        share: The fraction of the level's states that this one stands for, by symmetry.
        weights, constants: The matrix and the offsets that turn m into the user's observables.
    """

    block: int
    rank: int
    share: float
    weights: sparse.csr_array
    constants: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class ImaginaryInsertions(MatrixSignal):
    """Monte Carlo's data for the expectation values of operators O in each level.

    It is a matrix signal that also holds <a|exp(-Hτ/2) O exp(-Hτ/2)|b>, for trial states a and b.

    Attributes:
        inserted: For each block, the matrices with O, on the axes (sample, time, operator, a, b).
        rough: For each block, variational estimates of its lowest energies, ascending. There are
            at least as many as trial states.
        levels: For each level, which eigenstates to average over, and with what weights.
    """

    inserted: tuple[np.ndarray, ...] = ()
    rough: tuple[np.ndarray, ...] = ()
    levels: tuple[tuple[Share, ...], ...] = ()


@dataclass(frozen=True, eq=False)
class RealInsertions:
    """The results of Hadamard tests that measure the expectation values of operators in each level.

    Each prepared state Φ is close to one eigenstate. The tests measure
    <Φ|exp(-iHt/2) O exp(-iHt/2)|Φ> at the `times` t. Dividing by the signal without O gives <O>.
    The operators O are measured in several Pauli bases. The tests' variants are in this order: a
    fine Trotter step, then a coarse step and amplified noise if those were run.

    Attributes:
        plain: For each Φ, the signal without O, with the axes (variant, basis, time).
        inserted: For each Φ, the signal with O, with the axes (variant, basis, time, operator).
        energies: For each Φ and variant, the expected frequency E of the signals, exp(-iEt).
        mixings: For each Φ, an estimate of the amplitude of unwanted levels in it.
        ratio: The Trotter error at the coarse step over that at the fine step; 1 with one step.
        remainder: The next order of the Trotter error, relative to the leading one. 0 if unknown.
        exposures: On a device, the expected number of errors in a circuit of each variant.
        shots: The number of shots for one Φ in one basis.
        levels: For each level, the states Φ to average over, each with its index and weight.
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
