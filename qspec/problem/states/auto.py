"""Choosing a state with weight on the low levels, without diagonalising H."""

import numpy as np

from qspec import checks
from qspec.errors import NotApplicableError
from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian
from qspec.problem.signs import Stoquastic, stoquastic_form
from qspec.problem.states.base import State
from qspec.problem.states.determinants import promising_strings
from qspec.problem.states.mean_field import mean_field, qubits_along
from qspec.problem.states.mps import ProductSum
from qspec.problem.states.product import Product
from qspec.problem.states.symmetric import Dicke

SOFTENING = 0.95
"""The largest |<Z>| left on a qubit of a stoquastic model: the true ground state fluctuates."""


def automatic(hamiltonian: Hamiltonian) -> State:
    """A state that both routes can use.

    A stoquastic model gets its mean-field state in the cured basis, with broken symmetries
    restored. Any other gets its mean-field state, unless that is a bit string, as for molecules.
    """
    try:
        return _for_stoquastic(stoquastic_form(hamiltonian))
    except NotApplicableError:
        pass
    starts = checks.stream(0).normal(size=(16, hamiltonian.num_qubits, 3))
    directions = mean_field(hamiltonian, starts)
    if np.abs(directions[:, 2]).min() < 0.999 and not _conserves_parity(hamiltonian):
        return Product(qubits_along(directions), "mean field")
    strings = promising_strings(hamiltonian, bits.masks_of(directions[None, :, 2] < 0)[0])
    parts = [Product(np.eye(2)[row]) for row in bits.rows_of(strings, hamiltonian.num_qubits)]
    name = " + ".join(f"{string:0{hamiltonian.num_qubits}b}" for string in strings)
    return ProductSum(parts, name) if parts[1:] else Product(parts[0].qubits, name)


def _for_stoquastic(form: Stoquastic) -> State:
    hamiltonian = form.hamiltonian
    n = hamiltonian.num_qubits
    sides = np.ones(n)
    sides[form.cured] = -1
    tilts = checks.stream(0).uniform(-1.2, 1.2, size=(8, n))
    tilts[0], tilts[1] = 0.8, 0.8 * _staggered(hamiltonian)
    starts = np.stack([sides * np.cos(tilts), 0 * tilts, np.sin(tilts)], axis=2)
    order = mean_field(hamiltonian, starts)[:, 2]
    symmetric = not any(z.bit_count() & 1 for z in hamiltonian.z)
    if symmetric and _conserves_ones(form) and abs(order.mean()) < 0.5:
        return Dicke(n, n // 2, form.cured)

    def state(z: np.ndarray) -> Product:
        directions = np.stack([sides * np.sqrt(1 - z**2), 0 * z, z], axis=1)
        return Product(qubits_along(directions), "mean field")

    if not form.flips:
        return state(np.where(order < 0, -1.0, 1.0))
    order = np.clip(order, -SOFTENING, SOFTENING)
    if not symmetric:
        return state(order)
    if np.abs(order).max() < 0.3:
        return state(0 * order)
    # One broken state would share its weight between two levels too close to tell apart.
    return ProductSum([state(order), state(-order)], "symmetrised mean field")


def _staggered(hamiltonian: Hamiltonian) -> np.ndarray:
    """Signs that satisfy the ZZ couplings, the strongest first: a start without domain walls."""
    pairs = [t for t in hamiltonian.flips.get(0, []) if hamiltonian.z[t].bit_count() == 2]
    pairs.sort(key=lambda term: -abs(hamiltonian.coeffs[term]))
    down, _ = bits.solve((hamiltonian.z[t], int(hamiltonian.coeffs[t] > 0)) for t in pairs)
    return 1.0 - 2.0 * bits.rows_of([down], hamiltonian.num_qubits)[0]


def _conserves_ones(form: Stoquastic) -> bool:
    """Whether every flip leaves the number of ones as it was."""
    for flip in form.flips:
        if any(qubit not in flip.controls for qubit in bits.members(flip.mask)):
            return False
        readings = np.flatnonzero(flip.strengths > ROUNDING * flip.strengths.max())
        ones = np.bitwise_count(readings & bits.restrict(flip.mask, flip.controls))
        if np.any(2 * ones != flip.mask.bit_count()):
            return False
    return bool(form.flips)


def _conserves_parity(hamiltonian: Hamiltonian) -> bool:
    """Whether H looks fermionic: it flips qubits in pairs, and some terms span four or more."""
    x, z = hamiltonian.bit_rows
    return not np.any(x.sum(axis=1) & 1) and (x | z).sum(axis=1).max() >= 4
