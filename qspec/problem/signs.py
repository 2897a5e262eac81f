"""Whether a Hamiltonian is stoquastic, and the conjugation by Z that makes it so."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qspec.core.errors import SignProblemError, TooLargeError
from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian

MAX_CONTROLS = 16


@dataclass(frozen=True)
class Flip:
    """The sizes of the matrix elements |<x'|H|x>|, where x' is x with one set of qubits flipped.

    Attributes:
        mask: The bit mask of the flipped qubits.
        controls: The qubits of x on which the matrix element depends.
        strengths: |<x'|H|x>| for each setting of those qubits. Bit j of the index is the value of
            qubit controls[j].
    """

    mask: int
    controls: list[int]
    strengths: np.ndarray


@dataclass(frozen=True)
class Stoquastic:
    """H prepared for Monte Carlo, in a basis where all its off-diagonal elements are ≤ 0.

    Attributes:
        hamiltonian: H as the user gave it, before the change of basis.
        flips: The sizes of the off-diagonal elements, as a table for each set of flipped qubits.
        cured: The qubits on which a Z gate makes the change of basis.
        factors: A part G = Π exp(θ Z…Z) of the guide that is built into the tables, so that they
            hold |<x'|H|x>| G(x') / G(x). Maps the bit mask of each Z…Z to its θ, and may be empty.
    """

    hamiltonian: Hamiltonian
    flips: list[Flip]
    cured: list[int]
    factors: dict[int, float] = field(default_factory=dict)


def conjugate_by_z(hamiltonian: Hamiltonian, qubits: Sequence[int]) -> Hamiltonian:
    """Z H Z, with a Z on each of `qubits`. This negates X and Y there, and changes no level."""
    signs = 1 - 2 * (hamiltonian.bit_rows[0][:, list(qubits)].sum(axis=1).astype(int) % 2)
    return replace(hamiltonian, coeffs=signs * hamiltonian.coeffs)


def stoquastic_form(hamiltonian: Hamiltonian) -> Stoquastic:
    """Find the qubits to conjugate by Z so that all off-diagonal elements of H become ≤ 0.

    Returns:
        H with those qubits, and with tables of the moduli of its off-diagonal elements.

    Raises:
        SignProblemError: No such qubits exist. The message names the terms at fault.
    """
    # Z on the qubits s multiplies every element that flips the qubits f by (-1)^(s·f). So the
    # elements of each flip must share a sign, and those signs give a linear system for s.
    flips, equations = [], []
    for mask, terms in hamiltonian.flips.items():
        if mask:
            controls, elements = _elements(hamiltonian, terms)
            flips.append(Flip(mask, controls, np.abs(elements)))
            equations.append((mask, int(elements.max() > 0)))
    cured, conflicts = bits.solve(equations)
    if conflicts:
        terms = [t for i in min(conflicts, key=len) for t in hamiltonian.flips[flips[i].mask]]
        raise SignProblemError(
            "The Hamiltonian has a sign problem: no conjugation by Z makes it stoquastic, because "
            f"these terms conflict: {hamiltonian.describe(terms, limit=12)}."
        )
    return Stoquastic(hamiltonian, flips, bits.members(cured))


def _elements(hamiltonian: Hamiltonian, terms: list[int]) -> tuple[list[int], np.ndarray]:
    """The qubits that the element of a flip depends on, and its value for each reading of them."""

    def refusal(reason: str) -> SignProblemError:
        return SignProblemError(
            f"The Hamiltonian has a sign problem: the off-diagonal elements of "
            f"{hamiltonian.describe(terms)} {reason}, so it is not stoquastic."
        )

    amplitudes = hamiltonian.amplitudes[terms]
    noise = ROUNDING * np.abs(amplitudes).sum()
    if np.abs(amplitudes.imag).max() > noise:
        raise refusal("are complex")
    if all(hamiltonian.z[term] for term in terms):  # The elements then average to zero.
        raise refusal("take both signs")
    controls = sorted({qubit for term in terms for qubit in bits.members(hamiltonian.z[term])})
    if len(controls) > MAX_CONTROLS:
        raise TooLargeError(
            f"The terms {hamiltonian.describe(terms)} depend on {len(controls)} qubits; Monte "
            f"Carlo needs local terms, of at most {MAX_CONTROLS}."
        )
    index = np.arange(2 ** len(controls))
    elements = np.zeros(index.size)
    for term, amplitude in zip(terms, amplitudes.real, strict=True):
        elements += amplitude * bits.signs(bits.restrict(hamiltonian.z[term], controls), index)
    elements[np.abs(elements) <= noise] = 0
    if elements.min() < 0 < elements.max():
        raise refusal("take both signs")
    return controls, elements
