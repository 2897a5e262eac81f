"""The mean and spread of H in Φ, and the band of energies that a signal must cover."""

import math

import numpy as np
from scipy import sparse

from qspec.core import checks
from qspec.problem.bits import rows_of
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.states.base import State

MAX_EXACT_QUBITS = 16
SAMPLES = 256


def moments(hamiltonian: Hamiltonian, state: State) -> tuple[float, float]:
    """The mean energy of a state, without the constant of H, and the standard deviation of H.

    Both are exact for few qubits, and otherwise estimated from sampled configurations.
    """
    if not len(hamiltonian):
        return 0.0, 0.0
    if hamiltonian.num_qubits > MAX_EXACT_QUBITS:
        return _sampled_moments(hamiltonian, state)
    vector = state.vector()
    image = hamiltonian.matrix() @ vector
    mean = float(np.vdot(vector, image).real)
    return mean, float(np.linalg.norm(image - mean * vector))


def band(hamiltonian: Hamiltonian, mean: float, spread: float) -> tuple[float, float]:
    """Estimate the lowest and highest energy at which a state Φ has visible weight.

    The range reaches about six standard deviations to each side of the mean energy. All energies
    omit the constant of H.

    Args:
        mean, spread: The mean of H in Φ, and its standard deviation.
    """
    norm = hamiltonian.norm or 1.0
    step = hamiltonian.frequency or 2 * norm
    # A large system has Gaussian tails. A small one's fall off in steps of one term's energy.
    low = max(mean - 6 * spread - step, -norm)
    high = min(mean + 6 * spread + 3 * step, norm)
    margin = 0.05 * (high - low)
    return low - margin, high + margin


def _sampled_moments(hamiltonian: Hamiltonian, state: State) -> tuple[float, float]:
    """The mean and spread of the local energy (HΦ)(x) / Φ(x) over |Φ(x)|²."""
    starts = state.sample(SAMPLES, checks.stream(0))
    logs = state.log_amplitudes(starts)
    z = sparse.csr_array(hamiltonian.bit_rows[1], dtype=np.int32)
    pieces = hamiltonian.amplitudes.conj()[:, None] * (1 - 2 * (z @ starts.T & 1))
    local = np.zeros(SAMPLES, complex)
    leaked = 0.0
    for mask, terms in hamiltonian.flips.items():
        elements = pieces[terms].sum(axis=0)
        flipped = starts ^ rows_of([mask], hamiltonian.num_qubits)
        ratios = np.exp(state.log_amplitudes(flipped) - logs)
        local += elements * ratios
        # H also leads to configurations that are too rare in Φ to be sampled.
        leaked += float(np.mean(np.abs(elements) ** 2 * (np.abs(ratios) ** 2 < 1 / SAMPLES)))
    return float(local.mean().real), math.sqrt(float(local.var()) + leaked)
