"""The table of a stoquastic Hamiltonian's terms, which walkers read under every guide.

H has a diagonal V(x), and flips: flip m takes x to x ⊕ m with the strength |H(x ⊕ m, x)|. The table
says what each qubit takes part in, so that following a flip costs the same at any size.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qspec.core.compiling import step
from qspec.montecarlo.projector.lists import Lists, entries, incidence, lists_of
from qspec.problem import bits
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.signs import Flip, Stoquastic


class Terms(NamedTuple):
    """A stoquastic H as flat tables, which the compiled loops that move walkers can read.

    The off-diagonal terms, called flips, make a walker jump. The diagonal terms give its potential
    energy. Both are also listed by qubit, so that a jump updates only the terms that it affects.

    Attributes:
        flipped: The qubits that each flip inverts.
        strengths: The moduli of the flips' matrix elements.
        products, potential: The qubits and the coefficient of each diagonal term.
    """

    flipped: Lists
    # An entry for each flip and each value of the qubits that control it. There is a row for each
    # part of the guide, which may multiply them by factors of its own.
    strengths: np.ndarray
    # Where in a row the strengths of each flip start.
    offsets: np.ndarray
    # For each qubit, the flips that it controls; and then the bit of their place in `strengths`
    # that it sets.
    readers: Lists
    readings: np.ndarray
    # Flips, repeated in proportion to their strength.
    proposals: np.ndarray
    # For each flip, one over the number of its repeats.
    shares: np.ndarray
    products: Lists
    potential: np.ndarray
    # For each qubit, the other qubit of each of its terms ZZ; and then their coefficients.
    partners: Lists
    bonds: np.ndarray
    # For each qubit, the other diagonal terms that it is in.
    touching: Lists

    @property
    def num_qubits(self) -> int:
        """The number of qubits of H."""
        return self.readers.starts.size - 1


def flips_of(form: Stoquastic) -> list[Flip]:
    """List the off-diagonal terms of a stoquastic H that have a nonzero matrix element."""
    return [flip for flip in form.flips if flip.strengths.any()]


def tabulate_terms(hamiltonian: Hamiltonian, flips: list[Flip]) -> Terms:
    """Tabulate the diagonal terms of H and its off-diagonal terms, `flips`, for compiled loops."""
    n = hamiltonian.num_qubits
    # The strengths of a flip start at a multiple of their number, so that XOR can move among them.
    sizes = np.array([flip.strengths.size for flip in flips], int)
    order = np.argsort(-sizes, kind="stable")
    offsets = np.zeros(len(flips), np.uint32)
    offsets[order] = np.cumsum(sizes[order]) - sizes[order]
    controls = incidence((flip.controls for flip in flips), n)
    controls.data = np.array([1 << j for f in flips for j in range(len(f.controls))], np.int32)
    readers = sparse.csr_array(controls.T)
    repeats = _repeats(np.array([flip.strengths.max() for flip in flips]))
    diagonal = hamiltonian.flips.get(0, [])
    products = incidence((bits.members(hamiltonian.z[term]) for term in diagonal), n)
    potential, is_pair = hamiltonian.coeffs[diagonal], np.diff(products.indptr) == 2
    bonds = products.T @ sparse.diags_array(is_pair * potential) @ products
    bonds = sparse.csr_array(sparse.triu(bonds, 1) + sparse.tril(bonds, -1))
    return Terms(
        flipped=lists_of(incidence((bits.members(flip.mask) for flip in flips), n)),
        strengths=np.concatenate([np.zeros(0), *(flips[m].strengths for m in order)])[None],
        offsets=offsets,
        readers=lists_of(readers),
        readings=readers.data.astype(np.uint32),
        proposals=np.repeat(np.arange(len(flips), dtype=np.uint32), repeats),
        shares=1 / repeats,
        products=lists_of(products),
        potential=potential,
        partners=lists_of(bonds),
        bonds=bonds.data,
        touching=lists_of(sparse.csr_array(products.T @ sparse.diags_array(1.0 * ~is_pair))),
    )


def _repeats(peaks: np.ndarray) -> np.ndarray:
    """How often to propose each flip, from its greatest strength."""
    uneven = peaks.size and peaks.max() > 1.5 * peaks.mean()
    wanted = np.ceil(3 * peaks / peaks.mean() - 1e-6) if uneven else np.ones(peaks.size)
    return np.maximum(wanted, 1).astype(int)


@step
def diagonal_term(terms: Terms, spins: np.ndarray, term: np.uint32) -> float:
    """The energy of the diagonal term of H with this index, at one walker's spins ±1."""
    value = terms.potential[term]
    for at in entries(terms.products, term):
        value *= spins[terms.products.items[at]]
    return value


@step
def potential_at(terms: Terms, spins: np.ndarray, qubit: np.uint32) -> float:
    """The energy of all the diagonal terms of H that act on a qubit, at one walker's spins ±1."""
    total = 0.0
    for at in entries(terms.partners, qubit):
        total += terms.bonds[at] * spins[terms.partners.items[at]]
    total *= spins[qubit]
    for at in entries(terms.touching, qubit):
        total += diagonal_term(terms, spins, terms.touching.items[at])
    return total


@step
def update_places(terms: Terms, places: np.ndarray, qubit: np.uint32) -> None:
    """Update a walker's indices into the table of H's matrix elements, after `qubit` has flipped.

    The matrix element of an off-diagonal term can depend on the walker's bits.

    Args:
        places: For each off-diagonal term, the column of `terms.strengths` that holds its present
            matrix element. It is changed in place.
    """
    for at in entries(terms.readers, qubit):
        places[terms.readers.items[at]] ^= terms.readings[at]
