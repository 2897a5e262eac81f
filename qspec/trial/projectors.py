"""The matrices of the symmetry projectors of H, between rough (unconverged) DMRG states.

Rough states have no labels of their own. With these matrices, the fit labels what it measures.
"""

import math
from itertools import product
from typing import Any

import numpy as np
from scipy.special import eval_jacobi

from qspec.core import checks
from qspec.core.labels import Label, plain
from qspec.core.matrix_signal import SymmetryClass
from qspec.problem.sectors import Move, Sector
from qspec.problem.states.family import MpsFamily, MpsMember
from qspec.trial.chains import SectorMps
from qspec.trial.sorting import labelling_spin, spin_matrix, spin_projectors, wanted_labels
from qspec.trial.space import TrialSpace

AMPLITUDES, FEWEST_SAMPLES = 16_000, 128
"""The number of symmetry images of sampled configurations on which a projector is estimated; and
the fewest configurations that are sampled, however many images each has."""
FAINT_CLASS = 0.005
"""The least total weight of the rough states in a symmetry class that can show an eigenstate."""


def symmetry_classes(
    space: TrialSpace, sector: Sector, chain: SectorMps
) -> tuple[SymmetryClass, ...]:
    """Find which momenta, parities and spins occur in DMRG states too rough to have definite ones.

    Args:
        space: Gives DMRG's order of the qubits, and the quantum numbers that the user allows.
        chain: The DMRG states Φ_a, which all lie in `sector`.

    Returns:
        An entry for each set of quantum numbers that occurs, with the matrices <Φ_a|P|Φ_b> of the
        projectors P on those quantum numbers. The fit uses the matrices to label its levels.
    """
    characters = character_projectors(chain.family(space.layout), sector.moves, checks.stream(0))
    spin = labelling_spin(space)
    spins: dict[Any, np.ndarray] = {None: np.eye(len(chain))}
    if spin and not spin.orbitals:
        spins = rotation_projectors(chain, spin.projection(sector.member))
    elif squared := spin_matrix(space, sector, chain):
        spins = spin_projectors(*squared)
    classes = []
    for (character, labels), (total, by_spin) in product(sector.blocks(), spins.items()):
        star = sector.star(character)
        matrices = np.real_if_close(sum(characters[one] for one in star), 1e-9), by_spin
        is_seen = min(np.trace(matrix).real for matrix in matrices) > FAINT_CLASS
        if is_seen and _may_have_spin(space, labels[0], total):
            classes.append(SymmetryClass(wanted_labels(space, labels, total), len(star), matrices))
    return tuple(classes)


def _may_have_spin(space: TrialSpace, label: Label, spin: float | None) -> bool:
    """Whether a label allows spin S. At zero magnetisation, its parity is (-1)^(S + n/2)."""
    if spin is None or space.search.electron_spin or "parity" not in label:
        return True
    return label["parity"] == (-1) ** round(spin + space.search.hamiltonian.num_qubits / 2)


def character_projectors(
    family: MpsFamily, moves: list[Move], rng: np.random.Generator
) -> np.ndarray:
    """Estimate <Φ_a|P|Φ_b> by sampling, for the projector P on each momentum and parity.

    Args:
        family: The states Φ_a.
        moves: Commuting symmetries, such as translations and spin flips. Each has the eigenvalues
            exp(-2πi k / period), and P projects on one value of k for each symmetry.

    Returns:
        An array with the axes (k of the first symmetry, k of the second, …, a, b).
    """
    if not moves:
        return np.eye(len(family))
    periods = [move.period for move in moves]
    each = math.ceil(max(AMPLITUDES / math.prod(periods), FEWEST_SAMPLES) / len(family))
    # The projected states are compared on draws from the states and all their images. So each
    # matrix is positive, and a small one has a small error.
    images = np.vstack([MpsMember(family, a).sample(each, rng) for a in range(len(family))])
    for move in reversed(moves):
        powers = [images]
        for _ in range(move.period - 1):
            powers.append(move(powers[-1]))
        images = np.array(powers)
    amplitudes = family.amplitudes(images.reshape(-1, images.shape[-1]))
    amplitudes, axes = amplitudes.reshape(*periods, -1, len(family)), tuple(range(len(moves)))
    chances = np.mean(np.abs(amplitudes) ** 2, axis=(*axes, -1))
    projected = np.fft.fftn(amplitudes, axes=axes, norm="forward") / np.sqrt(chances)[:, None]
    return projected.conj().swapaxes(-1, -2) @ projected / chances.size


def rotation_projectors(chain: SectorMps, magnetisation: float) -> dict[float, np.ndarray]:
    """For each total spin S, the matrix <Φ_a|P_S|Φ_b> of the projector on that spin.

    Args:
        chain: The states Φ_a, in which each qubit is a spin 1/2.
        magnetisation: The S_z that they all have.
    """
    n, m = len(chain.tensors), abs(magnetisation)
    # P_S = (2S + 1) / 2 ∫ d(θ) R(θ) sin θ dθ, where R rotates every qubit about y, and d is
    # Wigner's function for S and the magnetisation.
    cosines, weights = np.polynomial.legendre.leggauss(n // 2 + 2)
    halves = np.sqrt((1 + cosines) / 2), np.sqrt((1 - cosines) / 2)
    turned = [
        chain.matrix([np.array([[[[cos, -sin], [sin, cos]]]])] * n)
        for cos, sin in zip(*halves, strict=True)
    ]
    projectors = {}
    for steps in range(round(n / 2 - m) + 1):
        wigner = halves[0] ** (2 * m) * eval_jacobi(steps, 0, 2 * m, cosines)
        matrix = (m + steps + 0.5) * np.tensordot(weights * wigner, turned, 1)
        projectors[plain(m + steps)] = (matrix + matrix.conj().T) / 2
    return projectors
