"""The operators to which a response is wanted."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.observables import LETTERS, as_operator
from qspec.problem.pauli_sums import PauliSums, letter_on
from qspec.problem.search import Search
from qspec.problem.waves import waves_of


@dataclass(frozen=True, eq=False)
class Probe:
    """One operator, or a Pauli matrix on every site at each momentum.

    Attributes:
        name: For tables and figures.
        sums: The operators, without their constants, which no response shows.
        momenta: That of each operator, or None.
        stars: For each, a number that it shares with those that symmetry gives the same response.
        periods: Those of the lattice, if there are momenta.
    """

    name: str
    sums: PauliSums
    momenta: list[list[int] | None]
    stars: np.ndarray
    periods: tuple[int, ...] = ()

    @property
    def fingerprint(self) -> str:
        """A hash that tells this probe from others."""
        strings, factors = self.sums.strings, self.sums.factors.toarray().round(12) + 0.0
        return hashlib.sha256(strings.fingerprint.encode() + factors.tobytes()).hexdigest()[:12]

    @property
    def axis(self) -> str | None:
        """The one letter of all its terms, if they have only one."""
        x, z = self.sums.strings.x, self.sums.strings.z
        return "Z" if not any(x) else "X" if not any(z) else "Y" if x == z else None


@dataclass(frozen=True, eq=False)
class Probed:
    """The question of a response: the ground level of a search, and a probe."""

    search: Search
    probe: Probe

    @property
    def hamiltonian(self) -> Hamiltonian:
        """That of the search."""
        return self.search.hamiltonian

    @property
    def fingerprint(self) -> str:
        """A hash that tells this question from others."""
        return f"{self.search.fingerprint}-{self.probe.fingerprint}"


def as_probe(search: Search, probe: Any) -> Probe:
    """Check a user's letter or operator."""
    n = search.hamiltonian.num_qubits
    if not is_letter(probe):
        one = as_operator(probe, n, "The probe")
        terms = zip(one.x, one.z, one.coeffs.tolist(), strict=True)
        return Probe("O", PauliSums.of(n, [terms]), [None], np.zeros(1, int))
    sites = PauliSums.of(n, [[(*letter_on(probe, 1 << site), n**-0.5)] for site in range(n)])
    if (waves := waves_of(search)) is None or not waves.is_uniform:
        return Probe(probe, sites.times(np.ones((1, n))), [None], np.zeros(1, int))
    phases = waves.phases
    images = [phases[:, permutation] for permutation in waves.permutations]
    if not (search.hamiltonian.amplitudes.imag.any() or "momentum" in search.sector):
        images.append(phases.conj())
    are_equal = sum(np.abs(image @ phases.conj().T) > n - 1e-6 for image in [phases, *images])
    stars = connected_components(are_equal, directed=False)[1]
    return Probe(probe, sites.times(phases), list(waves.momenta), stars, waves.periods)


def is_letter(probe: Any) -> bool:
    """Whether it stands for that Pauli matrix on every site."""
    return isinstance(probe, str) and probe in LETTERS
