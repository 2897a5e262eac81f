"""An experiment's circuits as sent to a device, with their cost and the signal that survives.

There is one circuit for each test, variant and time. Its first rotation takes four phases, which
give Re g, Im g, -Re g and -Im g. Half the difference of a pair has no readout bias.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qspec.circuits import targets
from qspec.circuits.calibration import is_broken
from qspec.circuits.hadamard import HadamardTest
from qspec.circuits.shallow import shallow
from qspec.circuits.timing import Protection, ScheduledCircuit
from qspec.core import progress
from qspec.core.reading import Reading
from qspec.problem.moments import moments
from qspec.problem.trotter import Schedule
from qspec.quantum.counts import Counts
from qspec.quantum.experiment import Experiment

PHASES = np.pi * np.array([0, -0.5, 1, 0.5])
"""The phases of a test that give Re g, Im g, -Re g and -Im g."""
LEAST_WEIGHT = 0.5
"""The weight on its own level below which a trial state may show another as its strongest line."""
TWIRLS = 8
"""The number of Pauli-twirled copies of each circuit at each phase."""
REPETITION_DELAY = 250e-6
LOST_SIGNAL, LEAST_CLEARANCE = 0.05, 2.0
"""A signal is lost if a typical circuit keeps under this share of it, or this many shot errors."""
EXACT = 1e-4
"""The largest spread of energy, as a share of the norm of H, in what counts as an eigenstate."""
ALREADY_EXACT = (
    "This run only tests the device: its trial states are eigenstates already, so their energies "
    "are known without it."
)
FOLDED_AWAY = (
    "This run only tests the device: the transpiler folded the evolution into a fixed number of "
    "gates, and so computed it."
)


@dataclass(frozen=True)
class Device:
    """A quantum device, real or fake, with the error suppression that its circuits are to get.

    Attributes:
        backend: The device, as a Qiskit backend.
        protection: Whether to add Pauli twirling to the gates, and spin echoes to the waits.
    """

    backend: Any
    protection: Protection = Protection()

    @property
    def twirls(self) -> int:
        """The number of twirled copies of a circuit, which share its shots at each phase.

        Without twirling there are still two, of which one flips the qubits before they are read.
        """
        return TWIRLS if self.protection.twirling or self.protection.is_paired else 2

    def schedule(self, circuits: Sequence[QuantumCircuit], phases: Any) -> list[ScheduledCircuit]:
        """Schedule transpiled circuits for this device, with their twirls, delays and echoes.

        Args:
            phases: For each circuit, a row of the values that its one parameter is to take.
        """
        found = []
        for circuit, own in zip(circuits, np.asarray(phases), strict=True):
            found.append(ScheduledCircuit(circuit, own, self.backend.target, self.protection))
            progress.report("Scheduling", len(found) / len(circuits))
        return found

    def seconds(self, circuits: Sequence[ScheduledCircuit]) -> np.ndarray:
        """The QPU seconds of one shot of each circuit, with the delay between shots."""
        return repetition_delay(self.backend) + np.array([circuit.seconds for circuit in circuits])


def repetition_delay(backend: Any) -> float:
    """The seconds that a device waits between shots, unless it is told otherwise."""
    return getattr(backend.configuration(), "default_rep_delay", None) or REPETITION_DELAY


@dataclass(frozen=True)
class CompiledCircuits:
    """An experiment's circuits, ready to send to a device and ordered by test, variant and time.

    Each circuit has one free angle, its "phase", and is run at several values of it. In a Hadamard
    test these select ±Re and ±Im of the overlap. In a local response they are the angles of the
    turn.

    Attributes:
        circuits: The transpiled circuits.
        timed: The same circuits, with every wait written as a delay.
        readings: For each circuit, the rule that turns its measured bits into the outcome ±1. Empty
            for a local response.
        phases: For each circuit, the values of its phase.
        shots: The number of shots of a circuit at each value of its phase.
        exposures: For each variant, the mean number of errors that a circuit is expected to have.
        record: Facts for the signal's record, such as the device's name and the gate counts.
        loss: A warning that the run is expected to find no level, with advice. None if all is well.
        remarks: Any other warnings for the user.
    """

    circuits: list[QuantumCircuit]
    timed: list[ScheduledCircuit]
    readings: list[Reading]
    phases: np.ndarray
    shots: int
    exposures: list[float]
    record: dict[str, Any]
    loss: str | None
    remarks: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that the signal carries: any forecast of its loss, and the remarks."""
        return (self.loss, *self.remarks) if self.loss else self.remarks


def compile_experiment(experiment: Experiment, device: Device) -> CompiledCircuits:
    """Build an experiment's Hadamard tests as circuits that a device can run.

    Returns:
        The transpiled and scheduled circuits, with their shots, their expected numbers of errors,
        and a warning if noise is likely to destroy the signal.
    """
    experiment.announce_building()
    phase, points = Parameter("phase"), experiment.times.size
    tests = list(map(shallow, experiment.tests))
    schedules = [variant.cuts for variant in experiment.variants]
    folds = [variant.fold for variant in experiment.variants]
    wanted = [(test, cut) for test in tests for cuts in schedules for cut in cuts]
    built = {(test, cut): test.circuit(*cut, phase) for test, cut in dict.fromkeys(wanted)}
    native = dict(
        zip(built, targets.transpile_together(list(built.values()), device.backend), strict=True)
    )
    each_fold = np.tile(np.repeat(folds, points), len(tests)).tolist()
    circuits = [
        targets.fold_gates(native[key], n) for key, n in zip(wanted, each_fold, strict=True)
    ]
    turned = np.tile(experiment.shift * experiment.times, experiment.shape[0])
    phases = (turned[:, None] + PHASES) % (2 * np.pi)
    timed, readings = device.schedule(circuits, phases), [test.reading for test, _ in wanted]
    shape = len(tests), len(folds), points
    exposures = np.reshape([circuit.exposure() for circuit in timed], shape).mean(axis=(0, 2))
    shots = device.twirls * math.ceil(experiment.shots / 2 / device.twirls)
    survival, loss = survival_of(timed, readings, points, shots)
    record = gate_record(circuits, timed, device) | {"survival": survival}
    rows = (
        circuits[first : first + points] for first in range(0, len(circuits), len(folds) * points)
    )
    remarks = [said for row in rows for said in warnings_on(row, schedules[0], device)]
    remarks += [ALREADY_EXACT] * all(map(_is_exact, experiment.tests))
    facts = (
        shots,
        exposures.tolist(),
        record,
        _weak_state(experiment) or loss,
        tuple(dict.fromkeys(remarks)),
    )
    return CompiledCircuits(circuits, timed, readings, phases, *facts)


def survival_of(
    timed: Sequence[ScheduledCircuit], readings: Sequence[Reading], points: int, shots: int
) -> tuple[float, str | None]:
    """Forecast what fraction of the signal's amplitude survives a device's noise.

    Args:
        timed: The scheduled circuits, ordered so that the evolution time varies fastest.
        readings: For each Hadamard test's circuit, the rule that turns its measured bits into the
            outcome ±1. Empty for a local response, whose forecast uses the errors per qubit.
        points: The number of evolution times.
        shots: The shots of each run of a circuit. Fewer shots need a stronger signal.

    Returns:
        The fraction that survives in the worst circuit; and a warning if the signal is likely to be
        lost, or else None.
    """
    if not readings:
        return math.exp(-max(one.exposure(is_local=True) / len(one.qubits) for one in timed)), None
    survivals = np.reshape(list(map(ScheduledCircuit.survival, timed, readings)), (-1, points))
    typical = float(np.median(survivals, axis=1).min())
    return float(survivals.min()), _loss(typical, survivals.max(axis=1).min(), shots)


def gate_record(
    circuits: Sequence[QuantumCircuit], timed: Sequence[ScheduledCircuit], device: Device
) -> dict[str, Any]:
    """Entries for a signal's record: the device, its qubits in use, and the largest gate counts.

    Args:
        circuits, timed: The transpiled circuits, and the same ones as scheduled.
    """
    return {
        "backend": device.backend.name,
        "physical_qubits": sorted({qubit for circuit in timed for qubit in circuit.qubits}),
        "two_qubit_gates": max(map(targets.two_qubit_gates, circuits)),
        "two_qubit_depth": max(map(targets.two_qubit_depth, circuits)),
    }


def warnings_on(
    circuits: Sequence[QuantumCircuit], cuts: Schedule, device: Device
) -> tuple[str, ...]:
    """Check the transpiled circuits of one series of times for two faults, and return warnings.

    One fault is that more Trotter steps take no more two-qubit gates, because the transpiler has
    merged the steps. The other is a gate that the device's calibration marks as unusable.

    Args:
        circuits: The circuit for each time.
        cuts: For each time, the length of a Trotter step and the number of steps.
    """
    sizes = {count: one for (_, count), one in zip(cuts, circuits, strict=True) if count}
    gates = [targets.two_qubit_gates(sizes[count]) for count in sorted(sizes)]
    found = [FOLDED_AWAY] * (len(gates) > 1 and gates[-1] <= gates[0])
    if broken := broken_in(circuits[-1:], device):
        found.append(
            f"The calibration marks {', '.join(broken)} as unusable, and the circuits found no way "
            "round. What that does to the result is not in the errors."
        )
    return tuple(found)


def missing_in(circuits: Sequence[QuantumCircuit], device: Device) -> list[str]:
    """The instructions of these circuits that the device lacks now, each as in "cz on 3 and 4"."""
    target = device.backend.target
    return _names_of(circuits, lambda name, qubits: not target.instruction_supported(name, qubits))


def broken_in(circuits: Sequence[QuantumCircuit], device: Device) -> list[str]:
    """The instructions of these circuits to which the device's calibration gives an error of 1."""
    return _names_of(circuits, partial(is_broken, device.backend.target))


def _names_of(circuits: Sequence[QuantumCircuit], is_wanted: Callable[..., bool]) -> list[str]:
    used = sorted(set().union(*map(targets.instructions_of, circuits)))
    wanted = ((name, qubits) for name, qubits in used if is_wanted(name, qubits))
    return [f"{name} on {' and '.join(map(str, qubits))}" for name, qubits in wanted]


def _is_exact(test: HadamardTest) -> bool:
    """Whether a test's state is an eigenstate, as far as any device could tell."""
    if test.bra is not test.ket:
        return False
    return moments(test.hamiltonian, test.ket)[1] <= EXACT * test.hamiltonian.norm


def _weak_state(experiment: Experiment) -> str | None:
    """The warning, if a state that was made for a level holds too little of it."""
    if experiment.trials.least_weight >= LEAST_WEIGHT:
        return None
    return (
        "A level is likely to be missed: the best shallow state that was found for it holds only "
        f"about {experiment.trials.least_weight:.2g} of it. Ask for fewer levels, use fewer "
        "qubits, or give your own trial states."
    )


def _loss(typical: float, first: float, shots: int) -> str | None:
    floor = max(LOST_SIGNAL, LEAST_CLEARANCE * (2 * shots) ** -0.5)
    if typical >= floor:
        return None
    remedy = "Use fewer points or Trotter steps, or fewer qubits."
    if typical >= LOST_SIGNAL:
        remedy = "Take more shots."
    elif first < 2 * floor:
        remedy = "Most goes in preparing and reading the state, so use fewer qubits."
    return (
        f"The signal is likely to be lost: only about {typical:.2g} of it survives a typical "
        f"circuit. {remedy}"
    )


def join_opposite_phases(
    tallies: np.ndarray, points: int, exposures: Sequence[float] = ()
) -> Counts:
    """Pool the four runs of each Hadamard test into counts of Re and Im of its overlap g.

    The runs measure Re g, Im g, -Re g and -Im g. The last two have their outcomes negated, and are
    added to the first two. That cancels the bias of the readout.

    Args:
        tallies: The numbers of shots that gave +1, gave -1 and were discarded, with the shape
            (circuits, 4, 3). The circuits are ordered by test, variant and time.
        points: The number of times.
        exposures: For each variant, the number of errors that a circuit is expected to have.
    """
    joined = (tallies[:, :2] + tallies[:, 2:][..., [1, 0, 2]]).reshape(-1, points, 2, 3)
    return Counts(
        joined[..., 0], joined.sum(axis=3), True, discarded=joined[..., 2], exposures=exposures
    )
