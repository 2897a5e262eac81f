"""Simple guesses at the ground state: mean-field states, and sums of their symmetry images."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from qspec.core import checks
from qspec.core.errors import NotApplicableError
from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian
from qspec.problem.signs import Stoquastic, stoquastic_form
from qspec.problem.states.base import State
from qspec.problem.states.mps import ProductSum
from qspec.problem.states.product import Product
from qspec.problem.states.symmetric import Dicke

SOFTENING = 0.95
"""The largest |<Z>| left on a qubit of a stoquastic model: the true ground state fluctuates."""
ORDERED = 0.3
"""A mean field with no |<Z>| above this is too weakly ordered to be worth its broken symmetry."""
MAX_IMAGES = 8
"""The most symmetry images of a mean field that are summed. Each adds a term to every amplitude."""


class MeanFields:
    """The mean-field solutions of H: the product states at local minima of <H>.

    They serve as cheap guesses at the ground state.

    Attributes:
        form: H with its sign problem removed by Z gates, or None if that is impossible.
        minima: Bloch vectors with the axes (minimum, qubit, xyz), the lowest in energy first.
    """

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.hamiltonian = hamiltonian
        self.form: Stoquastic | None
        try:
            self.form = stoquastic_form(hamiltonian)
        except NotApplicableError:
            self.form = None
        n = hamiltonian.num_qubits
        self._sides = np.ones(n)
        if self.form is None:
            starts = checks.stream(0).normal(size=(16, n, 3))
        else:
            self._sides[self.form.cured] = -1
            tilts = checks.stream(0).uniform(-1.2, 1.2, size=(8, n))
            tilts[0], tilts[1] = 0.8, 0.8 * _staggered_signs(hamiltonian)
            starts = np.stack([self._sides * np.cos(tilts), 0 * tilts, np.sin(tilts)], axis=2)
        minima = mean_fields(hamiltonian, starts)
        _, firsts = np.unique(minima.round(2), axis=0, return_index=True)
        self.minima = minima[np.sort(firsts)]

    def states(self) -> list[State]:
        """A guess at the ground state for each mean-field minimum, the most promising first.

        The Dicke state of `half_filling` comes before them, if there is one.
        """
        if self.form is None:
            return [Product(qubits_along(minimum), "mean field") for minimum in self.minima]
        flips = bits.null_space(self.hamiltonian.z, self.hamiltonian.num_qubits)
        found = [self.symmetrise(minimum[:, 2], flips) for minimum in self.minima]
        dicke = self.half_filling()
        return found if dicke is None else [dicke, *found]

    def half_filling(self) -> State | None:
        """The Dicke state with half of its qubits 1, if that suits H; else None.

        It suits a stoquastic H that conserves the magnetisation, is the same with all spins
        flipped, and whose best mean field is not polarised along Z.
        """
        n = self.hamiltonian.num_qubits
        if self.form is None or not self.is_even or not _conserves_ones(self.form):
            return None
        return Dicke(n, n // 2, self.form.cured) if abs(self.minima[0, :, 2].mean()) < 0.5 else None

    def symmetrise(self, order: np.ndarray, flips: Sequence[int]) -> State:
        """A product state, summed with its images under the spin-flip symmetries of H.

        It is positive in the basis where H is stoquastic. A state of broken symmetry would share
        its weight between levels too close to tell apart.

        Args:
            order: <Z> of each qubit in the product state.
            flips: For each symmetry, the bit mask of the qubits that it flips.
        """
        if self.form is not None and not self.form.flips:
            return self._product(np.where(order < 0, -1.0, 1.0))
        images = order.clip(-SOFTENING, SOFTENING)[None]
        for flipped in bits.rows_of(flips, order.size).astype(bool):
            if np.abs(order[flipped]).max() < ORDERED:
                images = np.where(flipped, 0 * images, images)
            elif len(images) < MAX_IMAGES:
                images = np.vstack([images, np.where(flipped, -images, images)])
        parts = [self._product(image) for image in images]
        return ProductSum(parts, "symmetrised mean field") if len(parts) > 1 else parts[0]

    @property
    def is_even(self) -> bool:
        """Whether H is unchanged when every qubit is flipped."""
        return not any(z.bit_count() & 1 for z in self.hamiltonian.z)

    @property
    def likeliest_string(self) -> int:
        """The bit string nearest to the lowest mean-field minimum, as an integer."""
        return bits.masks_of(self.minima[:1, :, 2] < 0)[0]

    def _product(self, order: np.ndarray) -> Product:
        directions = np.stack([self._sides * np.sqrt(1 - order**2), 0 * order, order], axis=1)
        return Product(qubits_along(directions), "mean field")


def bit_string(string: int, num_qubits: int) -> Product:
    """The basis state in which qubit q has the value of bit q of the integer `string`."""
    return Product(np.eye(2)[bits.rows_of([string], num_qubits)[0]], f"{string:0{num_qubits}b}")


def _staggered_signs(hamiltonian: Hamiltonian) -> np.ndarray:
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


def mean_fields(hamiltonian: Hamiltonian, starts: np.ndarray) -> np.ndarray:
    """Minimise <H> over product states, once from each of several starting states.

    Args:
        starts: The Bloch vectors of those states, with the axes (state, qubit, xyz).

    Returns:
        The Bloch vectors of the local minima, in the same shape, the lowest in energy first.
    """
    n = hamiltonian.num_qubits
    if not len(hamiltonian):
        return starts / np.linalg.norm(starts, axis=2, keepdims=True)
    x, z = hamiltonian.bit_rows
    letters = sparse.csr_array(
        np.stack([x & (1 - z), x & z, z & (1 - x)], axis=2).reshape(-1, 3 * n)
    )
    owner = np.repeat(np.arange(len(hamiltonian)), np.diff(letters.indptr))
    # Rounding makes the search, and so the state, the same in any unit of energy.
    coeffs = np.round(hamiltonian.coeffs / np.abs(hamiltonian.coeffs).max(), 9)

    def energy(flat: np.ndarray) -> tuple[float, np.ndarray]:
        lengths = np.linalg.norm(flat.reshape(n, 3), axis=1, keepdims=True)
        unit = flat.reshape(n, 3) / lengths
        factors = unit.ravel()[letters.indices]
        factors[factors == 0] = 1e-30
        terms = coeffs * np.multiply.reduceat(factors, letters.indptr[:-1])
        slope = np.bincount(letters.indices, terms[owner] / factors, 3 * n).reshape(n, 3)
        slope -= unit * (slope * unit).sum(axis=1, keepdims=True)
        return float(terms.sum()), (slope / lengths).ravel()

    options = {"maxiter": 300, "ftol": 1e-13, "gtol": 1e-8}
    found = [
        minimize(energy, start.ravel(), jac=True, method="L-BFGS-B", options=options)
        for start in starts
    ]
    found.sort(key=lambda result: round(result.fun, 6))
    minima = np.array([result.x.reshape(n, 3) for result in found])
    return np.round(minima / np.linalg.norm(minima, axis=2, keepdims=True), 4) + 0


def qubits_along(directions: np.ndarray) -> np.ndarray:
    """The amplitudes, of shape (qubits, 2), of qubits with these Bloch vectors (qubits, 3)."""
    x, y, z = directions.T
    across = np.hypot(x, y)
    phase = np.where(across > 0, (x + 1j * y) / np.where(across > 0, across, 1), 1)
    return np.stack([np.sqrt((1 + z) / 2), phase * np.sqrt((1 - z) / 2)], axis=1)
