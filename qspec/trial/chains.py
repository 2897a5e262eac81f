"""Several states of one sector, as a matrix product whose bonds carry the conserved quantities."""

from dataclasses import dataclass, replace

import numpy as np

from qspec.problem.states.family import Layout, MpsFamily
from qspec.problem.states.mps import direct_sum
from qspec.problem.symmetries import ConservedQuantities
from qspec.trial.charge_blocks import Blocking, group_by_charge
from qspec.trial.environments import Environment, Map, OperatorSite, operator_sites
from qspec.trial.product_operators import Operator

NEGLIGIBLE = 1e-10
"""The share of the weight below which a Schmidt state of a bond is dropped."""
_NEVER = 2**40
"""The modulus for a conserved sum: so large that, unlike a parity, the sum never wraps round."""


@dataclass(frozen=True, eq=False)
class SectorMps:
    """The states that DMRG works on: matrix product states that all lie in one symmetry sector.

    They share all tensors but the first, where state k has tensors[0][k]. To keep them in the
    sector, each basis state of a bond has a definite value of every conserved quantity.

    Attributes:
        tensors: One for each site, with the axes (left bond, bit, right bond). All but the first
            are right-canonical.
        charges: The conserved quantities of the sites left of a bond. Each bond, and each end of
            the chain, has an array of them with the axes (basis state, quantity).
        steps: What a site adds to each quantity if its bit is 1, with the axes (site, quantity).
        moduli: The modulus of each quantity: 2 for a parity, and a huge number for a sum of Z's.
    """

    tensors: list[np.ndarray]
    charges: list[np.ndarray]
    steps: np.ndarray
    moduli: np.ndarray

    @classmethod
    def of_strings(
        cls, rows: np.ndarray, conserved: ConservedQuantities, layout: Layout
    ) -> "SectorMps":
        """The basis states of distinct bit strings of one sector, which `rows` has as its rows."""
        steps = np.vstack([conserved.parities, conserved.charges]).T[layout.qubits].astype(int)
        moduli = np.repeat([2, _NEVER], [len(conserved.parities), len(conserved.charges)])
        rows = rows[:, layout.qubits].astype(int)
        tensors, charges = [], [rows[:1] @ steps % moduli]
        later = np.zeros(len(rows), int)
        for site in reversed(range(len(steps))):
            endings = 2 * later + rows[:, site]
            _, firsts, own = np.unique(endings, return_index=True, return_inverse=True)
            tensors.append(np.zeros((firsts.size, 2, later.max() + 1)))
            tensors[-1][own, rows[:, site], later] = 1
            charges.append(rows[firsts if site else [0], :site] @ steps[:site] % moduli)
            later = own
        return cls(tensors[::-1], charges[::-1], steps, moduli)

    def __len__(self) -> int:
        return len(self.tensors[0])

    def combine(self, columns: np.ndarray) -> "SectorMps":
        """The linear combinations of the states that have these columns as coefficients."""
        first = np.tensordot(np.real_if_close(columns, 1e-9), self.tensors[0], (0, 0))
        return replace(self, tensors=[first, *self.tensors[1:]])

    def turned(self, flips: np.ndarray, signs: np.ndarray) -> "SectorMps | None":
        """The states after X and Z gates on some sites, or None if the X's do not keep the charges.

        Args:
            flips, signs: For each site, 1 if it gets an X; and 1 if it then gets a Z.
        """
        shifts = np.cumsum([0 * self.moduli, *(flips[:, None] * self.steps)], axis=0)
        if (shifts[-1] % self.moduli).any() or shifts[:, self.moduli == _NEVER].any():
            return None
        tensors = [
            tensor[:, :: 1 - 2 * flip] * np.array([[1], [1 - 2 * sign]])
            for tensor, flip, sign in zip(self.tensors, flips.tolist(), signs.tolist(), strict=True)
        ]
        charges = [
            (own + shift) % self.moduli for own, shift in zip(self.charges, shifts, strict=True)
        ]
        return replace(self, tensors=tensors, charges=charges)

    def overlaps(self, other: "SectorMps") -> np.ndarray:
        """The overlap <a|b> of each of these states a with each state b of `other`."""
        found = np.ones((1, 1))
        for own, theirs in zip(self.tensors[::-1], other.tensors[::-1], strict=True):
            found = np.tensordot(own.conj() @ found, theirs, ((1, 2), (1, 2)))
        return found

    def joined(self, other: "SectorMps", bond: int) -> "SectorMps":
        """Orthonormal states that span these and the `other` states, cut to this bond dimension."""
        tensors = direct_sum([self.tensors, other.tensors])
        inner = map(np.vstack, zip(self.charges[1:-1], other.charges[1:-1], strict=True))
        charges = [self.charges[0], *inner, self.charges[-1]]
        return replace(self, tensors=tensors, charges=charges).truncate(bond)[0]

    def across(self, charges: np.ndarray, site: int, direction: int = 1) -> np.ndarray:
        """The charges on the far side of a site, with the axes (bond state, bit, quantity).

        Args:
            charges: The conserved quantities of each state of the bond on the near side, as rows.
            direction: 1 to cross the site from left to right, and -1 from right to left.
        """
        return (charges[:, None] + direction * np.outer([0, 1], self.steps[site])) % self.moduli

    def mirror(
        self, tensors: list[np.ndarray], last: np.ndarray, charges: list[np.ndarray]
    ) -> "SectorMps":
        """The states with their sites reversed, from the left-canonical tensors of a half-sweep.

        Args:
            last: The tensor of the last site, with the axes (state, left bond, bit).
            charges: The charges of the left end and of the bond after each of the tensors.
        """
        turned = [last.swapaxes(1, 2), *(tensor.swapaxes(0, 2) for tensor in tensors[::-1])]
        total = self.charges[-1]
        rests = [(total - own) % self.moduli for own in [total, *charges[::-1]]]
        return SectorMps(turned, rests, self.steps[::-1], self.moduli)

    def truncate(self, bond: int) -> tuple["SectorMps", float]:
        """Truncate the states to this bond dimension, and make them orthonormal again.

        Returns:
            The new states, and the least weight that any combination of the old ones has kept.
        """
        chain = self._compress(None)._compress(bond)
        first = chain.tensors[0]
        left, sizes, right = np.linalg.svd(first.reshape(len(first), -1), full_matrices=False)
        nearest = (left @ right).reshape(first.shape)
        weight = float(sizes[-1] ** 2) if sizes.size == len(first) else 0.0
        return replace(chain, tensors=[nearest, *chain.tensors[1:]]), weight

    def matrix(self, operator: Operator) -> np.ndarray:
        """The matrix <a|O|b> of a matrix product operator O between the states."""
        widest, channels = max(map(len, self.tensors)), max(map(len, operator))
        blocking = Blocking.fastest(self.moduli, widest, channels)
        backwards = operator_sites(operator, self.steps, blocking)[1]
        whole = self.environments(backwards, blocking, 0)[-1]
        return sum((block[0] for block in whole.blocks.values()), np.zeros((len(self),) * 2))

    def environments(
        self, backwards: list[OperatorSite], blocking: Blocking, first: int
    ) -> list[Environment]:
        """An operator's environments of the last 0, 1, 2, … sites, as far as the site `first`.

        Args:
            backwards: The operator's sites, from right to left.
        """
        found = [Environment.empty(blocking)]
        for site in reversed(range(first, len(self.tensors))):
            tensor, enlarged = self.tensors[site], found[-1].enlarge(backwards[len(found) - 1])
            rests = (self.charges[-1] - self.charges[site]) % self.moduli
            groups = blocking.groups(np.broadcast_to(rests, (len(tensor), self.moduli.size)))
            found.append(enlarged.project(basis_of(tensor.swapaxes(0, 2)), groups))
        return found

    def family(self, layout: Layout) -> MpsFamily:
        """The same states as an `MpsFamily`, which has their circuit."""
        return MpsFamily(layout, self.tensors)

    def apply_operator(self, operator: Operator, bond: int) -> list[tuple["SectorMps", float]]:
        """Apply a matrix product operator to the one state held, and split the result by sector.

        Each part is normalised, and has at most this bond dimension.

        Returns:
            For each sector, its part, normalised and of at most the bond dimension `bond`; and the
            squared norm that the part had.
        """
        tensors, carried = [], np.ones((1, 1))
        for tensor, own in zip(self.tensors[::-1], operator[::-1], strict=True):
            block = np.einsum("wvst,atb->awsbv", own, tensor).reshape(-1, len(carried)) @ carried
            rows, triangle = np.linalg.qr(block.reshape(-1, 2 * carried.shape[1]).T)
            tensors.append(rows.T.reshape(-1, 2, carried.shape[1]))
            carried = triangle.T
        if not (size := abs(carried[0, 0]) ** 2):
            return []
        tensors, last, charges = replace(self, tensors=tensors[::-1])._sweep(None)
        totals, parts = self.across(charges[-1], -1), []
        for total in np.unique(totals.reshape(last.size, -1), axis=0):
            own = last * (totals == total).all(axis=2)
            if (weight := float(np.vdot(own, own).real)) > NEGLIGIBLE:
                part = replace(self, charges=[total[None]]).mirror(tensors, own, charges)
                first, *rest = (part := part._compress(bond)).tensors
                parts.append(
                    (replace(part, tensors=[first / np.linalg.norm(first), *rest]), size * weight)
                )
        return parts

    def _compress(self, bond: int | None) -> "SectorMps":
        """The states with their sites reversed, and each bond truncated to at most `bond`."""
        return self.mirror(*self._sweep(bond))

    def _sweep(self, bond: int | None) -> tuple[list[np.ndarray], np.ndarray, list[np.ndarray]]:
        """Truncate each bond from left to right, and return the arguments of `mirror`."""
        centre, tensors, charges = self.tensors[0][:, None], [], [self.charges[0]]
        for site, following in enumerate(self.tensors[1:]):
            states = centre.reshape(len(self), -1, centre.shape[3])
            rows = states.swapaxes(0, 1).reshape(states.shape[1], -1)
            density = rows @ rows.conj().T / (np.vdot(rows, rows).real or 1)
            across = self.across(charges[-1], site).reshape(len(rows), self.moduli.size)
            basis, own = heaviest([(np.arange(len(rows)), density)], across, bond)
            tensors.append(basis.reshape(-1, 2, basis.shape[1]))
            charges.append(own)
            centre = np.tensordot(basis.conj().T @ states, following, 1)
        return tensors, centre[..., 0], charges


def basis_of(tensor: np.ndarray) -> np.ndarray:
    """A tensor as a matrix, whose row s D + a is for the bit s and state a of the left bond."""
    return tensor.swapaxes(0, 1).reshape(-1, tensor.shape[2])


def heaviest(
    densities: list[tuple[np.ndarray, np.ndarray]],
    charges: np.ndarray,
    most: int | None,
    negligible: float = NEGLIGIBLE,
    spread: Map = map,
) -> tuple[np.ndarray, np.ndarray]:
    """The basis that DMRG keeps on a bond: the leading eigenvectors of a reduced density matrix.

    Args:
        densities: The diagonal blocks of that matrix, each after the indices of its rows.
        charges: A row with the conserved quantities of each basis state. States that differ in them
            are never mixed.
        most, negligible: The most eigenvectors to keep, or None; and their least eigenvalue.
        spread: Diagonalises the blocks, perhaps on several threads.

    Returns:
        The eigenvectors as columns, and a row with the conserved quantities of each.
    """
    rows, blocks = [], []
    for indices, density in densities:
        for own in group_by_charge(charges[indices]).values():
            rows.append(indices[own])
            blocks.append(density if own.size == indices.size else density[own[:, None], own])
    spectra = list(spread(np.linalg.eigh, blocks))
    weights = np.concatenate([own for own, _ in spectra])
    kept = np.argsort(-weights, kind="stable")[: max(np.sum(weights > negligible), 1)][:most]
    is_kept = np.bincount(kept, minlength=weights.size) > 0
    basis, start, done = np.zeros((len(charges), kept.size), np.result_type(*blocks)), 0, 0
    for own, (_, vectors) in zip(rows, spectra, strict=True):
        chosen = vectors[:, is_kept[start : start + own.size]]
        basis[own, done : done + chosen.shape[1]] = chosen
        start, done = start + own.size, done + chosen.shape[1]
    return basis, charges[np.concatenate(rows)[is_kept]]
