"""Signals with an operator halfway through the evolution, which give its expectation values."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qspec.core.matrix_signal import MatrixSignal


@dataclass(frozen=True, eq=False)
class Share:
    """How one measured eigenstate enters the mean of the user's observables over its level.

    Attributes:
        block, rank: Which eigenstate it is: the index of its block of the signal, and its place
            among that block's eigenstates by ascending energy, from 0.
        share: Its weight in the mean: the fraction of the level's degenerate states that it
            represents.
        weights, constants: If m is the vector of the measured operators' values in this eigenstate,
            the user's observables are `weights @ m + constants`.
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
        rough: For each block, variational energies in ascending order: one for each trial state,
            and then those of any higher states that are known.
        levels: For each level, which eigenstates to average over, and with what weights.
    """

    inserted: tuple[np.ndarray, ...] = ()
    rough: tuple[np.ndarray, ...] = ()
    levels: tuple[tuple[Share, ...], ...] = ()


@dataclass(frozen=True, eq=False)
class RealInsertions:
    """The circuits' data for the expectation values of operators O in each level.

    The data are <Φ|exp(-iHt/2) O exp(-iHt/2)|Φ> at the `times` t, for states Φ that are each close
    to one eigenstate. The terms of O need several measurement bases. The variants come in this
    order: the fine Trotter step, any coarse step, any amplified noise.

    Attributes:
        plain: For each Φ, the signal without O, with the axes (variant, basis, time).
        inserted: For each Φ, the signal with O, on the axes (variant, basis, time, operator).
        energies: For each Φ and variant, the energy at which those signals should oscillate.
        mixings: For each Φ, the amplitude that other levels may have in it.
        ratio: The Trotter error at the coarse step over that at the fine step, if there are two.
        remainder: The next order of the Trotter error, relative to the leading one. 0 if unknown.
        exposures: On a device, the expected number of errors in a circuit of each variant.
        shots: The number of shots for one Φ in one basis.
        levels: For each level, which Φ to average over, by `block` index, and with what weights.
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
