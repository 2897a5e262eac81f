"""Which eigenstate each line of a search by circuits is: its labels, and whether it is a new one.

Both follow from the measured overlaps v = <Φ|E> with the orthonormal trial states. If P projects on
a class of states that holds E, then v† <Φ|P|Φ>⁻¹ v is the weight of E in the span of the states PΦ,
and so at most 1. For another class it is mostly far larger.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qspec.core.eigenpairs import Eigenpair, gap_error
from qspec.core.matrix_signal import Block, MatrixSignal, SymmetryClass
from qspec.core.multiplets import AGREEMENT, agree, mean_of
from qspec.core.signal import Signal
from qspec.spectral.block_fit import BlockFit

HALF = 0.5
"""An eigenstate can have more than this weight in only one of several orthogonal blocks."""
PARTNERS_WITHIN = 0.25
"""Lines of one symmetry class within this share of π / T are symmetry partners, since two levels of
one class repel each other."""
PROJECTOR_ERROR = 0.003
"""The matrices of the projectors are sampled, to about this error."""
UNSURE = (
    "The trial states are too rough to prove the labels, and so the number of states, of every "
    "level. The likeliest are given. A larger bond dimension would settle them."
)


def identify_eigenpairs(
    signal: MatrixSignal, fits: Sequence[BlockFit], cell: float
) -> list[BlockFit]:
    """Give symmetry labels to the eigenpairs of a search by circuits, and remove duplicates.

    DMRG's trial states keep their symmetry only roughly, so one level may show in several blocks.
    An eigenpair also gets the mean energy of its trial states, if known, as `variational`. The fits
    of any other kind of search are returned unchanged.

    Args:
        fits: The fit of each block of the signal.
        cell: The resolution in energy, π / T for the longest time T.
    """
    if not (signal.scope.is_one_each or any(block.energies for block in signal.blocks)):
        return list(fits)  # Their blocks are kept apart by exact symmetries.
    fits = [_with_trial_energies(b, fit) for b, fit in zip(signal.blocks, fits, strict=True)]
    if any(block.symmetries for block in signal.blocks):
        return [_label_eigenpairs(b, fit, cell) for b, fit in zip(signal.blocks, fits, strict=True)]
    return _without_echoes(fits, cell, is_noisy=signal.noise.device is not False)


def untested_from(signal: Signal | MatrixSignal, fits: Sequence[BlockFit]) -> float:
    """The energy above which a search may miss levels, because some DMRG states got no circuits.

    DMRG estimates where the levels that were left out begin, but its energies are too high. So that
    estimate is lowered by DMRG's error on the ground level, as measured by `fits`, the fit of each
    block. The result is ∞ if no state was left out.
    """
    if not isinstance(signal, MatrixSignal) or signal.scope.unsearched is None:
        return math.inf
    lowest = min((energy for block in signal.blocks for energy in block.expected), default=math.inf)
    tops = [p.energy + AGREEMENT * p.error for fit in fits for p in fit.eigenpairs if p.is_clear]
    return signal.scope.unsearched - max(lowest - min(tops, default=lowest), 0.0)


def _with_trial_energies(block: Block, fit: BlockFit) -> BlockFit:
    """Each eigenpair gets the mean of <Φ|H|Φ> over the trial states, by its weight in each."""
    if not block.energies:
        return fit
    pairs = [
        replace(pair, variational=np.average(block.energies, weights=np.abs(pair.overlaps) ** 2))
        for pair in fit.eigenpairs
    ]
    return replace(fit, eigenpairs=pairs)


def _without_echoes(fits: Sequence[BlockFit], cell: float, is_noisy: bool) -> list[BlockFit]:
    """The fits without their echoes: faint lines at the energy of a stronger one in another block.

    A trial state keeps its symmetry only roughly, so it may also show another block's level.
    """
    lines = [(index, pair) for index, fit in enumerate(fits) for pair in fit.eigenpairs]

    def is_echo(block: int, pair: Eigenpair) -> bool:
        # Noise takes weight from all lines of a block alike.
        visible = max(own.weight for own in fits[block].eigenpairs) if is_noisy else 1.0
        return pair.weight <= HALF * visible and any(
            index != block
            and other.weight > pair.weight
            and abs(other.energy - pair.energy) < max(cell / 2, AGREEMENT * pair.error)
            for index, other in lines
        )

    return [
        replace(fit, eigenpairs=[pair for pair in fit.eigenpairs if not is_echo(index, pair)])
        for index, fit in enumerate(fits)
    ]


def _label_eigenpairs(block: Block, fit: BlockFit, cell: float) -> BlockFit:
    """The fit with symmetry labels. Symmetry partners become one eigenpair with all labels."""
    groups: list[list[Eigenpair]] = []
    for pair in (pair for pair in fit.eigenpairs if pair.is_clear):
        if groups and agree(groups[-1][-1], pair):
            groups[-1].append(pair)
        else:
            groups.append([pair])
    sets: list[tuple[SymmetryClass, list[Eigenpair]]] = []
    for group in groups:
        for pair, (kind, is_sure) in zip(group, _classes_of(group, block.symmetries), strict=True):
            if not is_sure:
                pair = replace(pair, warnings=(*pair.warnings, UNSURE))
            partners = [own for other, own in sets if other is kind and len(own) < kind.partners]
            if partners and _are_partners(partners[-1][-1], pair, cell):
                partners[-1].append(pair)
            else:
                sets.append((kind, [pair]))
    pairs = [
        replace(mean_of(own, are_equal=False), labels=kind.labels, members=())
        for kind, own in sets
        if kind.labels
    ]
    pairs += [replace(pair, labels=block.labels) for pair in fit.eigenpairs if not pair.is_clear]
    return replace(fit, eigenpairs=sorted(pairs, key=lambda pair: pair.energy))


def _are_partners(a: Eigenpair, b: Eigenpair, cell: float) -> bool:
    return abs(a.energy - b.energy) < max(PARTNERS_WITHIN * cell, AGREEMENT * gap_error(a, b))


def _classes_of(
    group: list[Eigenpair], classes: Sequence[SymmetryClass]
) -> list[tuple[SymmetryClass, bool]]:
    """The class of each state of one energy, and whether the overlaps rule out all others.

    The fit may have mixed those states in any way, so the purest mixture is taken out each time.
    """
    overlaps = np.transpose([pair.overlaps for pair in group])
    noise = max(pair.weight_error**2 / pair.weight for pair in group)
    floor = (PROJECTOR_ERROR + noise) * np.eye(len(overlaps))
    inverses = np.linalg.inv(np.array([kind.projectors for kind in classes]) + floor)
    found = []
    while overlaps.size:
        sums, mixtures = np.linalg.eigh(overlaps.conj().T @ inverses.sum(axis=1) @ overlaps)
        purest = mixtures[:, :, 0] @ overlaps.T
        weights = np.einsum("ca,cpab,cb->cp", purest.conj(), inverses, purest).real.max(axis=1)
        are_possible = weights <= 1
        # Rough states keep no symmetry, so they mostly show all the partners of a level.
        are_likely = are_possible & [kind.partners <= len(group) for kind in classes]
        best = int(np.lexsort([sums[:, 0], ~are_likely])[0])
        found.append((classes[best], not np.delete(are_possible, best).any()))
        overlaps = overlaps @ mixtures[best, :, 1:]
    return found
