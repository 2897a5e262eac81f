"""The paper's polynomial signal g_D(k) = <Φ|(1 - (H - shift) / scale)^k|Φ>, for any local H.

For x drawn from |Φ|², the mean of <x|A^k|Φ> / Φ(x) is <Φ|A^k|Φ>. The row <x|A^k is found exactly,
as a sum over the configurations within k terms of x. There is no sign problem, and the variance
is at most 1, but the number of those configurations grows exponentially with k.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qspec.core import checks
from qspec.core.conditions import Noise, Origin
from qspec.core.errors import TooLargeError
from qspec.core.grid import Grid
from qspec.core.signal import Signal
from qspec.core.tally import Tally, groups_for
from qspec.formats.stored.checkpoints import Settings
from qspec.montecarlo.methods import Polynomial
from qspec.montecarlo.runner.collect import DEFAULT_SAMPLES, Job, collect_signal
from qspec.montecarlo.runner.run import Runner
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.problem import Problem
from qspec.problem.states.base import State
from qspec.trial.rough_levels import prior_of

MAX_POINTS, CHOSEN_POINTS = 2000, 21
CHOSEN_SECONDS, MAX_SECONDS = 20, 3600
SECONDS_PER_ENTRY = 2.5e-7
BATCH_ENTRIES = 2e6
MAX_TABLE_QUBITS = 10


def measure_powers(problem: Problem, method: Polynomial, grid: Grid, runner: Runner) -> Signal:
    """Estimate the signal <Φ|(1 - (H - shift) / scale)^k|Φ> for k = 0, 1, …, by Monte Carlo.

    `grid` gives the number of powers k. The shift and the scale are chosen from `problem`.

    Raises:
        TooLargeError: The run is forecast to take over an hour, or to need too much memory.
    """
    target, groups = runner.target, groups_for(method.estimator)
    problem.hamiltonian.require_resolvable(target.precision)
    count, powers = target.count or DEFAULT_SAMPLES, powers_for(problem, grid.points, groups)
    remedy = "The cost is exponential in the power: use fewer points."
    if (seconds := powers.seconds(2 if target.max_time else count)) > MAX_SECONDS:
        raise TooLargeError(
            f"The powers up to {powers.points - 1} would take about {seconds / 3600:.2g} hours "
            f"for {count:,} samples. {remedy}"
        )
    width = 2 * problem.hamiltonian.num_qubits + 150
    checks.require_memory(powers.entries[-1] * width, f"Power {powers.points - 1} of H", remedy)

    def signal(tally: Tally) -> Signal:
        values, covariance = tally.estimate()
        entries = {"estimator": method.estimator, "cost": {"entries": tally.work}}
        return Signal(
            "polynomial",
            np.arange(powers.points),
            values,
            covariance=covariance,
            shift=powers.shift + problem.hamiltonian.constant,
            scale=powers.scale,
            record=problem.record() | entries,
            noise=Noise(tally.count),
            prior=prior_of(problem),
            origin=Origin(problem.fingerprint, "montecarlo", "polynomial"),
            warnings=(*problem.state.caveats, *problem.state.warnings),
        )

    most = int(min(DEFAULT_SAMPLES * CHOSEN_SECONDS / powers.seconds(DEFAULT_SAMPLES), 1e7))
    job = Job(powers, signal, 1, powers.seconds(1), DEFAULT_SAMPLES, most)
    settings = Settings(problem.fingerprint, "polynomial", groups, points=powers.points)
    with runner.start_run(settings, problem) as run:
        return collect_signal(job, run)


def powers_for(problem: Problem, points: int | None, groups: int) -> "Powers":
    """The sampler of the polynomial signal at `points` powers, or at as many as are cheap.

    Args:
        groups: The number of groups for a median of means; 1 for the plain mean.
    """

    def sampler(points: int) -> Powers:
        shift, scale = problem.polynomial_scaling
        return Powers(problem.hamiltonian, problem.state, shift, scale, points, groups)

    if points is not None:
        return sampler(checks.whole("points", points, maximum=MAX_POINTS))
    longest_first = map(sampler, range(CHOSEN_POINTS, 3, -1))
    cheap = (s for s in longest_first if s.seconds(DEFAULT_SAMPLES) < CHOSEN_SECONDS)
    return next(cheap, sampler(3))


@dataclass(frozen=True)
class Powers:
    """The sampler of <Φ|A^k|Φ> for k below `points`, where A = 1 - (H - shift) / scale.

    Attributes:
        state: The state Φ.
        groups: The number of groups for a median of means; 1 for the plain mean.
    """

    hamiltonian: Hamiltonian
    state: State
    shift: float
    scale: float
    points: int
    groups: int

    @cached_property
    def entries(self) -> list[float]:
        """For each power k, a bound on the entries of a row <x|A^k before equal ones are merged."""
        moves = len(self.hamiltonian.flips.keys() - {0})
        space, reach, entries = 2.0 ** min(self.hamiltonian.num_qubits, moves, 300), 1.0, [1.0]
        for power in range(1, self.points):
            entries.append(reach * (moves + 1))
            reach = min(
                reach + min(math.comb(moves, power), 10**100) if reach < space else space, space
            )
        return entries

    @property
    def batch_size(self) -> int:
        """The number of samples in a full batch."""
        if self._is_small:
            return DEFAULT_SAMPLES
        return int(np.clip(BATCH_ENTRIES / self.entries[-1], 1, DEFAULT_SAMPLES))

    def seconds(self, samples: int) -> float:
        """A rough forecast of the seconds that this many samples take on one core."""
        each = SECONDS_PER_ENTRY * (1 + self.hamiltonian.num_qubits / 50)
        return each * samples * (self.points if self._is_small else sum(self.entries))

    def batch(self, count: int, rng: np.random.Generator) -> Tally:
        """Draw `count` configurations from |Φ|², and tally their estimates of every power."""
        drawn = self.state.sample(count, rng)
        if self._is_small:
            values, work = (
                self._table[:, drawn @ 2 ** np.arange(drawn.shape[1])],
                count * self.points,
            )
        else:
            values, work = self._expand(drawn)
        units = np.zeros(self.points)
        return Tally.of(values, np.abs(values), units, work=work, groups=self.groups)

    @property
    def _is_small(self) -> bool:
        return self.hamiltonian.num_qubits <= MAX_TABLE_QUBITS

    @cached_property
    def _table(self) -> np.ndarray:
        """The estimate of every power from every configuration, for few qubits: samples repeat."""
        matrix, rows = self.hamiltonian.matrix(), [self.state.vector()]
        for _ in range(1, self.points):
            rows.append(rows[-1] - (matrix @ rows[-1] - self.shift * rows[-1]) / self.scale)
        return (np.array(rows) / np.where(rows[0] == 0, 1, rows[0])).real

    def _expand(self, drawn: np.ndarray) -> tuple[np.ndarray, int]:
        """The estimate of each power from each configuration, and the count of entries computed."""
        _, first, repeats = np.unique(_keys(_words(drawn)), return_index=True, return_inverse=True)
        origins = self.state.log_amplitudes(drawn[first])
        owners, words = np.arange(first.size), _words(drawn[first])
        row, values, work = np.ones(first.size, complex), np.ones((self.points, first.size)), 0
        for power in range(1, self.points):
            owners, words, row = self._times_a(owners, words, row)
            octets = words.view(np.uint8)
            bits = np.unpackbits(octets, axis=1, count=drawn.shape[1], bitorder="little")
            ratios = np.exp(self.state.log_amplitudes(bits) - origins[owners])
            values[power] = np.bincount(owners, (row * ratios).real, first.size)
            work += row.size
        return values[:, repeats], work

    def _times_a(
        self, owners: np.ndarray, words: np.ndarray, row: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Multiply sparse rows by A = 1 - (H - shift) / scale. `owners` names each entry's row."""
        x, z = (_words(rows) for rows in self.hamiltonian.bit_rows)
        parts = [(owners, words, row * (1 + self.shift / self.scale))]
        for terms in self.hamiltonian.flips.values():
            elements = np.zeros(row.size, complex)
            for term in terms:
                odd = np.bitwise_count(words & z[term]).sum(axis=1) & 1
                elements += self.hamiltonian.amplitudes[term].conjugate() * (1.0 - 2.0 * odd)
            kept = elements != 0
            parts.append(
                (owners[kept], words[kept] ^ x[terms[0]], (row * elements)[kept] / -self.scale)
            )
        owners, words, row = (np.concatenate(part) for part in zip(*parts, strict=True))
        order = np.lexsort([*words.T, owners])
        owners, words = owners[order], words[order]
        changes = (owners[1:] != owners[:-1]) | (words[1:] != words[:-1]).any(axis=1)
        starts = np.flatnonzero(np.append(True, changes))
        return owners[starts], words[starts], np.add.reduceat(row[order], starts)


def _words(configurations: np.ndarray) -> np.ndarray:
    """Rows of bits, packed into 64-bit words."""
    octets = np.packbits(configurations, axis=1, bitorder="little")
    return np.ascontiguousarray(np.pad(octets, ((0, 0), (0, -octets.shape[1] % 8)))).view("<u8")


def _keys(words: np.ndarray) -> np.ndarray:
    return words.view(f"V{8 * words.shape[1]}").ravel()
