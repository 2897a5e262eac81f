"""DMRG's environments: an operator contracted with the states over one side of the chain.

A channel is one index of the operator's bond. Each channel changes the conserved quantities by a
fixed amount, its shift, so its matrix is a few blocks.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from qspec.trial.charge_blocks import Blocking, Charge, Groups
from qspec.trial.product_operators import Operator

ROUNDING = 1e-12
"""The share of the largest singular value below which a channel is only rounding error."""
Map = Callable[..., Iterable[Any]]
"""The built-in `map`, or that of a pool of threads."""


@dataclass(frozen=True, eq=False)
class Transition:
    """The part of an operator's tensor that leads from the channels of one shift to another's.

    Attributes:
        bra, ket: The bit of the site after and before the operator acts.
        source: The shift of the channels on the near side of the site.
        matrix: The factors, with the axes (far channel, near channel).
    """

    bra: int
    ket: int
    source: Charge
    matrix: np.ndarray


@dataclass(frozen=True, eq=False)
class OperatorSite:
    """An operator's tensor at one site, for crossing that site in one direction.

    Attributes:
        step: The charge that the site adds if its bit is 1.
        transitions: For each shift on the far side, the transitions that lead to it.
    """

    step: Charge
    transitions: dict[Charge, list[Transition]]


@dataclass(frozen=True, eq=False)
class Environment:
    """The matrices of an operator's channels, between the basis states of some sites.

    Attributes:
        groups: The basis states of each charge, which is counted over those sites alone.
        blocks: For each (shift, charge of the ket), an array with the axes (channel, bra, ket).
    """

    blocking: Blocking
    groups: Groups
    blocks: dict[tuple[Charge, Charge], np.ndarray]

    @classmethod
    def empty(cls, blocking: Blocking) -> "Environment":
        """The environment of no sites, at an end of the chain."""
        zero = blocking.zero
        return cls(blocking, {zero: np.arange(1)}, {(zero, zero): np.ones((1, 1, 1))})

    def enlarge(self, site: OperatorSite) -> "Environment":
        """Add one site, with no truncation. Basis state a with the bit s gets the index s D + a."""
        add, size = self.blocking.add, sum(map(len, self.groups.values()))
        groups: Groups = {}
        places: dict[tuple[int, Charge], slice] = {}
        for bit, (old, indices) in product((0, 1), self.groups.items()):
            charge = add(old, site.step, bit)
            earlier = groups.get(charge, indices[:0])
            places[bit, old] = slice(earlier.size, earlier.size + indices.size)
            groups[charge] = np.concatenate([earlier, indices + bit * size])
        blocks: dict[tuple[Charge, Charge], np.ndarray] = {}
        kinds = {block.dtype for block in self.blocks.values()}
        for shift, transitions in site.transitions.items():
            kind = np.result_type(transitions[0].matrix, *kinds)
            for one, old in product(transitions, self.groups):
                if (block := self.blocks.get((one.source, old))) is None:
                    continue
                ket, channels = add(old, site.step, one.ket), len(one.matrix)
                if (shift, ket) not in blocks:
                    shape = channels, groups[add(ket, shift)].size, groups[ket].size
                    blocks[shift, ket] = np.zeros(shape, kind)
                part = one.matrix @ block.reshape(len(block), -1)
                rows, columns = places[one.bra, add(old, one.source)], places[one.ket, old]
                blocks[shift, ket][:, rows, columns] = part.reshape(channels, *block.shape[1:])
        return Environment(self.blocking, groups, blocks)

    def project(self, basis: np.ndarray, groups: Groups, spread: Map = map) -> "Environment":
        """The environment in a smaller basis.

        Args:
            basis: The new basis states as columns.
            groups: The columns of each charge.
        """
        add = self.blocking.add
        parts = {
            charge: basis[self.groups[charge][:, None], columns]
            for charge, columns in groups.items()
            if charge in self.groups
        }

        def projected(key: tuple[Charge, Charge]) -> np.ndarray:
            block, ket, bra = self.blocks[key], parts[key[1]], parts[add(*key)]
            half = block.reshape(-1, len(ket)) @ ket
            return bra.conj().T @ half.reshape(len(block), len(bra), -1)

        keys = [key for key in self.blocks if key[1] in parts and add(*key) in parts]
        blocks = dict(zip(keys, spread(projected, keys), strict=True))
        return Environment(self.blocking, groups, blocks)


def operator_sites(
    operator: Operator, steps: np.ndarray, blocking: Blocking
) -> tuple[list[OperatorSite], list[OperatorSite]]:
    """The part of a matrix product operator that keeps the charge, in the form for environments.

    Args:
        steps: What each site adds to each conserved quantity if its bit is 1.

    Returns:
        The sites for going from left to right; and in reverse order, those for going back.
    """
    add, zero = blocking.add, blocking.zero
    charges = list(map(blocking.charge_of, steps))
    tensors, channels = _with_definite_shifts(operator, charges, blocking)
    negated = [{add(zero, shift, -1): own for shift, own in bond.items()} for bond in channels]

    def site(tensor: np.ndarray, step: Charge, near: Groups, far: Groups) -> OperatorSite:
        transitions: dict[Charge, list[Transition]] = {}
        for source, bra, ket in product(near, (0, 1), (0, 1)):
            if (shift := add(source, step, bra - ket)) in far:
                matrix = tensor[near[source], far[shift][:, None], bra, ket]
                if matrix.any():
                    transitions.setdefault(shift, []).append(Transition(bra, ket, source, matrix))
        return OperatorSite(step, transitions)

    mirrored = [tensor.swapaxes(0, 1) for tensor in tensors]
    there = list(map(site, tensors, charges, channels, channels[1:]))
    return there, list(map(site, mirrored, charges, negated[1:], negated))[::-1]


def _with_definite_shifts(
    operator: Operator, steps: list[Charge], blocking: Blocking
) -> tuple[Operator, list[Groups]]:
    """The operator in channels that each have one shift; and each bond's channels by shift."""
    if not blocking.moduli:
        return operator, [{(): np.arange(len(own))} for own in [*operator, operator[0]]]
    tensors, channels, carried = [], [{blocking.zero: np.arange(1)}], np.ones((1, 1))
    for tensor, step in zip(operator, steps, strict=True):
        whole = np.tensordot(carried, tensor, 1).transpose(0, 2, 3, 1).reshape(-1, tensor.shape[1])
        rows: dict[Charge, list[int]] = {}
        for (source, own), bra, ket in product(channels[-1].items(), (0, 1), (0, 1)):
            shift = blocking.add(source, step, bra - ket)
            rows.setdefault(shift, []).extend(4 * own + 2 * bra + ket)
        least, groups = ROUNDING * np.abs(whole).max(initial=0), Groups()
        columns = np.zeros((len(whole), 0), whole.dtype)
        for shift, indices in rows.items():
            left, sizes, _ = np.linalg.svd(whole[indices], full_matrices=False)
            if rank := int(np.sum(sizes > least)):
                groups[shift] = columns.shape[1] + np.arange(rank)
                columns = np.pad(columns, ((0, 0), (0, rank)))
                columns[indices, -rank:] = left[:, :rank]
        # A Pauli matrix has the norm √2, which keeps the identity's channel at a size of 1.
        shape = len(carried), 2, 2, columns.shape[1]
        tensors.append(np.sqrt(2) * columns.reshape(shape).transpose(0, 3, 1, 2))
        carried = columns.conj().T @ whole / np.sqrt(2)
        channels.append(groups)
    tensors[-1] = np.einsum("wvst,vu->wust", tensors[-1], carried)
    return tensors, [*channels[:-1], channels[0]]
