"""Signals with an operator halfway through the evolution, from which a fit takes its values."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qspec.core.matrix_signal import MatrixSignal


@dataclass(frozen=True, eq=False)
class Share:
    """What one state adds to the values of its level.

    Attributes:
        block, rank: Where it was read, and its place among the ascending states there.
        share: Of the level's states.
        weights, constants: How the operators that were read add up to each wanted sum.
    """

    block: int
    rank: int
    share: float
    weights: sparse.csr_array
    constants: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class ImaginaryInsertions(MatrixSignal):
    """A matrix signal, and the same with each operator O: <a|exp(-Hτ/2) O exp(-Hτ/2)|b>.

    Attributes:
        inserted: For each block, with the axes (sample, time, operator, a, b).
        rough: For each block, rough energies that go on beyond its states, if there are more.
        levels: The states of each.
    """

    inserted: tuple[np.ndarray, ...] = ()
    rough: tuple[np.ndarray, ...] = ()
    levels: tuple[tuple[Share, ...], ...] = ()


@dataclass(frozen=True, eq=False)
class RealInsertions:
    """<Φ|exp(-iHt/2) O exp(-iHt/2)|Φ>, for a state Φ that stands for each eigenstate.

    Each state counts as a block. The qubits are read in several bases, each with some terms of O.

    Attributes:
        plain: For each state, the signal without O, with the axes (step size, basis, time).
        inserted: The same with a last axis for the operators.
        times: With the axes (step size, time).
        energies: For each state and step size, about the frequency of its line in those signals.
        mixings: For each state, the amplitude with which a close level may be mixed into it.
        ratio: That of the Trotter errors at the two step sizes, if there are two.
        shots: Those of a state in one basis.
        levels: The states of each.
    """

    plain: list[np.ndarray]
    inserted: list[np.ndarray]
    times: np.ndarray
    energies: np.ndarray
    mixings: np.ndarray
    ratio: float
    shots: int
    levels: tuple[tuple[Share, ...], ...]
