"""The operators to apply to one ground state, to know the response of the whole ground level."""

from collections.abc import Sequence

import numpy as np

from qspec.core.errors import NotApplicableError
from qspec.core.labels import Label
from qspec.problem.pauli_sums import PauliSums
from qspec.problem.probes import Probe
from qspec.problem.search import Search
from qspec.problem.sectors import Sector
from qspec.problem.signs import conjugate_by_z
from qspec.trial.frames import rotate_hamiltonian
from qspec.trial.level_means import has_mirror_states, wanted_copies, wants_other_projection


def probe_images(
    sector: Sector,
    axis: str,
    search: Search,
    probe: Probe,
    labels: Sequence[Label],
    is_averaged: bool = False,
) -> list[PauliSums]:
    """The operators to apply to one ground state, to get the response of a degenerate level.

    The level's response is the mean over its states, which symmetry maps to each other. So instead
    of probing every state, one state is probed with every symmetry image of the probe.

    Args:
        sector: The sector of that ground state.
        axis: The state's frame: the letter of the user's H that is taken as Z.
        labels: The quantum numbers of that state and of each of its symmetry partners.
        is_averaged: Whether to use the images for a non-degenerate level too, to lower the noise.

    Returns:
        A set of operators for each group of equivalent momenta, such as q and -q. The mean of their
        responses is the level's response at those momenta.
    """
    _require_known(sector, search, probe, labels)
    sums = (
        probe.sums
        if axis == "Z"
        else probe.sums.with_strings(rotate_hamiltonian(probe.sums.strings, axis))
    )
    sums = sums.with_strings(
        conjugate_by_z(sums.strings, np.flatnonzero(sector.symmetries.cured).tolist())
    )
    plain = PauliSums.of(
        sector.member.size,
        [[(x, z, 1.0)] for x, z in zip(sums.strings.x, sums.strings.z, strict=True)],
    )
    signs, found = np.unique(sums.signs_under(wanted_copies(sector)), axis=0), []
    for star in range(probe.stars.max() + 1):
        rows = sums.factors[np.flatnonzero(probe.stars == star)].toarray()
        if len(labels) == 1 and not is_averaged:
            rows = rows[:1]
        elif has_mirror_states(sector) and len(labels) > len(wanted_copies(sector)):
            rows = np.vstack([rows, rows.conj() * np.where(sums.are_real, 1, -1)])
        found.append(plain.times(_distinct(np.vstack([rows * own for own in signs]))))
    return found


def _distinct(rows: np.ndarray) -> np.ndarray:
    """The rows, without any that equal an earlier row up to a phase."""
    overlaps = np.abs(rows @ rows.conj().T)
    return rows[~np.tril(overlaps >= (1 - 1e-9) * overlaps.diagonal(), -1).any(axis=1)]


def _require_known(sector: Sector, search: Search, probe: Probe, labels: Sequence[Label]) -> None:
    """Refuse a ground level whose other states are no simple images of this one."""
    momenta = {str(label.get("momentum")) for label in labels}
    sizes = {abs(label.get("magnetisation", 0)) for label in labels}
    has_others = len(sizes) > 1 or (len(momenta) > 2 and not probe.periods)
    if has_others or wants_other_projection(search) or len(sector.mixing) > 1:
        raise NotApplicableError(
            "The ground level has several states, and this route has found only some. Choose a "
            "sector by its magnetisation, ms2 or momentum."
        )
