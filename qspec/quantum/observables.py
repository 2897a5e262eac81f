"""Hadamard tests that also read the system, for the values of operators in each level.

The two branches of a test meet halfway. So the product of the ancilla's outcome and that of an
operator O has the mean <Φ|exp(-iHt/2) O exp(-iHt/2)|Φ>. Φ is the combination of the search's own
trial states that stands for one eigenstate.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qspec.circuits.bases import Basis, bases_for
from qspec.circuits.hadamard import HadamardTest
from qspec.circuits.pairs import SectorTests
from qspec.core import checks, progress
from qspec.core.assembly import Assembly
from qspec.core.insertions import RealInsertions, Share
from qspec.core.matrix_signal import MatrixSignal
from qspec.core.target import Target
from qspec.problem import bits
from qspec.problem.pauli_sums import PauliSums
from qspec.problem.tapering import kept_qubits, tapered_string
from qspec.problem.trotter import COARSENING, is_fixed
from qspec.quantum.counts import Counts
from qspec.quantum.experiment import EARLY_SHARE, Engine, Experiment
from qspec.quantum.growth import SEARCH_SECONDS
from qspec.quantum.isolation import IsolatedState, isolate_state, prepare_combination
from qspec.trial.level_means import Readings, Representative, plain_readings, readings_in

TIMES, SHOTS = 24, 3072
"""The number of times for each state and basis, and of shots for each circuit. A Pauli string then
has an error of 0.004."""
MORE_TIMES = 4
"""States that are not from DMRG hold many other levels, which average out only over many times. So
they get this many times as many, each with fewer shots."""
DEVICE_TIMES, DEVICE_SHOTS = 8, 1024
"""The times and shots on a device, whose record is too short to hold many different times."""
ROUNDS, MOST_SHOTS = 4, 10**9
"""The most rounds in pursuit of a precision, and the most shots for each circuit."""


@dataclass(frozen=True, eq=False)
class _Readout:
    """The tests that read the operators in one eigenstate.

    Attributes:
        tests: One for each pair of prepared states, and each basis.
        factors: The factor on each pair, by which they add up to the eigenstate's own test.
    """

    tests: list[HadamardTest]
    factors: np.ndarray
    readings: Readings

    def add_pairs(self, overlaps: np.ndarray, variants: int) -> np.ndarray:
        """The eigenstate's overlaps by (variant, basis, time, …), from those of every test."""
        bases = len(overlaps) // (self.factors.size * variants)
        by_pair = overlaps.reshape(self.factors.size, bases, variants, *overlaps.shape[1:])
        return np.tensordot(self.factors, by_pair, 1).swapaxes(0, 1)


def measure_values(
    search: Experiment,
    signal: MatrixSignal,
    engine: Engine,
    levels: Sequence[Sequence[Representative]],
    sums: PauliSums,
    target: Target,
    worst_error: Callable[[RealInsertions], float],
) -> tuple[RealInsertions, dict[str, int]]:
    """Run the circuits that give the expectation values of operators in the levels of a search.

    If the precision of `target` is missed, further rounds follow. Each has times twice as long and
    a finer Trotter step, and its shots are chosen from the error so far.

    Args:
        search, signal: The experiment of the finished search, and the signal that it measured.
        levels: For each level, the fitted eigenstates in which to measure.
        sums: The operators.
        worst_error: Fits the data of a round, and returns the error to compare with the precision.

    Returns:
        The measured <Φ|exp(-iHt/2) O exp(-iHt/2)|Φ> for each approximate eigenstate Φ, both for
        each operator O and with no operator; and the total numbers of "circuits" and "shots".
    """
    states = [state for level in levels for state in level]
    isolated = [isolate_state(search, signal, state, level) for level in levels for state in level]
    points, shots = (DEVICE_TIMES, DEVICE_SHOTS) if search.is_on_device else (TIMES, SHOTS)
    if not (search.is_on_device or search.trials.space):
        points, shots = points * MORE_TIMES, shots // MORE_TIMES
    shots, cost = target.count or shots, {"circuits": 0, "shots": 0}
    for attempt in range(ROUNDS):
        begun, rng = time.monotonic(), checks.stream(signal.origin.seed or 0, 5, attempt)
        # Drop the truncation of the states: the other levels that it mixes in dominate the error.
        if attempt == 1 and search.trials.space and not search.trials.space.is_rough:
            isolated = [replace(one, is_uncut=True) for one in isolated]
        readouts = [_readout(search, *own, sums) for own in zip(states, isolated, strict=True)]
        experiments = [
            _experiment(search, one.tests, 2**attempt, points, shots) for one in readouts
        ]
        measured: list[Counts] = []
        for experiment in experiments:
            progress.report("Observables", len(measured) / len(experiments))
            measured.append(engine.measure(experiment, rng))
            cost["circuits"] += measured[-1].shots.size
            cost["shots"] += int(measured[-1].shots.sum())
        found = _insertions(search, experiments[0], levels, isolated, readouts, measured)

        excess = worst_error(found) / (target.precision or math.inf)
        shots = min(math.ceil(shots * 1.5 * max(excess, 1) ** 2 / 2), MOST_SHOTS)
        is_late = time.monotonic() + 4 * (time.monotonic() - begun) > target.deadline
        is_costly = engine.forecast(replace(search, shots=shots)) >= SEARCH_SECONDS
        if not excess > 1 or is_late or is_costly:
            break
    progress.report("Observables", 1)
    return found, cost


def _readout(
    search: Experiment, state: Representative, isolated: IsolatedState, sums: PauliSums
) -> _Readout:
    """The tests of one eigenstate, in bases that read every term of the sums."""
    trials = search.trials
    source = trials.blocks[state.block]
    if source.sector is None:
        readings = plain_readings(sums)
        read = readings.sums
    else:
        readings = readings_in(source.sector, trials.axis, trials.search, sums, state.spin)
        kept = kept_qubits(source.cuts, source.sector.member.size)
        [string] = bits.masks_of(source.sector.member[None])
        read = readings.sums.map_strings(
            lambda x, z: [tapered_string(x, z, source.cuts, string, kept)], len(kept)
        )
    bases = bases_for(read) or [Basis(0, 0, read)]
    parts, amplitudes = prepare_combination(trials, source, isolated)
    tests = [
        source.test.between(bra, ket, basis) for bra in parts for ket in parts for basis in bases
    ]
    return _Readout(tests, np.outer(amplitudes.conj(), amplitudes).ravel(), readings)


def _experiment(
    search: Experiment, tests: list[HadamardTest], stretch: int, points: int, shots: int
) -> Experiment:
    """The experiment for some tests that read operators, `stretch` times as long as the search.

    Each time is an even number of steps, so that the two branches meet between two of them.
    """
    trotter, frequency = search.trotter, search.hamiltonian.frequency
    step = max(step for variant in search.variants for step, _ in variant.cuts)
    if not is_fixed(trotter):
        step /= stretch**0.5
    if is_fixed(trotter) or not frequency:
        trotter = replace(trotter, steps=None, step_size=step)
    last = stretch * search.times.max() / step
    places = _uneven_places(stretch * points)
    if not search.is_on_device:
        last = max(last, 4 * places.size)
    pairs = np.ceil(last * (EARLY_SHARE + (1 - EARLY_SHARE) * places) / 2)
    sector = SectorTests(tests, Assembly.of_separate_states(len(tests)), [])
    return replace(
        search,
        trials=replace(search.trials, sectors=[sector]),
        trotter=trotter,
        times=2 * step * pairs,
        unit=2 * step,
        angle=step * frequency / COARSENING,
        shots=shots,
        shift=0.0,
        is_shared=not search.is_on_device,
        amplifies_noise=search.is_on_device,
    )


def _insertions(
    search: Experiment,
    experiment: Experiment,
    levels: Sequence[Sequence[Representative]],
    isolated: list[IsolatedState],
    readouts: list[_Readout],
    measured: list[Counts],
) -> RealInsertions:
    """What the fit needs, from the counts of each eigenstate. All share the times and variants."""
    states, variants = [state for level in levels for state in level], experiment.variants

    def share(state: Representative, level: Sequence[Representative]) -> Share:
        index, part = states.index(state), state.count / sum(other.count for other in level)
        return Share(
            index, 0, part, readouts[index].readings.weights, readouts[index].readings.constants
        )

    # The Trotter step moves the line of each state, by as much as the search has measured.
    steps = np.array([variant.cuts[-1][0] for variant in variants])
    searched_step, order = search.variants[0].cuts[-1][0], search.trotter.order
    moves = (steps / searched_step) ** max(order, 2)
    energies = [state.pair.energy + state.pair.step_shift * moves for state in states]
    pairs = list(zip(readouts, measured, strict=True))
    return RealInsertions(
        plain=[readout.add_pairs(counts.values, len(variants)) for readout, counts in pairs],
        inserted=[readout.add_pairs(counts.inserted, len(variants)) for readout, counts in pairs],
        times=experiment.times,
        energies=np.array(energies) - search.hamiltonian.constant,
        mixings=np.array([one.mixing for one in isolated]),
        ratio=float(steps[-1] / steps[0]) ** order,
        remainder=variants[0].evolution.remainder or 0.0,
        exposures=np.mean([counts.exposures for counts in measured], axis=0),
        shots=2 * experiment.times.size * experiment.shots,
        levels=tuple(tuple(share(state, level) for state in level) for level in levels),
    )


def _uneven_places(count: int) -> np.ndarray:
    """`count` ascending numbers from 0 up to 1, spread evenly but on no grid."""
    golden = (5**0.5 - 1) / 2
    return np.append((np.arange(count - 1) + np.arange(1, count) * golden % 1) / (count - 0.5), 1)
