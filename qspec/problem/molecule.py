"""The electrons of a molecule as qubits, by Jordan and Wigner's mapping.

With n orbitals, qubit p is orbital p with spin up, and qubit n + p the same with spin down. A 1 is
an electron. qiskit-fermions has this mapping too, but its version 0.3 needs an older Qiskit.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qspec.core import checks
from qspec.core.errors import InputError

NEGLIGIBLE = 1e-12
"""The share of the largest integral below which a term is dropped. Programs write such values where
symmetry makes an integral 0."""
ASYMMETRY = 1e-8
"""How far from Hermitian rounding may leave a matrix, as a share of its largest entry."""
BYTES_PER_INTEGRAL = 3000


class Molecule(SparsePauliOp):
    """A molecule's H as a `SparsePauliOp` that also knows its number of electrons.

    Adding to it or scaling it gives a plain `SparsePauliOp`, which does not.

    Attributes:
        operator: The constructor's argument: H as a sum of Pauli terms.
        electrons, ms2: The number of electrons, and how many more have spin up than down.
    """

    def __init__(self, operator: SparsePauliOp, electrons: int, ms2: int) -> None:
        super().__init__(operator)
        self.electrons, self.ms2 = electrons, ms2

    def one_body(self, matrix: Any) -> SparsePauliOp:
        """The one-body operator Σ m_pq a†_p a_q over both spins, such as a dipole component.

        Args:
            matrix: Hermitian, in the orbitals of H. One with a row for each qubit is in spin
                orbitals: first all with spin up, and then all with spin down.

        Returns:
            The operator, for `observables` or as the probe of `response`.

        Raises:
            InputError: The matrix has another size, or is not Hermitian.
        """
        n, given = self.num_qubits, checks.array("The matrix", matrix, complex)
        if given.shape not in ((n // 2, n // 2), (n, n)):
            raise InputError(
                f"The matrix must have a row and a column for each of the {n // 2} orbitals of H; "
                f"got the shape {given.shape}. Leave out any frozen ones."
            )
        if np.abs(given - given.conj().T).max() > ASYMMETRY * np.abs(given).max():
            raise InputError("The matrix is not Hermitian, so it is no observable.")
        offsets = (0,) if len(given) == n else (0, n // 2)
        parts = [SparsePauliOp("I" * n, 0.0)]
        for p, q in np.transpose(np.triu_indices(len(given))).tolist():
            parts.append(given[p, q].real * _hermitian_part(p, q, False, offsets, n))
            parts += [given[p, q].imag * _hermitian_part(p, q, True, offsets, n)] if p < q else []
        return SparsePauliOp.sum(parts).simplify(atol=NEGLIGIBLE * np.abs(given).max(), rtol=0)


def require_room_for(orbitals: int, is_complex: bool = False) -> None:
    """Refuse a molecule of so many orbitals if its Pauli terms would not fit in memory.

    Complex integrals (`is_complex`) need four times as much.
    """
    checks.require_memory(
        BYTES_PER_INTEGRAL * float(orbitals) ** 4 * (4 if is_complex else 1),
        f"The Pauli terms of {orbitals:,} orbitals",
        "Write the file for a smaller active space.",
    )


def jordan_wigner(
    core: float, one: np.ndarray, two: np.ndarray, *, is_restricted: bool = True
) -> SparsePauliOp:
    """Build a molecule's Hamiltonian on qubits from its integrals.

    H = core + Σ h_pq E_pq + ½ Σ (pq|rs) (E_pq E_rs - δ_qr E_ps), where E_pq moves an electron from
    orbital q to orbital p.

    Args:
        core: The constant energy.
        one, two: The integrals h_pq, and (pq|rs) in the chemists' order.
        is_restricted: If true, the indices run over spatial orbitals, and E_pq sums over both
            spins. If false, they run over spin orbitals: all those of spin up, then of spin down.
    """
    size = len(one) if is_restricted else len(one) // 2
    pairs = [(p, q) for p, q in product(range(len(one)), repeat=2) if p <= q]
    pairs = [(p, q) for p, q in pairs if p // size == q // size]
    offsets = (0, size) if is_restricted else (0,)
    # Expand in the Hermitian E_pq + E_qp and i (E_pq - E_qp). Real orbitals need only the first.
    basis = [(p, q, False) for p, q in pairs]
    if np.any(one != one.T) or np.any(two != two.swapaxes(0, 1)):
        require_room_for(size, is_complex=True)
        basis += [(p, q, True) for p, q in pairs if p < q]
    hops = [_hermitian_part(p, q, is_odd, offsets, 2 * size) for p, q, is_odd in basis]
    every, lengths = SparsePauliOp.sum(hops), list(map(len, hops))
    rows, columns, odd = np.array(basis).T

    def expand(matrices: np.ndarray) -> np.ndarray:
        """The factor of each Hermitian operator in Σ m_pq E_pq, with p and q on the last axes."""
        forward, backward = matrices[..., rows, columns], matrices[..., columns, rows]
        return np.where(odd, (forward - backward) / 2j, (forward + backward) / 2)

    one = one - np.einsum("prrq->pq", two) / 2
    floor = NEGLIGIBLE * max(np.abs(one).max(), np.abs(two).max())
    parts = [SparsePauliOp("I" * 2 * size, core)]
    parts.append(SparsePauliOp(every.paulis, every.coeffs * expand(one).repeat(lengths)))
    for left, row in zip(hops, expand(np.moveaxis(expand(two), -1, 0)).T, strict=True):
        parts.append(left @ SparsePauliOp(every.paulis, every.coeffs * row.repeat(lengths) / 2))
    total = SparsePauliOp.sum(parts).simplify(atol=0, rtol=0)
    total = SparsePauliOp(total.paulis, total.coeffs.real)
    return total.simplify(atol=floor, rtol=0)


def hop(p: int, q: int, size: int) -> SparsePauliOp:
    """The hopping Σ_σ (a†_pσ a_qσ + a†_qσ a_pσ) between orbitals p < q, as Pauli terms.

    For p = q the result is the number of electrons in that orbital. `size` is the number of spatial
    orbitals.
    """
    return _hermitian_part(p, q, False, (0, size), 2 * size)


def _hermitian_part(
    p: int, q: int, is_odd: bool, offsets: Sequence[int], num_qubits: int
) -> SparsePauliOp:
    """E_pp, E_pq + E_qp, or if odd i (E_pq - E_qp), summed over these offsets of the qubits."""
    ends = [("Y", "X", 0.5), ("X", "Y", -0.5)] if is_odd else [("X", "X", 0.5), ("Y", "Y", 0.5)]
    terms: list[tuple[str, Sequence[int], float]] = []
    for low, high in ((p + offset, q + offset) for offset in offsets):
        if p == q:
            terms += [("I", [low], 0.5), ("Z", [low], -0.5)]
        else:
            between = "Z" * (high - low - 1)
            terms += [(a + between + b, range(low, high + 1), value) for a, b, value in ends]
    return SparsePauliOp.from_sparse_list(terms, num_qubits)
