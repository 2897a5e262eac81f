"""A stoquastic Hamiltonian as a guided jump process.

The guide is log ψ(x) = Σ θ_f χ_f(x), where each feature χ_f = ±1 is a product of Z's. A walker
at x makes the flip m at the rate |H(x ⊕ m, x)| ψ(x ⊕ m) / ψ(x). The tables say what each flip
changes, so that a jump costs the same on a lattice of any size.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qspec.core import checks
from qspec.problem import bits
from qspec.problem.signs import Stoquastic

MAX_EXTRA_UPDATES = 100
"""Features beyond the diagonal terms of H are added only while a jump stays this cheap."""


class Lists(NamedTuple):
    """List i is items[starts[i] : starts[i + 1]]."""

    starts: np.ndarray
    items: np.ndarray


class Jumps(NamedTuple):
    """The tables of the process.

    Attributes:
        flipped, controls: The qubits that each flip changes, and that its strength depends on.
        features: The qubits of each feature.
        toggled, touching: The features that each flip negates, and the flips that negate each.
        affected: The flips whose rates a flip changes.
        changes: For each entry of `affected`, the XOR that its place in `strengths` undergoes.
        offsets: Where the strengths of each flip start.
        proposals: Flips, repeated in proportion to their strength.
        shares: One over the number of those repeats.
        potential: The diagonal of H, as a coefficient of each feature.
        factors: exp(±4 θ).
    """

    flipped: Lists
    controls: Lists
    features: Lists
    toggled: Lists
    touching: Lists
    affected: Lists
    changes: np.ndarray
    offsets: np.ndarray
    strengths: np.ndarray
    proposals: np.ndarray
    shares: np.ndarray
    potential: np.ndarray
    theta: np.ndarray
    factors: np.ndarray

    def guided(self, theta: np.ndarray) -> "Jumps":
        """The same process under another guide."""
        return self._replace(theta=theta, factors=np.exp(4 * np.outer(theta, [1, -1])))


def jumps_of(form: Stoquastic) -> Jumps:
    """The process with no guide, θ = 0."""
    hamiltonian, n = form.hamiltonian, form.hamiltonian.num_qubits
    flips = [flip for flip in form.flips if flip.strengths.any()]
    flipped = incidence((bits.members(flip.mask) for flip in flips), n)
    potential = {hamiltonian.z[t]: hamiltonian.coeffs[t] for t in hamiltonian.flips.get(0, [])}
    masks = _features(form, list(potential), flipped)
    features = incidence(map(bits.members, masks), n)
    toggled = odd_overlaps(flipped, features)
    checks.require_memory(
        40 * float(np.sum(toggled.sum(axis=0, dtype=float) ** 2)),
        "The table of jumps for this Hamiltonian",
        "Monte Carlo needs local terms.",
    )
    controls = incidence((flip.controls for flip in flips), n)
    places = controls.copy()
    places.data = (1 << np.arange(controls.nnz) - np.repeat(*_row_starts(controls))).astype(
        np.int32
    )
    changes = sparse.csr_array(flipped @ places.T)
    # The high bit marks an entry, so that the sum has the pattern of both relations.
    affected = sparse.csr_array(changes + 2**20 * (toggled @ toggled.T != 0))
    affected.sort_indices()
    # Each table starts at a multiple of its size, so that XOR can move within it.
    sizes = np.array([flip.strengths.size for flip in flips], int)
    order = np.argsort(-sizes, kind="stable")
    offsets = np.empty(len(flips), np.uint32)
    offsets[order] = np.cumsum(sizes[order]) - sizes[order]
    peaks = np.array([flip.strengths.max() for flip in flips])
    uneven = peaks.size and peaks.max() > 1.5 * peaks.mean()
    wanted = np.ceil(3 * peaks / peaks.mean() - 1e-6) if uneven else np.ones(peaks.size)
    repeats = np.maximum(wanted, 1).astype(int)
    return Jumps(
        lists_of(flipped),
        lists_of(controls),
        lists_of(features),
        lists_of(toggled),
        lists_of(toggled.T.tocsr()),
        lists_of(affected),
        changes=(affected.data % 2**20).astype(np.uint32),
        offsets=offsets,
        strengths=np.concatenate([np.zeros(0), *(flips[m].strengths for m in order)]),
        proposals=np.repeat(np.arange(len(flips), dtype=np.uint32), repeats),
        shares=1 / repeats,
        potential=np.array([potential.get(mask, 0.0) for mask in masks]),
        theta=np.zeros(len(masks)),
        factors=np.ones((len(masks), 2)),
    )


def matrix_of(lists: Lists, columns: int) -> sparse.csr_array:
    """A matrix with a row for each list, and 1 in the columns that it names."""
    entries = (
        np.ones(lists.items.size, np.int32),
        lists.items.astype(int),
        lists.starts.astype(int),
    )
    return sparse.csr_array(entries, shape=(lists.starts.size - 1, columns))


def _features(form: Stoquastic, diagonal: list[int], flipped: sparse.csr_array) -> list[int]:
    """The diagonal terms; then fields, if H has any, and pairs that are one or two bonds apart."""
    hamiltonian, n = form.hamiltonian, form.hamiltonian.num_qubits
    supports = sparse.csr_array(np.bitwise_or(*hamiltonian.bit_rows), dtype=np.int32)
    bonds = supports.T @ supports
    masks = list(diagonal)
    if any(z.bit_count() & 1 for z in hamiltonian.z):
        masks += [1 << qubit for qubit in range(n)]
    reach, flips_per_qubit = bonds, flipped.nnz / n
    for _ in range(2):
        updates = 2 * (reach.nnz / n - 1) * flips_per_qubit * flipped.nnz / max(flipped.shape[0], 1)
        if updates > MAX_EXTRA_UPDATES:
            break
        pairs = sparse.triu(reach, 1).tocoo()
        masks += sorted(
            1 << a | 1 << b for a, b in zip(*(c.tolist() for c in pairs.coords), strict=True)
        )
        reach = reach @ bonds
    return list(dict.fromkeys(masks))


def incidence(rows: Iterable[list[int]], columns: int) -> sparse.csr_array:
    rows = list(rows)
    items = np.array([item for row in rows for item in row], int)
    return matrix_of(Lists(np.cumsum([0, *map(len, rows)]), items), columns)


def odd_overlaps(a: sparse.csr_array, b: sparse.csr_array) -> sparse.csr_array:
    overlaps = sparse.csr_array(a @ b.T)
    overlaps.data &= 1
    overlaps.eliminate_zeros()
    overlaps.sort_indices()
    return overlaps


def _row_starts(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    return matrix.indptr[:-1], np.diff(matrix.indptr)


def lists_of(matrix: sparse.csr_array) -> Lists:
    return Lists(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32))
