"""The automatic state of qspec 0.1, which may span several sectors.

A folder belongs to one state. Runs that were stored from this one can go on only with it.
"""

from qspec.problem.states.base import State
from qspec.problem.states.guesses import Guesses, bit_string
from qspec.problem.states.mps import ProductSum
from qspec.trial.determinants import promising_strings


def unprojected(guesses: Guesses) -> State:
    """The best mean field; or the best determinant, with a close rival that H does not reach."""
    hamiltonian, n = guesses.hamiltonian, guesses.hamiltonian.num_qubits
    if guesses.form is not None:
        flips = [2**n - 1] if guesses.is_even else []
        return guesses.half_filling() or guesses.symmetrised(guesses.minima[0, :, 2], flips)
    if not guesses.wants_determinants:
        return guesses.states()[0]
    found = promising_strings(hamiltonian, guesses.likeliest_string)
    if not found:
        return bit_string(guesses.likeliest_string, n)
    best, *rivals = found
    for rival in rivals:
        gap, lowering = rival.energy - best.energy, best.diagonal - best.energy
        if 1e-9 * hamiltonian.norm < gap < 0.05 * lowering and rival.string not in best.reached:
            parts = [bit_string(best.string, n), bit_string(rival.string, n)]
            return ProductSum(parts, " + ".join(part.name for part in parts))
    return bit_string(best.string, n)
