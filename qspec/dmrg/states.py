"""The states that DMRG found, as a user gets them, and their entanglement."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import entr

from qspec.core import checks
from qspec.core.errors import TooLargeError
from qspec.dmrg.labels import LevelState
from qspec.problem.states.base import operator_on, qubit_mask
from qspec.problem.states.family import Layout, MpsFamily, MpsMember
from qspec.problem.states.mps import MatrixProduct, direct_sum
from qspec.trial.level_means import wanted_copies
from qspec.trial.product_operators import product_operator
from qspec.trial.space import TrialSpace

FAINT, MOST_LOST, MOST_KEPT = 1e-11, 1e-4, 1024
"""For an entropy: the weight below which a Schmidt state is dropped, the most weight that may be
dropped at one site, and the most Schmidt states that are kept on either side."""
_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_TO_USER = {"Z": np.eye(2), "X": _HADAMARD, "Y": np.diag([1, 1j]) @ _HADAMARD}
"""The gate on every qubit that takes a state from each frame back to the user's basis."""


class DmrgState(MpsMember):
    """An approximate eigenstate of H, as a matrix product state.

    Args:
        family: The state, as a family of one.
        are_fermions: Whether the qubits are the spin orbitals of electrons.
    """

    def __init__(self, family: MpsFamily, name: str, are_fermions: bool) -> None:
        super().__init__(family, 0, name)
        self._are_fermions = are_fermions

    def truncate(self, bond: int) -> "DmrgState":
        """This state at a bond dimension of at most `bond`, which has a shorter circuit."""
        most, tensors, carried = checks.whole("bond", bond), [], np.ones((1, 1))
        for tensor in self.family.tensors:
            whole = np.tensordot(carried, tensor, 1).reshape(2 * len(carried), -1)
            kept = np.linalg.svd(whole, full_matrices=False)[0][:, :most]
            tensors.append(kept.reshape(len(carried), 2, -1))
            carried = kept.conj().T @ whole
        family = replace(self.family, tensors=MatrixProduct(tensors).tensors)
        return DmrgState(family, self.name, self._are_fermions)

    def matrix_elements(self, operator: Any, bras: Sequence["DmrgState"]) -> np.ndarray:
        """The element <bra|operator|this state> for each of the `bras`, from the same run."""
        sites = product_operator(operator_on(operator, self.num_qubits), self.family.layout)
        found = []
        for bra in bras:
            edge = np.ones((1, 1, 1))  # The bonds of the bra, the operator and the ket.
            for upper, site, lower in zip(
                bra.family.tensors, sites, self.family.tensors, strict=True
            ):
                half = np.tensordot(np.tensordot(edge, lower, 1), site, ((1, 2), (0, 3)))
                edge = np.tensordot(upper.conj(), half, ((0, 1), (0, 3))).swapaxes(1, 2)
            found.append(edge.item())
        return np.array(found)

    def entanglement(self, qubits: Iterable[int]) -> float:
        """The entropy -Tr ρ ln ρ between these qubits and the rest."""
        is_inside = qubit_mask(qubits, self.num_qubits)[self.family.layout.qubits]
        if not is_inside[-1]:
            is_inside = ~is_inside
        # The last sites are on one side. The sites before them are sorted into two indices.
        centre, parity = np.ones((1, 1, 1)), np.ones((1, 1))
        for site in range(np.flatnonzero(~is_inside).max(initial=-1) + 1):
            whole = np.tensordot(centre, self.family.tensors[site], 1)
            if is_inside[site]:
                if self._are_fermions:  # An electron passes those that are outside.
                    whole[:, :, 1] = np.tensordot(parity, whole[:, :, 1], 1)
                centre = _absorb(whole.swapaxes(0, 1))[0].swapaxes(0, 1)
            else:
                centre, basis = _absorb(whole)
                parity = basis.conj().T @ np.kron(parity, np.diag([1, -1])) @ basis
        weights = np.linalg.svd(centre.reshape(len(centre), -1), compute_uv=False) ** 2
        return float(entr(weights / weights.sum()).sum())


def _absorb(whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join the bit to the first index of an array with the axes (first, second, bit, bond).

    Returns:
        The array in the Schmidt basis of the joined index, and that basis as columns.
    """
    rows = whole.swapaxes(1, 2).reshape(2 * len(whole), -1)
    weights, vectors = np.linalg.eigh(rows @ rows.conj().T)
    kept = min(int(np.sum(weights > FAINT)), MOST_KEPT)
    remedy = "Choose fewer qubits, or a cut at one place, or truncate the state first."
    if weights[:-kept].sum() > MOST_LOST:
        raise TooLargeError(f"These qubits are too entangled with the rest to compute. {remedy}")
    checks.require_memory(8 * rows.nbytes, "The reduced state of these qubits", remedy)
    basis = vectors[:, -kept:]
    return (basis.conj().T @ rows).reshape(kept, whole.shape[1], -1), basis


def state_for_user(space: TrialSpace, state: LevelState, name: str) -> DmrgState:
    """A normalised DMRG state in the user's basis, with the quantum numbers that the user chose."""
    sector, layout = state.sector, space.layout
    tensors = list(state.chain.tensors)
    tensors[0] = tensors[0] / np.linalg.norm(tensors[0])
    copy = wanted_copies(sector)[0]
    terms = [_flipped(tensors, layout, copy ^ flip, sign) for flip, sign in sector.mixing]
    tensors = terms[0] if len(terms) == 1 else _sum_of(terms)
    if space.frame.axis != "Z":
        tensors = [_TO_USER[space.frame.axis] @ tensor for tensor in tensors]
    return DmrgState(MpsFamily(layout, tensors), name, space.search.electron_spin is not None)


def _flipped(
    tensors: list[np.ndarray], layout: Layout, flip: np.ndarray, sign: int
) -> list[np.ndarray]:
    """The tensors of a state times a sign, after an X on each qubit that has a 1 in `flip`."""
    if not flip.any():
        return [sign * tensors[0], *tensors[1:]]
    # An X that passes one of the layout's CZ gates leaves a Z on that gate's other qubit.
    first, second = layout.crossings.T
    zs = np.bincount([*first, *second], [*flip[second], *flip[first]], flip.size) % 2
    turned = [
        tensor[:, :: -1 if flip[qubit] else 1] * np.array([[1], [1 - 2 * zs[qubit]]])
        for tensor, qubit in zip(tensors, layout.qubits, strict=True)
    ]
    return [sign * layout.signs(flip[None])[0] * turned[0], *turned[1:]]


def _sum_of(terms: list[list[np.ndarray]]) -> list[np.ndarray]:
    """The right-canonical tensors of the normalised sum of several matrix product states."""
    first, *others = direct_sum(terms)
    return MatrixProduct([first.sum(axis=0, keepdims=True), *others]).tensors
