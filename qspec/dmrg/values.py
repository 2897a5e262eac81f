"""The values of operators in each level that DMRG has found."""

from collections.abc import Sequence

import numpy as np

from qspec.core.observed import Values
from qspec.dmrg.labels import LevelState
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.pauli_sums import PauliSums
from qspec.problem.states.family import Layout
from qspec.trial.chains import SectorMps
from qspec.trial.charge_blocks import Blocking, Charge
from qspec.trial.level_means import has_multiplets, readings_in
from qspec.trial.product_operators import letters_on_chain
from qspec.trial.space import TrialSpace

ROUNDING = 1e-7
"""The least error of a value, as a share of the operator's norm. Eigenvectors are no better."""
Transfer = dict[tuple[Charge, Charge], np.ndarray]
"""A Pauli string contracted with a state as far as one bond, by the charges of bra and ket."""


def dmrg_values(
    space: TrialSpace,
    fine: Sequence[Sequence[LevelState]],
    rough: Sequence[Sequence[LevelState]],
    sums: PauliSums,
) -> Values:
    """The mean of each Pauli sum in each level, with the axes (level, sum).

    The error of a value is how far it moved when the bond dimension last grew.

    Args:
        fine, rough: The states of each level, at the last bond dimension and at the one before.
    """
    values, earlier = (
        np.array([_level_means(space, level, sums) for level in levels]) for levels in (fine, rough)
    )
    return Values(values, np.hypot(np.abs(values - earlier), ROUNDING * sums.norms))


def _level_means(space: TrialSpace, level: Sequence[LevelState], sums: PauliSums) -> np.ndarray:
    search, found = space.search, []
    for state in level:
        spin = (state.spin or 0.0) if has_multiplets(search) else None
        read = readings_in(state.sector, space.frame.axis, search, sums, spin)
        means = string_means(state.chain, space.layout, read.sums.strings)
        found.append(read.weights @ (read.sums.factors @ means) + read.constants)
    return np.average(found, axis=0, weights=[len(state.labels) for state in level])


def string_means(chain: SectorMps, layout: Layout, strings: Hamiltonian) -> np.ndarray:
    """The expectation value of each term of `strings`, in the one state of `chain`.

    The state is contracted from the left, once for all the terms that begin alike.
    """
    if not len(strings):
        return np.zeros(0)
    letters, amplitudes = letters_on_chain(strings, layout)
    lasts = np.where(letters > 0, np.arange(letters.shape[1]), 0).max(axis=1)
    blocking = Blocking.fastest(chain.moduli, max(map(len, chain.tensors)), 1)
    transfers: list[Transfer] = [{(blocking.zero, blocking.zero): np.ones((1, 1))}]
    owners, means = np.zeros(len(strings), int), np.zeros(len(strings), complex)
    for site in range(lasts.max() + 1):
        parts, is_open = _parts_of(chain, site, blocking), lasts >= site
        keys = 4 * owners[is_open] + letters[is_open, site]
        beginnings, owners[is_open] = np.unique(keys, return_inverse=True)
        transfers = [_cross(transfers[key // 4], key % 4, parts) for key in beginnings.tolist()]
        for term in np.flatnonzero(lasts == site):
            closed = transfers[owners[term]].items()
            means[term] = sum(block.trace() for (bra, ket), block in closed if bra == ket)
    return (amplitudes * means).real / np.vdot(chain.tensors[0], chain.tensors[0]).real


def _parts_of(
    chain: SectorMps, site: int, blocking: Blocking
) -> dict[tuple[Charge, int], tuple[Charge, np.ndarray]]:
    """A site's tensor in blocks: for a left charge and a bit, the right charge and the matrix."""
    lefts, rights = (blocking.groups(chain.charges[bond]) for bond in (site, site + 1))
    step, tensor = blocking.charge_of(chain.steps[site]), chain.tensors[site]
    ends = {(left, bit): blocking.add(left, step, bit) for left in lefts for bit in (0, 1)}
    return {
        (left, bit): (right, tensor[lefts[left][:, None], bit, rights[right]])
        for (left, bit), right in ends.items()
        if right in rights
    }


def _cross(
    transfer: Transfer, letter: int, parts: dict[tuple[Charge, int], tuple[Charge, np.ndarray]]
) -> Transfer:
    """Contract one more site, on which the string has I, X, Z or XZ as `letter` is 0 to 3."""
    flips, has_sign = letter % 2, letter // 2
    crossed: Transfer = {}
    for (bra, ket), block in transfer.items():
        for bit in (0, 1):
            if (ket, bit) in parts and (bra, bit ^ flips) in parts:
                (new_bra, upper), (new_ket, lower) = parts[bra, bit ^ flips], parts[ket, bit]
                term = upper.conj().T @ block @ (-lower if has_sign and bit else lower)
                crossed[new_bra, new_ket] = crossed.get((new_bra, new_ket), 0) + term
    return crossed
