"""Measuring an operator's off-diagonal terms: a copy of each walker makes their flip, and walks on.

It carries the element of the term, times a factor from the ratio r of the guide after and before
the flip. r itself would be huge on configurations that are too rare to be drawn, and a run would
miss their share. But in the value of a state, a flip and its reverse count alike. So they split
their sum as 1 to r², and each carries 2r / (1 + r²), which is at most 1.
"""

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from qspec.core.search_plan import TrialSector
from qspec.montecarlo.diagonal import DiagonalReader
from qspec.montecarlo.projector.search.lowest import ProjectorSearch
from qspec.montecarlo.projector.search.term_factors import find_terms
from qspec.problem import bits
from qspec.problem.pauli_sums import PauliSums

TRIES = 6
"""The number of flips that a walker draws, to take one by its factor. Their mean scatters less."""


class Jumps:
    """Lets walkers measure the off-diagonal Pauli strings of operators, which flip their bits.

    The method `made` applies one randomly drawn flip to each walker's configuration. It returns the
    new configurations, and the weight of each in the estimate of each operator.

    Args:
        found: The finished search for levels, which supplies H and its conserved quantities.
        sector: The walkers' sector and guide. A flip that leaves the sector gets the weight 0.
        sums: The operators, as sums of Pauli strings.
    """

    def __init__(self, found: ProjectorSearch, sector: TrialSector, sums: PauliSums) -> None:
        strings, n = sums.strings, sums.strings.num_qubits
        self._conserved, self._sums = found.symmetries.conserved, sums
        self._flips = bits.rows_of(strings.flips, n)
        owners = np.repeat(np.arange(len(self._flips)), list(map(len, strings.flips.values())))
        terms = np.concatenate(list(strings.flips.values()))
        self._terms = sparse.csr_array((np.ones(terms.size), (owners, terms)))
        shares = self._terms @ (abs(sums.factors).T @ (1 / sums.norms.clip(1e-300)))
        self._chances = shares / shares.sum()
        self._guides = [guide.toarray() for guide in sector.guides]
        self._logs = sector.logs
        longer = zip(find_terms(found.form), found.plan.term_factors, strict=False)
        self._longer = DiagonalReader(PauliSums.of(n, [[(0, z, theta) for z, theta in longer]]))

    def made(
        self, configurations: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Apply one randomly drawn off-diagonal term of the Pauli sums to each row of bits.

        Returns:
            The rows after the flip; and the factor by which each counts in the estimate of each
            sum, with the axes (sum, row). A row that no drawn flip keeps in the sector has the
            factor 0.
        """
        count, walkers = len(configurations), np.arange(len(configurations))
        tries = min(TRIES, len(self._flips))
        tried = rng.choice(len(self._flips), (tries, count), p=self._chances)
        own, log = self._conserved.values(configurations), self._log_guide(configurations)
        afters = configurations ^ self._flips[tried]
        are_inside = [(self._conserved.values(after) == own).all(axis=1) for after in afters]
        ratios = np.exp([-np.abs(self._log_guide(after) - log) for after in afters]) * are_inside
        sums = np.cumsum(2 * ratios / (1 + ratios**2), axis=0)
        chosen = tried[np.argmax(sums > sums[-1] * rng.random(count), axis=0), walkers]
        factors = sums[-1] / tries / self._chances[chosen]
        rows, terms = self._terms[chosen].nonzero()
        strings = self._sums.strings
        signs = 1.0 - 2.0 * (np.sum(configurations[rows] & strings.bit_rows[1][terms], axis=1) % 2)
        elements = np.real_if_close(strings.amplitudes)[terms] * signs * factors[rows]
        carried = self._sums.factors @ sparse.csr_array(
            (elements, (terms, rows)), (len(strings), count)
        )
        return configurations ^ self._flips[chosen] * (factors > 0)[:, None], carried.toarray()

    def _log_guide(self, configurations: np.ndarray) -> np.ndarray:
        spins = 1.0 - 2.0 * configurations
        parts = [
            log + np.vecdot(spins @ np.triu(guide, 1) + guide.diagonal(), spins)
            for guide, log in zip(self._guides, self._logs, strict=True)
        ]
        return (logsumexp(parts, axis=0) if parts[1:] else parts[0]) + self._longer(spins)[0]
