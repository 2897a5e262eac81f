"""A stoquastic H as a jump process under a guide with a factor for every pair of qubits.

With s = ±1 for the bits 0 and 1, the guide is log ψ = Σ b_i s_i + Σ_{i<j} J_ij s_i s_j. A walker
keeps the ratio r_i by which ψ changes if qubit i alone flips. A flip of several qubits changes ψ by
the product of their ratios, and by a factor for the pairs among them, which its strength holds.

A guide may also be a sum of such parts, one for each valley. The rate of a flip is then the mean of
its rates under the parts, each counted by its share of the sum where the walker stands.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qspec.core import checks
from qspec.core.errors import TooLargeError
from qspec.montecarlo.projector.jumps import Lists, incidence, lists_of
from qspec.problem import bits
from qspec.problem.signs import MAX_CONTROLS, Flip, Stoquastic

CHUNK = 8
"""Rates are searched in chunks of this many, and padded with zeros to fill the last."""


class Process(NamedTuple):
    """The tables of the process.

    The flips are in order of width. If any flips one qubit, flip q is that of qubit q.

    Attributes:
        singles, firsts, seconds: How many flips have one qubit; and the qubits of those with two.
        flipped: The qubits of each flip.
        readers, readings: For each qubit, the flips whose strength depends on it, and the bit of
            their place in `strengths` that it sets.
        offsets: Where the strengths of each flip start.
        terms, potential: The qubits and the coefficient of each diagonal term of H.
        partners, bonds: For each qubit, the other qubit and the coefficient of its terms ZZ.
        touching: For each qubit, the other diagonal terms that it is in.
        strengths: A row for each part of the guide, as in all that follow.
        logs, fields, couplings: The constant in log ψ, b and J.
        factors: exp(4 J_ij s_i s_j), with the axes (part, i, whether s_i s_j is -1, j).
    """

    singles: int
    firsts: np.ndarray
    seconds: np.ndarray
    flipped: Lists
    readers: Lists
    readings: np.ndarray
    offsets: np.ndarray
    strengths: np.ndarray
    terms: Lists
    potential: np.ndarray
    partners: Lists
    bonds: np.ndarray
    touching: Lists
    logs: np.ndarray
    fields: np.ndarray
    couplings: np.ndarray
    factors: np.ndarray


class Dynamics:
    """Makes the process of one H under any guide.

    Attributes:
        spread: Like `map`, and may use several threads.
    """

    def __init__(self, form: Stoquastic, spread: Callable[..., Iterator[Any]] = map) -> None:
        self.spread = spread
        hamiltonian, n = form.hamiltonian, form.hamiltonian.num_qubits
        checks.require_memory(
            200 * n**2, f"A guide for {n:,} qubits", "Leave out levels, and give a state."
        )
        flips = _in_order([flip for flip in form.flips if flip.strengths.any()], n)
        qubits = [bits.members(flip.mask) for flip in flips]
        read = [_read_by(flip) for flip in flips]
        # Each table starts at a multiple of its size, so that XOR can move within it.
        sizes = np.array([2 ** len(controls) for controls in read], int)
        order = np.argsort(-sizes, kind="stable")
        offsets = np.zeros(len(flips), np.uint32)
        offsets[order] = np.cumsum(sizes[order]) - sizes[order]
        places = incidence(read, n)
        places.data = np.array([1 << j for row in read for j in range(len(row))], np.int32)
        readers = sparse.csr_array(places.T)
        diagonal = hamiltonian.flips.get(0, [])
        terms = incidence((bits.members(hamiltonian.z[term]) for term in diagonal), n)
        is_pair = np.diff(terms.indptr) == 2
        bonds = terms.T @ sparse.diags_array(is_pair * hamiltonian.coeffs[diagonal]) @ terms
        bonds = sparse.csr_array(sparse.triu(bonds, 1) + sparse.tril(bonds, -1))
        doubles = np.array([pair for pair in qubits if len(pair) == 2], np.uint32).reshape(-1, 2)
        strengths = np.zeros(sizes.sum())
        self._inner = sparse.lil_array((strengths.size, n * n))
        """s_i s_j for each place in the strengths, and each pair that its flip turns."""
        for flip, offset, flipped, controls in zip(flips, offsets, qubits, read, strict=True):
            index = np.arange(2 ** len(controls))
            bit = {qubit: index >> j & 1 for j, qubit in enumerate(controls)}
            own = sum((bit[qubit] << j for j, qubit in enumerate(flip.controls)), 0 * index)
            strengths[offset + index] = flip.strengths[own]
            for i, j in combinations(flipped, 2):
                self._inner[offset + index, i * n + j] = 1 - 2 * (bit[i] ^ bit[j])
        self._inner = sparse.csr_array(self._inner)
        self.num_qubits = n
        self.flipped = incidence(qubits, n)
        self.peaks = np.array([flip.strengths.max() for flip in flips])
        self.unguided = Process(
            singles=sum(len(flipped) == 1 for flipped in qubits),
            firsts=doubles[:, 0].copy(),
            seconds=doubles[:, 1].copy(),
            flipped=lists_of(self.flipped),
            readers=lists_of(readers),
            readings=readers.data.astype(np.uint32),
            offsets=offsets,
            strengths=strengths[None],
            terms=lists_of(terms),
            potential=hamiltonian.coeffs[diagonal],
            partners=lists_of(bonds),
            bonds=bonds.data,
            touching=lists_of(sparse.csr_array(terms.T @ sparse.diags_array(1.0 * ~is_pair))),
            logs=np.zeros(1),
            fields=np.zeros((1, n)),
            couplings=np.zeros((1, n, n)),
            factors=np.ones((1, n, 2, n)),
        )

    def guided(self, *parts: sparse.coo_array, logs: Sequence[float] = (0.0,)) -> Process:
        """The process under a guide. The matrix of each part has b on its diagonal and J above it.

        Args:
            logs: The constant in log ψ, for each part.
        """
        matrices = np.array([part.toarray() for part in parts])
        couplings = np.triu(matrices, 1) + np.triu(matrices, 1).swapaxes(1, 2)
        inner = couplings.reshape(len(parts), -1) @ self._inner.T
        return self.unguided._replace(
            strengths=np.ascontiguousarray(self.unguided.strengths * np.exp(4 * inner)),
            logs=np.array(logs, float),
            fields=np.diagonal(matrices, axis1=1, axis2=2).copy(),
            couplings=couplings,
            factors=np.exp(4 * np.stack([couplings, -couplings], axis=2)),
        )


def log_guide(guide: sparse.coo_array, configurations: np.ndarray) -> np.ndarray:
    """log ψ for each configuration."""
    spins = 1.0 - 2.0 * configurations
    return np.vecdot(spins @ sparse.triu(guide, 1), spins) + spins @ guide.diagonal()


def _in_order(flips: list[Flip], n: int) -> list[Flip]:
    masks = {flip.mask for flip in flips}
    if any(mask.bit_count() == 1 for mask in masks):
        flips += [Flip(1 << q, [], np.zeros(1)) for q in range(n) if 1 << q not in masks]
    return sorted(flips, key=lambda flip: (flip.mask.bit_count(), flip.mask))


def _read_by(flip: Flip) -> list[int]:
    """The qubits on which the strength of a flip depends, once it holds its inner pairs."""
    flipped = bits.members(flip.mask)
    read = sorted({*flip.controls, *(flipped if len(flipped) > 1 else [])})
    if len(read) > MAX_CONTROLS:
        raise TooLargeError(
            f"A term of H acts on {len(read)} qubits; a search for levels by Monte Carlo needs "
            f"local terms, of at most {MAX_CONTROLS}."
        )
    return read
