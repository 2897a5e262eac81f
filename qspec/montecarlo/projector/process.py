"""A stoquastic H as a jump process, and what the walkers ask of its guide ψ.

A walker at x makes the flip m at the rate |H(x ⊕ m, x)| ψ(x ⊕ m) / ψ(x). Each kind of guide has a
module with the class of its process, and with `start_rates` and `update_rates`. The class has:

- `terms`, the table of H;
- `logs`, the constant in log ψ for each part of the guide;
- `is_local`, whether a jump changes so few rates that it pays to keep a bound on them;
- `allocate`, which makes room for walkers.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from qspec.core import checks
from qspec.core.compiling import dispatched
from qspec.montecarlo.projector import pair_guide, sparse_guide
from qspec.montecarlo.projector.lists import lists_of, matrix_of
from qspec.montecarlo.projector.pair_guide import PairProcess, inner_pairs, widen_controls
from qspec.montecarlo.projector.sparse_guide import SparseProcess
from qspec.montecarlo.projector.terms import flips_of, tabulate_terms
from qspec.problem import bits
from qspec.problem.signs import Stoquastic

Process = SparseProcess | PairProcess
SCATTERED, OVERHEAD = 6, 12
"""Costs, in units of one rate in a loop over all rates. Renewing a rate from a list costs
SCATTERED, and choosing a jump by rejection costs as much as OVERHEAD such renewals."""

start_rates = dispatched(
    {SparseProcess: sparse_guide.start_rates, PairProcess: pair_guide.start_rates}
)
"""Fill in the rates of walker w from its spins and places, and return their sum."""

update_rates = dispatched(
    {SparseProcess: sparse_guide.update_rates, PairProcess: pair_guide.update_rates}
)
"""Renew the rates of walker w, whose spins and places have just followed a flip. It takes and
returns their sum, and a bound on each rate times its entry in `Terms.shares`."""


class Dynamics:
    """The tables of one stoquastic H from which the jump rates of a search's walkers are computed.

    They are built once. The method `with_guide` then gives the rates under a guide ψ. The guide
    must have log ψ = Σ b_i s_i + Σ J_ij s_i s_j in the spins s = ±1, or be a sum of such guides.

    Attributes:
        form: The stoquastic H.
        spread: A function like `map`, with which work on the walkers is spread over threads.
        flipped: A sparse matrix (off-diagonal term of H, qubit), 1 where the term flips the qubit.
        peaks: The largest modulus of each off-diagonal term's matrix elements.
        unguided: The tables of jump rates for the constant guide ψ = 1.
    """

    def __init__(self, form: Stoquastic, spread: Callable[..., Iterator[Any]] = map) -> None:
        self.form, self.spread = form, spread
        self.num_qubits = n = form.hamiltonian.num_qubits
        checks.require_memory(
            200 * n**2, f"A guide for {n:,} qubits", "Leave out levels, and give a state."
        )
        flips = [widen_controls(flip) for flip in flips_of(form)]
        flips.sort(key=lambda flip: (flip.mask.bit_count(), flip.mask))
        terms = tabulate_terms(form.hamiltonian, flips)
        qubits = [bits.members(flip.mask) for flip in flips]
        doubles = np.array([pair for pair in qubits if len(pair) == 2], np.uint32).reshape(-1, 2)
        self._inner = inner_pairs(terms, flips)
        self.flipped = matrix_of(terms.flipped, n)
        self.peaks = np.array([flip.strengths.max() for flip in flips])
        self.unguided = PairProcess(
            terms,
            singles=sum(len(flipped) == 1 for flipped in qubits),
            firsts=doubles[:, 0].copy(),
            seconds=doubles[:, 1].copy(),
            logs=np.zeros(1),
            fields=np.zeros((1, n)),
            couplings=np.zeros((1, n, n)),
            factors=np.ones((1, n, 2, n)),
            partners=lists_of(sparse.csr_array((n, n))),
            pulls=np.ones((0, 2)),
            affected=lists_of(sparse.csr_array((len(flips), len(flips)))),
        )

    def with_guide(self, *parts: sparse.coo_array, logs: Sequence[float] = (0.0,)) -> PairProcess:
        """The jump process under a guide ψ that is the sum of one or more pair guides.

        Args:
            parts: For each, a matrix over the qubits: the factor on s_i in its log ψ on the
                diagonal, and that on s_i s_j above it.
            logs: The constant in log ψ, for each part.
        """
        matrices, terms = np.array([part.toarray() for part in parts]), self.unguided.terms
        couplings = np.triu(matrices, 1) + np.triu(matrices, 1).swapaxes(1, 2)
        strengths = terms.strengths * np.exp(4 * couplings.reshape(len(parts), -1) @ self._inner.T)
        process = self.unguided._replace(
            terms=terms._replace(strengths=np.ascontiguousarray(strengths)),
            logs=np.array(logs, float),
            fields=np.diagonal(matrices, axis1=1, axis2=2).copy(),
            couplings=couplings,
            factors=np.exp(4 * np.stack([couplings, -couplings], axis=2)),
        )
        return self._as_local(process) if len(parts) == 1 else process

    def _as_local(self, process: PairProcess) -> PairProcess:
        """The process with tables for renewing only the rates that a jump changes, if faster."""
        flips, n = self.peaks.size, self.num_qubits
        if SCATTERED * (np.count_nonzero(process.couplings) / n + OVERHEAD) > n:
            return process
        partners, flipped = sparse.csr_array(process.couplings[0]), self.flipped
        near = (partners != 0) + sparse.eye_array(n)
        affected = flipped @ near @ flipped.T + flipped @ matrix_of(process.terms.readers, flips)
        if SCATTERED * (affected.nnz / max(flips, 1) + OVERHEAD) > flips:
            return process
        return process._replace(
            partners=lists_of(partners),
            pulls=np.exp(4 * np.outer(partners.data, [1, -1])),
            affected=lists_of(sparse.csr_array(affected).sorted_indices()),
            is_local=True,
        )


def log_guide(guide: sparse.coo_array, configurations: np.ndarray) -> np.ndarray:
    """log ψ = Σ b_i s_i + Σ J_ij s_i s_j of a guide, for each row of bits in `configurations`.

    The matrix `guide` has b on its diagonal and J above it. The bits 0 and 1 are the spins ±1.
    """
    spins = 1.0 - 2.0 * configurations
    return np.vecdot(spins @ sparse.triu(guide, 1), spins) + spins @ guide.diagonal()
