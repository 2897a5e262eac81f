"""Projecting a small state vector on the symmetry sector of the lowest variational level."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from qspec.core import checks
from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING
from qspec.problem.spin import conserved_spin
from qspec.problem.survey import Survey
from qspec.problem.symmetries import commuting_strings

RESIDUE = 1e-9
"""The amplitude below which an entry of a projected vector is only rounding error."""


def in_lowest_sector(survey: Survey, vectors: np.ndarray) -> np.ndarray:
    """Project each column on the component, spin and symmetries of the survey's lowest level."""
    piece = survey.pieces[0]
    # The rough level goes along as a last column, and says which eigenvalue to keep.
    columns = np.column_stack([vectors[piece.indices], piece.vectors[:, 0]]).astype(complex)
    if survey.guesses.form is not None:
        signs = bits.signs(sum(1 << qubit for qubit in survey.guesses.form.cured), piece.indices)
        classes = _alike(survey.matrix[piece.indices][:, piece.indices], survey.hamiltonian.norm)
        members = sparse.csr_array((signs, (np.arange(signs.size), classes)))
        columns = members @ (members.T @ columns / np.bincount(classes)[:, None])
    for operator, eigenvalues in _symmetries(survey):
        part = partial(_eigenspace, operator, eigenvalues)
        columns = part(max(eigenvalues, key=lambda v: _size(part(v, columns[:, -1]))), columns)
    result = np.zeros(vectors.shape, complex)
    result[piece.indices] = np.where(np.abs(columns) < RESIDUE, 0, columns)[:, :-1]
    return result


def _alike(matrix: sparse.csr_array, norm: float) -> np.ndarray:
    """Classes of configurations that a stoquastic H cannot tell apart, by colour refinement.

    Its ground state has one modulus throughout a class. Averaging over the classes therefore
    imposes every translation, reflection and flip that H has, without finding any of them.
    """

    def ranks(values: np.ndarray) -> np.ndarray:
        ordered = np.sort(values)
        firsts = ordered[np.diff(ordered, prepend=-np.inf) > ROUNDING * norm]
        return np.searchsorted(firsts, values, side="right") - 1

    def hashed(numbers: np.ndarray) -> np.ndarray:
        return rng.integers(2**20, size=numbers.max(initial=0) + 1)[numbers]

    rng = checks.stream(0)
    links = sparse.csr_array(abs(matrix - sparse.diags_array(matrix.diagonal())))
    links.eliminate_zeros()
    links.data = hashed(ranks(links.data))
    colours, count = ranks(matrix.diagonal().real), 0
    while colours.max() + 1 > count:
        count = colours.max() + 1
        surroundings = np.column_stack([colours, links @ hashed(colours)])
        colours = np.unique(surroundings, axis=0, return_inverse=True)[1].ravel()
    return colours


def _symmetries(survey: Survey) -> Iterator[tuple[sparse.csr_array, np.ndarray]]:
    """Symmetries that commute and keep to the lowest piece: matrices there, and eigenvalues."""
    hamiltonian, indices = survey.hamiltonian, survey.pieces[0].indices
    taken: list[tuple[int, int]] = []
    for x, z in commuting_strings(hamiltonian):
        clashes = (((x & other_z) ^ (z & other_x)).bit_count() & 1 for other_x, other_z in taken)
        if x and np.isin(indices ^ x, indices).all() and not any(clashes):
            taken.append((x, z))
            elements = 1j ** (x & z).bit_count() * bits.signs(z, indices)
            places = np.searchsorted(indices, indices ^ x), np.arange(indices.size)
            yield sparse.csr_array((elements, places)), np.array([1.0, -1.0])
    if spin := conserved_spin(hamiltonian):
        squared = spin.squared()[indices]
        if abs(squared).sum() - abs(squared[:, indices]).sum() < RESIDUE * indices.size:
            yield squared[:, indices], spin.eigenvalues()


def _eigenspace(
    operator: sparse.csr_array, eigenvalues: np.ndarray, wanted: float, vectors: np.ndarray
) -> np.ndarray:
    """Project on the `wanted` eigenvalue by Löwdin's product, which annihilates each other one."""
    for other in sorted(set(eigenvalues) - {wanted}, reverse=True):
        vectors = (operator @ vectors - other * vectors) / (wanted - other)
    return vectors


def _size(vector: np.ndarray) -> float:
    """The norm, rounded so that a tie is settled alike in any unit of energy."""
    return round(float(np.linalg.norm(vector)), 6)
