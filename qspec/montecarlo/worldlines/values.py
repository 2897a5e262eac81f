"""The values of operators on one or two sites in the ground level, from clusters of world lines."""

import numpy as np
from scipy import sparse

from qspec.core.observed import Values
from qspec.montecarlo.worldlines.estimators import PAIRED, Sums
from qspec.montecarlo.worldlines.graphs import CUT, Graphs
from qspec.problem import bits
from qspec.problem.observables import Observables
from qspec.problem.permutations import orbits

_FRAMES = {"Z": "XYZ", "X": "ZYX", "Y": "YZX"}
"""The letters that X, Y and Z become, by the axis that is rotated to Z."""
UNREAD = (
    "World lines give the values of the ground level, for terms on one or two qubits that their "
    'clusters show. For the others, use method="population".'
)


class ClusterValues:
    """Computes the ground level's values of the user's observables from clusters of world lines.

    Each value is a linear combination of measured quantities: <Z Z> on pairs of sites, the chance
    that two sites share a cluster, and <X> on each site. The method `read` takes those quantities
    from one Markov chain, and `of` turns them into values with errors.

    Args:
        permutations: The permutations of the qubits that are symmetries of H, to average over.

    Attributes:
        weights, constants: The coefficients and the constant term of each combination. NaN marks an
            observable that clusters cannot measure.
    """

    def __init__(
        self, graphs: Graphs, permutations: list[np.ndarray], observables: Observables
    ) -> None:
        self._graphs, self._observables, n = graphs, observables, graphs.num_qubits
        images = [np.add.outer(n * p, p).ravel() for p in permutations]
        classes = orbits([np.arange(n * n).reshape(n, n).T.ravel(), *images], n * n).reshape(n, n)
        self._classes, self._lower = classes, np.tril_indices(n, -1)
        self._sizes = np.bincount(classes[self._lower], minlength=classes.max() + 1).clip(1)
        self._cure = np.where(np.isin(np.arange(n), graphs.cured), -1.0, 1.0)
        self.constants, self._upper = np.zeros(observables.count), np.triu_indices(n, 1)
        momenta = len(observables.waves.momenta) if observables.waves else 0
        self._waves = slice(observables.count - momenta, observables.count)
        entries = [self._entries(*terms) for terms in _terms_of(observables)]
        rows, columns, factors = (np.concatenate(own) for own in zip(*entries, strict=True))
        shape = observables.count, 2 * self._sizes.size + n
        self.weights = sparse.csr_array((factors, (rows, columns)), shape)
        self._used = np.unique(columns)
        self.weights = self.weights[:, self._used]

    def read(self, sums: Sums, beta: float) -> np.ndarray:
        """The means over pairs and sites that the observables need, from one chain's sums at β.

        These readings form one flat array, which `of` turns into values.
        """
        graphs, sweeps, owners = self._graphs, sums.totals.size, self._classes[self._lower]
        pairs = [
            np.bincount(owners, own[self._lower], self._sizes.size)
            / (self._sizes * sweeps * PAIRED)
            for own in (sums.aligned, sums.shared)
        ]
        fields = np.zeros(graphs.num_qubits)
        if not graphs.is_exchange:  # Cuts come at the rate g (1 + <X>).
            cuts = graphs.table[:, 2] == CUT
            fields[graphs.table[cuts, 0]] = (
                sums.counts[cuts] / (graphs.rates[cuts] * beta * sweeps) - 1
            )
            owners = np.unique_inverse(self._classes.diagonal())[1]
            fields = (np.bincount(owners, fields) / np.bincount(owners))[owners]
        return np.concatenate([*pairs, fields])[self._used]

    def of(self, readings: np.ndarray, excited: float, levels: int) -> Values:
        """The observables' values and errors in the ground level, and NaN in any excited level.

        Args:
            readings: The results of `read`, averaged in bins of estimates, with a row for each bin.
            excited: The thermal weight of one excited state, which adds to the errors.
            levels: The number of levels in the result.
        """
        mean, count = readings.mean(axis=0), len(readings)
        variances = sum(self._add_up(row - mean, 0.0) ** 2 for row in readings) / (count**2 - count)
        sizes = abs(self.weights).sum(axis=1)
        sizes[self._waves] = self._graphs.num_qubits
        values = self._add_up(mean, 1.0)
        both = np.full((2, levels, self.constants.size), np.nan)
        both[:, 0] = values, np.hypot(np.sqrt(variances), excited * sizes) + 0 * values
        return Values(*both)

    def _add_up(self, readings: np.ndarray, one: float) -> np.ndarray:
        """The observables' values for one row of readings. For a change in those, `one` is 0."""
        values, n = self.weights @ readings + one * self.constants, self._graphs.num_qubits
        if waves := self._observables.waves:
            pairs, end = np.zeros((n, n)), self._waves.start
            pairs[self._upper] = values[end - self._upper[0].size : end]
            values[self._waves] = waves.structure_factor(pairs + pairs.T + one * np.eye(n))
        return values

    def _entries(
        self, letters: str, rows: np.ndarray, sites: np.ndarray, factors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows, columns and factors in `weights`, for terms with the same Pauli letters."""
        graphs, count = self._graphs, self._sizes.size
        letters = letters.translate(str.maketrans("XYZ", _FRAMES[graphs.axis]))
        signs = self._cure[sites].prod(axis=1)
        if letters == "ZZ":
            return rows, self._classes[*sites.T], factors
        if letters in ("XX", "YY") and graphs.is_planar:
            return rows, count + self._classes[*sites.T], signs * factors
        if letters == "X" and not graphs.is_exchange:
            return rows, 2 * count + sites[:, 0], signs * factors
        # Any other string of one or two different letters is odd under a symmetry.
        if len(letters) > 2 or letters in ("XX", "YY"):
            self.constants[rows] = np.nan
        elif not letters:
            np.add.at(self.constants, rows, factors)
        return rows[:0], rows[:0], factors[:0]


Terms = tuple[str, np.ndarray, np.ndarray, np.ndarray]
"""Some Pauli letters; and for each term with those, its observable's index, sites and factor."""


def _terms_of(observables: Observables) -> list[Terms]:
    """The terms of the observables, grouped by their letters, without the structure factor S(q).

    The observables are numbered as in `Observables.sums`, which would take far more memory.
    """
    n, letter, named = observables.num_qubits, observables.letter, observables.named
    grouped: dict[str, list[tuple[int, list[int], float]]] = {}
    for row, one in enumerate(named.values()):
        grouped.setdefault("", []).append((row, [], one.constant))
        for term, coeff in enumerate(one.coeffs.tolist()):
            sites = bits.members(one.x[term] | one.z[term])
            letters = "".join(one.letter(term, site) for site in sites)
            grouped.setdefault(letters, []).append((row, sites, coeff))
    found: list[Terms] = []
    for letters, own in grouped.items():
        rows, places, factors = zip(*own, strict=True)
        found.append((letters, np.array(rows), np.array(places, int), np.array(factors)))
    if not letter:
        return found
    pairs, first = np.transpose(np.triu_indices(n, 1)), len(named) + n
    found.append((letter, len(named) + np.arange(n), np.arange(n)[:, None], np.ones(n)))
    found.append((2 * letter, first + np.arange(len(pairs)), pairs, np.ones(len(pairs))))
    return found
