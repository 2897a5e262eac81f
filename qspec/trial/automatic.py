"""Choosing a simple state with weight on the ground level, in one symmetry sector.

Levels of different sectors do not repel each other, so they can lie as close as they like, and a
state that spans two sectors may show a blend of two levels as if it were one.
"""

from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.blas import single_threaded
from qspec.core.errors import TooLargeError
from qspec.problem import bits
from qspec.problem.classical import find_classical_levels
from qspec.problem.hamiltonian import ROUNDING, as_hamiltonian
from qspec.problem.problem import Problem, is_auto
from qspec.problem.signs import conjugate_by_z
from qspec.problem.spin import conserved_spin
from qspec.problem.states.base import State
from qspec.problem.states.build import state_for
from qspec.problem.states.guesses import MeanFields, bit_string
from qspec.problem.states.mps import ProductSum
from qspec.problem.states.product import Product
from qspec.problem.states.projection import in_lowest_sector
from qspec.problem.states.sector import InSector
from qspec.problem.states.vector import Compressible
from qspec.problem.survey import Survey
from qspec.problem.symmetries import ConservedQuantities, conserved_quantities
from qspec.trial.cheap_dmrg import DmrgSurvey
from qspec.trial.determinants import promising_strings
from qspec.trial.low_states import DOUBTS
from qspec.trial.valleys import low_valleys, product_energies

MAX_VECTOR_QUBITS = 12
"""The most qubits for which the automatic state may be any vector, of up to 2^n two-qubit gates."""
GOOD_ENOUGH = 0.8
"""A simpler or earlier guess is taken if it has this share of the best one's weight."""
DEEPER = 1e-3
"""The margin by which another mean-field minimum must be lower to replace the best known one, as a
share of Σ |coefficients| per qubit."""
LEADING_STRINGS = 4
SAMPLES = 256
SAMPLED_NODES, PREPARED_NODES = 4096, 16
"""The most nodes in a layer of `InSector`'s graph, without and with a sign problem; beyond it, one
bit string must do. A sign problem leaves only circuits, whose gates grow as the width squared."""
SAME = 1 - 1e-10
"""The overlap above which two unit vectors are one state."""
UNSURE_SECTOR = (
    "The automatic state keeps to one conserved sector of H, and another may hold a lower level. "
    "Ask for levels to search them all."
)


def as_problem(operator: Any, state: Any) -> Problem:
    """Check a user's Hamiltonian and state. A state of None or "auto" is chosen here."""
    if isinstance(operator, Problem):
        return operator
    hamiltonian = as_hamiltonian(operator)
    survey = DmrgSurvey(hamiltonian)
    chosen = automatic(survey) if is_auto(state) else state_for(hamiltonian, state)
    return Problem(hamiltonian, chosen, survey)


def automatic(survey: DmrgSurvey) -> State:
    """A state that both routes can use: a mean field or a determinant, cut down to one sector."""
    conserved = conserved_quantities(survey.hamiltonian)
    if survey.pieces:
        return _by_survey(survey, conserved)
    if survey.hamiltonian.filling:
        return _aufbau(survey.hamiltonian.num_qubits, *survey.hamiltonian.filling)
    if survey.hamiltonian.is_diagonal:
        return _lowest_string(survey.guesses)
    if survey.guesses.form is None and survey.guesses.wants_determinants:
        return _best_determinant(survey, conserved)
    return _by_mean_field(survey, conserved)


def _lowest_string(guesses: MeanFields) -> State:
    """A ground state of a diagonal H. Its mean field may be only a local minimum."""
    hamiltonian = guesses.hamiltonian
    [level], is_certain = find_classical_levels(hamiltonian, 1, {})
    signs = [1 - 2 * ((z & guesses.likeliest_string).bit_count() & 1) for z in hamiltonian.z]
    if hamiltonian.coeffs @ signs <= level.energy + ROUNDING * hamiltonian.norm:
        state = guesses.states()[0]
    else:
        state = bit_string(bits.masks_of(level.rows[:1])[0], hamiltonian.num_qubits)
    if not is_certain:
        state.caveats = ("The automatic state is the lowest bit string found. One may be lower.",)
    return state


def _aufbau(n: int, electrons: int, ms2: int) -> State:
    """The determinant that fills a molecule's first orbitals, such as the Hartree-Fock state."""
    ups, downs = (2 ** ((electrons + sign * ms2) // 2) - 1 for sign in (1, -1))
    state = bit_string(ups | downs << n // 2, n)
    state.caveats = (
        "The automatic state fills the first orbitals of the file. A level of another spin or "
        "spatial symmetry may be lower; ask for levels to search them all.",
    )
    return state


def _by_survey(survey: Survey, conserved: ConservedQuantities) -> State:
    """The first guess with nearly the most weight on the survey's lowest level, in its sector."""
    piece, n = survey.pieces[0], survey.hamiltonian.num_qubits
    leading = piece.indices[np.argsort(-np.abs(piece.vectors[:, 0]).round(6), kind="stable")]
    guesses = _candidates(survey.guesses, leading[:LEADING_STRINGS].tolist())
    vectors = np.array([guess.vector() for guess in guesses]).T
    if n <= MAX_VECTOR_QUBITS:
        vectors = in_lowest_sector(survey, vectors)
    inside = vectors[piece.indices]
    inside /= np.maximum(np.linalg.norm(inside, axis=0), 1e-100)
    weights = np.abs(piece.vectors[:, 0].conj() @ inside) ** 2
    best = int(np.argmax(weights >= GOOD_ENOUGH * weights.max()))
    guess, member = guesses[best], bits.rows_of([int(leading[0])], n)[0]
    if n > MAX_VECTOR_QUBITS:
        return _in_sector(guess, survey.guesses, conserved, member)
    if abs(np.vdot(guess.vector()[piece.indices], inside[:, best])) > SAME:
        return guess
    if np.abs(inside[:, best]).max() > SAME:
        return bit_string(int(np.abs(vectors[:, best]).argmax()), n)
    return Compressible(vectors[:, best], f"{guess.name}, in one sector")


def _candidates(guesses: MeanFields, strings: list[int]) -> list[State]:
    """Guesses at the ground state: the mean fields, and states built around these bit strings."""
    n = guesses.hamiltonian.num_qubits
    if guesses.form is None:
        determinants: list[State] = [bit_string(string, n) for string in _sharp(guesses, strings)]
        if guesses.wants_determinants:
            return determinants + guesses.states()
        return guesses.states() + determinants
    orders = [guesses.minima[0, :, 2], *(1.0 - 2.0 * bits.rows_of(strings, n))]
    orders += [0.6 * orders[1], np.zeros(n)]
    # The flip of every qubit may be a symmetry that H breaks only slightly.
    around = [guesses.symmetrise(order, flips) for order in orders for flips in ([], [2**n - 1])]
    return guesses.states() + around


def _deeper_valley(guesses: MeanFields, conserved: ConservedQuantities) -> State | None:
    """A state in the lowest mean-field minimum of a stoquastic H, if `guesses` has missed it."""
    hamiltonian, form = guesses.hamiltonian, guesses.form
    if form is None or conserved.charges.size or not _may_be_glassy(guesses):
        return None
    with single_threaded():
        lowest = low_valleys(conjugate_by_z(hamiltonian, form.cured), 1, checks.stream(0))[0]
    known = product_energies(hamiltonian, guesses.minima[:1])[0]
    if lowest.energy > known - DEEPER * hamiltonian.norm / hamiltonian.num_qubits:
        return None
    flips = bits.null_space(hamiltonian.z, hamiltonian.num_qubits)
    return guesses.symmetrise(lowest.images[0], flips)


def _may_be_glassy(guesses: MeanFields) -> bool:
    """Whether the mean field has several minima, and the best frustrates a diagonal term."""
    hamiltonian, string = guesses.hamiltonian, guesses.likeliest_string
    return len(guesses.minima) > 1 and any(
        hamiltonian.coeffs[term] * (-1) ** (hamiltonian.z[term] & string).bit_count() > 0
        for term in hamiltonian.flips.get(0, [])
    )


def _best_determinant(survey: DmrgSurvey, conserved: ConservedQuantities) -> State:
    """The most promising bit string of the lowest sector."""
    guesses, n = survey.guesses, survey.hamiltonian.num_qubits
    found = promising_strings(survey.hamiltonian, guesses.likeliest_string)
    strings = [candidate.string for candidate in found] or [guesses.likeliest_string]
    rows = bits.rows_of(_sharp(guesses, strings), n)
    member, is_sure = _lowest_sector(survey, rows) if len(conserved) else (rows[0], True)
    state = bit_string(bits.masks_of(member[None])[0], n)
    state.caveats = () if is_sure else (UNSURE_SECTOR,)
    return state


def _by_mean_field(survey: DmrgSurvey, conserved: ConservedQuantities) -> State:
    """The best mean field, cut down to the lowest of the sectors that it spans."""
    guesses = survey.guesses
    guess = _deeper_valley(guesses, conserved) or guesses.states()[0]
    drawn = guess.sample(SAMPLES, checks.stream(0))
    sectors = conserved.sectors(drawn)
    if not sectors.any():
        return _in_sector(guess, guesses, conserved, drawn[0])
    likeliest_first = drawn[np.argsort(-np.bincount(sectors)[sectors], kind="stable")]
    member, is_sure = likeliest_first[0], False
    if isinstance(guess, Product | ProductSum):  # Only those can be cut down.
        member, is_sure = _lowest_sector(survey, likeliest_first)
    state = _in_sector(guess, guesses, conserved, member)
    state.caveats = () if is_sure else (UNSURE_SECTOR,)
    return state


def _lowest_sector(survey: DmrgSurvey, candidates: np.ndarray) -> tuple[np.ndarray, bool]:
    """A configuration of the sector in which DMRG finds the lowest level, and whether it is sure.

    Args:
        candidates: Configurations in the order of preference. Without DMRG the first is taken.
    """
    low = survey.low_states
    if low is None:
        return candidates[0], False
    best, *others = sorted(low.towers, key=lambda tower: tower.energies[0])
    has_rival = any(
        tower.sector is not best.sector
        and tower.energies[0] - DOUBTS * tower.doubt < best.energies[0]
        for tower in others
    )
    inside = (row for row in candidates if low.frame.symmetries.key(row) in best.sector.copies)
    return next(inside, best.sector.member), low.is_complete and not has_rival


def _in_sector(
    guess: State, guesses: MeanFields, conserved: ConservedQuantities, member: np.ndarray
) -> State:
    """Project a guess on the parities and charges of the configuration `member`, where possible."""
    if not len(conserved) or not isinstance(guess, Product | ProductSum):
        return guess
    parts = guess.parts if isinstance(guess, ProductSum) else [guess]
    if len(parts) == 1 and np.abs(parts[0].qubits).max(axis=1).min() > SAME:
        return guess
    nodes = PREPARED_NODES if guesses.form is None else SAMPLED_NODES
    try:
        return InSector(parts, conserved, member, f"{guess.name}, in one sector", nodes)
    except TooLargeError:
        return bit_string(bits.masks_of(member[None])[0], member.size)


def _sharp(guesses: MeanFields, strings: list[int]) -> list[int]:
    """The determinants that have one total spin, unless a projection can give them one."""
    if guesses.hamiltonian.num_qubits <= MAX_VECTOR_QUBITS:
        return strings
    spin = conserved_spin(guesses.hamiltonian)
    return [string for string in strings if spin is None or spin.is_sharp_in(string)] or strings
