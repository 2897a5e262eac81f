"""The problems on which error bars are checked."""

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qspec.models import heisenberg, ising, xxz
from qspec.states import neel


def disordered(n, seed):
    """An open Ising chain with random couplings and fields, a longitudinal one included."""
    rng = np.random.default_rng(seed)
    terms = [("ZZ", [i, i + 1], -rng.uniform(0.5, 1.5)) for i in range(n - 1)]
    terms += [("X", [i], -rng.uniform(1, 2.5)) for i in range(n)]
    terms += [("Z", [i], rng.uniform(-0.4, 0.4)) for i in range(n)]
    return SparsePauliOp.from_sparse_list(terms, n)


# The thresholds of the fits were chosen on these, among others.
TUNED = {
    "Ising ring of 7, g = 1": (ising(7, 1), "optimal"),
    "Ising ring of 7, g = 2": (ising(7, 2), "optimal"),
    "Ising ring of 7, g = 4": (ising(7, 4), "optimal"),
    "Heisenberg ring of 8": (heisenberg(8), "auto"),
    "Disordered chain of 7": (disordered(7, 1), "auto"),
    "Ising 3×3, g = 3": (ising((3, 3), 3), "optimal"),
    "Heisenberg chain of 6, Néel": (heisenberg(6, boundary="open"), "neel"),
    "Ising chain of 8, g = 1": (ising(8, 1, boundary="open"), "plus"),
    "Disordered chain of 8": (disordered(8, 7), "plus"),
    "Disordered chain of 6": (disordered(6, 42), "plus"),
    "Heisenberg 2×4, stripes": (heisenberg((2, 4), boundary="open"), "01010101"),
}
# And not on these.
UNSEEN = {
    "Ising ring of 6, g = 3": (ising(6, 3), "optimal"),
    "XXZ chain of 6, Δ = 0.7": (xxz(6, 0.7, boundary="open"), "auto"),
    "Disordered chain of 7, another": (disordered(7, 2026), "plus"),
    "Ising 2×4, open, g = 2.5": (ising((2, 4), 2.5, boundary="open"), "optimal"),
    "Heisenberg 2×4, Néel": (heisenberg((2, 4), boundary="open"), neel((2, 4))),
    "Ising ring of 8, g = 1.5, all up": (ising(8, 1.5), "00000000"),
}
