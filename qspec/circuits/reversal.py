"""The Pauli string K that reverses time for as many terms of H as it can.

K P K = -P where the two anticommute, which is a linear condition on K over GF(2). To meet the most
conditions is a hard problem in general, so several greedy solutions are each improved locally.
"""

import numpy as np
from scipy import sparse

from qspec.circuits.rotations import Letters
from qspec.core import checks
from qspec.problem import bits
from qspec.problem.hamiltonian import Hamiltonian

ATTEMPTS = 12
MAX_EQUATIONS = 20_000


def reversal(hamiltonian: Hamiltonian) -> tuple[Letters, np.ndarray]:
    """A Pauli string K that anticommutes with many terms of H, and so reverses their evolution.

    Returns:
        K as a letter for each qubit that it acts on, and for each term whether it anticommutes with
        K.
    """
    n, count = hamiltonian.num_qubits, len(hamiltonian)
    if not count:
        return {}, np.zeros(0, bool)
    x, z = hamiltonian.bit_rows
    # The unknowns are K's X bits, which meet a term's Z bits, and then K's Z bits.
    system = sparse.csr_array(np.hstack([z, x]), dtype=np.int32)
    masks = [tz | tx << n for tx, tz in zip(hamiltonian.x, hamiltonian.z, strict=True)]
    # A term that is not reversed must reach the ancilla, which a one-qubit term feels most.
    gains = np.where((x | z).sum(axis=1) == 1, 1.5, 1.0)
    rng = checks.stream(0)
    diagonal = ~x.any(axis=1)
    orders = [np.argsort(-gains - bias * diagonal, kind="stable") for bias in (-0.1, 0.1, 0)]
    best, best_score = np.zeros(2 * n, np.int32), -1.0
    for attempt in range(ATTEMPTS):
        order = orders[attempt] if attempt < len(orders) else rng.permutation(count)
        solution, conflicts = bits.solve((masks[term], 1) for term in order[:MAX_EQUATIONS])
        found = _improve_reversal(
            system, gains, bits.rows_of([solution], 2 * n)[0].astype(np.int32)
        )
        if (score := gains @ (system @ found & 1)) > best_score:
            best, best_score = found, score
        if not conflicts and count <= MAX_EQUATIONS:
            break
    letters = {q: "IXZY"[code] for q, code in enumerate(best[:n] + 2 * best[n:]) if code}
    return letters, (system @ best & 1).astype(bool)


def _improve_reversal(
    system: sparse.csr_array, gains: np.ndarray, unknowns: np.ndarray
) -> np.ndarray:
    """Change one bit of the Pauli string K at a time, while that reverses more terms."""
    while True:
        changes = (gains * (1 - 2 * (system @ unknowns & 1))) @ system
        if changes.max() <= 0:
            return unknowns
        unknowns[changes.argmax()] ^= 1
