"""A tensor network on a sparse graph, to which gates are applied by the simple update.

Each site has a tensor, and each bond a list of weights (Jiang, Weng and Xiang, Phys. Rev. Lett.
101, 090603). A gate is followed by a truncation of its bond, for which the weights of the other
bonds stand in for the rest of the network. That is exact on a tree, and close where loops are long.

Every array has a first axis over networks that are carried along together.
"""

import math
from collections.abc import Iterable

import numpy as np

from qspec.problem.bonds import Pair

SPARE = 6
"""The rows beyond the bond dimension to which a large matrix is reduced before truncation."""


class Network:
    """A batch of tensor network states on one graph, for simulating shallow circuits.

    After each two-site gate the bond is truncated by an SVD (the "simple update").

    Args:
        vectors: The initial product states, with the axes (site, network, physical index).
        pairs: The pairs of sites that have a bond.
        largest: The largest bond dimension.
        faintest: A bond drops singular values below this share of its largest.

    Attributes:
        tensors: One per site, with the axes (network, a bond for each neighbour…, physical index).
        weights: The singular values of each bond, keyed by the set of its two sites.
    """

    def __init__(
        self, vectors: np.ndarray, pairs: Iterable[Pair], largest: int, faintest: float
    ) -> None:
        self.largest, self.faintest = largest, faintest
        self.neighbours: list[list[int]] = [[] for _ in vectors]
        self.weights: dict[frozenset[int], np.ndarray] = {}
        for a, b in pairs:
            if frozenset((a, b)) not in self.weights:
                self.weights[frozenset((a, b))] = np.ones((vectors.shape[1], 1))
                self.neighbours[a].append(b)
                self.neighbours[b].append(a)
        self.tensors = [
            vector.reshape(len(vector), *[1] * len(others), -1)
            for vector, others in zip(vectors, self.neighbours, strict=True)
        ]

    def apply(self, sites: tuple[int, ...], gate: np.ndarray) -> None:
        """Apply a gate to one site or to the two of a bond: one matrix, or one for each network."""
        if len(sites) == 1:
            tensor = self.tensors[sites[0]]
            rows = tensor.reshape(len(tensor), -1, tensor.shape[-1])
            self.tensors[sites[0]] = (rows @ gate.mT).reshape(tensor.shape)
            return
        a, b = sites
        left, right = self._reduce_site(a, b), self._reduce_site(b, a)
        (count, rows, _, d), columns = left.shape, right.shape[1]
        turned = (self._join_sites(left, right, a, b) @ gate.mT).reshape(count, rows, columns, d, d)
        matrix = turned.swapaxes(2, 3).reshape(count, rows * d, columns * d)
        u, values, v = self._truncate(matrix)
        # The new tensors follow from the old ones, so that no weight of another bond is inverted.
        legs, old = gate.reshape(-1, d, d, d, d), self.weights[frozenset(sites)]
        scale = old[:, :, None, None, None] / values[:, None, None, None, :]
        self._renew(a, b, scale * _transfer(legs, right, v))
        self._renew(b, a, scale * _transfer(legs.transpose(0, 2, 1, 4, 3), left, u))
        self.weights[frozenset(sites)] = values / np.linalg.norm(values, axis=1, keepdims=True)

    def density(self, a: int, b: int) -> np.ndarray:
        """For each network, as a pure state, the reduced density matrix of neighbours a and b."""
        joined = self._join_sites(self._reduce_site(a, b), self._reduce_site(b, a), a, b)
        matrix = joined.mT @ joined.conj()
        return matrix / np.einsum("npp->n", matrix)[:, None, None]

    def weighted_tensor(self, site: int, others: Iterable[int], power: float = 1.0) -> np.ndarray:
        """A site's tensor, times the weights of its bonds to the sites `others`, to this power."""
        tensor = self.tensors[site]
        for other in others:
            shape = [len(tensor), *[1] * (tensor.ndim - 1)]
            shape[1 + self.neighbours[site].index(other)] = -1
            tensor = tensor * (self.weights[frozenset((site, other))] ** power).reshape(shape)
        return tensor

    def _reduce_site(self, site: int, partner: int) -> np.ndarray:
        """A site's tensor, as (network, other bonds in an orthonormal basis, bond, component)."""
        tensor = self.weighted_tensor(
            site, (one for one in self.neighbours[site] if one != partner)
        )
        tensor = np.moveaxis(tensor, 1 + self.neighbours[site].index(partner), -2)
        rows = tensor.reshape(len(tensor), -1, math.prod(tensor.shape[-2:]))
        if rows.shape[1] > rows.shape[2]:
            squares, axes = np.linalg.eigh(rows.conj().mT @ rows)
            rows = np.sqrt(squares.clip(0))[:, :, None] * axes.conj().mT
        return rows.reshape(len(tensor), -1, *tensor.shape[-2:])

    def _join_sites(self, left: np.ndarray, right: np.ndarray, a: int, b: int) -> np.ndarray:
        """Contract a bond's two tensors to (network, the other bonds of both, their components)."""
        count, rows, bond, d = left.shape
        first = (left * self.weights[frozenset((a, b))][:, None, :, None]).mT.reshape(
            count, -1, bond
        )
        product = first @ right.swapaxes(1, 2).reshape(count, bond, -1)
        return product.reshape(count, rows, d, -1, d).swapaxes(2, 3).reshape(count, -1, d * d)

    def _truncate(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A truncated singular value decomposition u, s, v: the matrix is about u s vᵀ."""
        if matrix.shape[1] > matrix.shape[2]:
            v, values, u = self._truncate(matrix.mT)
            return u, values, v
        if matrix.shape[1] > 1.5 * (size := self.largest + SPARE):
            # The images of the heaviest rows span what is kept.
            rows = np.argsort(-np.vecdot(matrix, matrix).real, axis=1)[:, :size, None]
            start = np.take_along_axis(matrix, rows, axis=1).conj().mT
            basis = np.linalg.qr(matrix @ start)[0]
            u, values, v = self._truncate(basis.conj().mT @ matrix)
            return basis @ u, values, v
        squares, u = np.linalg.eigh(matrix @ matrix.conj().mT)
        least = self.faintest**2 * squares[:, -1:]
        kept = slice(-1, -1 - min(int(np.sum(squares > least, axis=1).max()), self.largest), -1)
        u, values = u[:, :, kept], np.sqrt(np.maximum(squares[:, kept], least))
        return u, values, matrix.mT @ u.conj() / values[:, None]

    def _renew(self, site: int, partner: int, transfer: np.ndarray) -> None:
        place = 1 + self.neighbours[site].index(partner)
        tensor = np.moveaxis(self.tensors[site], place, -2)
        count, bond, d = transfer.shape[:3]
        new = tensor.reshape(count, -1, bond * d) @ transfer.mT.reshape(count, bond * d, -1)
        self.tensors[site] = np.moveaxis(new.reshape(*tensor.shape[:-2], -1, d), -2, place)


def _transfer(gate: np.ndarray, other: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The map that updates a gate's first site, from the gate, the other site and its vectors.

    Returns:
        An array with the axes (network, old bond, old component, new component, new bond).
    """
    count, rows, bond, d = other.shape
    overlaps = other.reshape(count, rows, -1).mT @ vectors.conj().reshape(count, rows, -1)
    legs = gate.transpose(0, 3, 1, 4, 2).reshape(-1, 1, d * d, d * d)
    return (legs @ overlaps.reshape(count, bond, d * d, -1)).reshape(count, bond, d, d, -1)
