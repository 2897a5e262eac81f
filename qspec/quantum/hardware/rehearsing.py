"""Rehearsal, or noisy simulation, of a run: in place of jobs on a fake device, and as a check."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.errors import TooLargeError
from qspec.core.hardware_run import HardwareRun, Part
from qspec.formats.stored.hardware_runs import Request
from qspec.problem.bonds import bonds_of
from qspec.problem.probes import ResponseQuestion
from qspec.quantum.devices.compiling import CompiledCircuits, Device
from qspec.quantum.hardware import record
from qspec.quantum.hardware.planning import Question
from qspec.quantum.simulators.rehearsal import MAX_QUBITS, RehearsalEngine
from qspec.quantum.turns.patches import patch_signal
from qspec.quantum.turns.rehearsal import Rehearsal, rehearse_circuits

MOST_SECONDS = 60.0
"""The most seconds for the simulation that checks a run. A longer one takes fewer shots."""


@dataclass(frozen=True)
class Preview:
    """What a hardware run is expected to measure, from a simulation with the device's noise.

    Attributes:
        signals: The simulated signal. For Hadamard tests two more follow, each made from half of
            the same shots. Empty if the run is too large to simulate.
        caveat: A note for the user if the simulation left out shots or qubits, or was skipped.
    """

    signals: list[Any]
    caveat: str = ""


@dataclass(frozen=True, eq=False)
class Rehearser:
    """Simulates a hardware run with the device's noise.

    `preview` forecasts the signal before a run is sent. `fill` supplies the data of a run on a fake
    device, which has no real jobs. The two use independent random shots.

    Attributes:
        asked: The user's settings.
        work: The run's compiled circuits.
        is_coherent: Whether coherent errors are added to the calibrated noise.
    """

    question: Question
    asked: Request
    run: HardwareRun
    work: CompiledCircuits
    device: Device
    seed: int
    is_coherent: bool

    def fill(self) -> None:
        """Give each part of the run simulated data, in place of a job's."""
        self.run.design["record"] |= {"seed": self.seed, "coherent": self.is_coherent}
        for index, part in enumerate(self.run.parts):
            self._add(self.run, part, f"rehearsal-{index}", checks.stream(self.seed, 0, index))
        if isinstance(self.question, ResponseQuestion):
            self.run.design["record"] |= self._turns.record

    def preview(self) -> Preview:
        """Simulate the run as a check. For Hadamard tests, each half of the shots is kept too.

        A level that is found by luck seldom shows in both halves.
        """
        if isinstance(self.question, ResponseQuestion):
            try:
                return Preview([record.measured_signal(self._copy(self.work.shots, 0))])
            except TooLargeError as refusal:
                return self._of_patch(self.question, str(refusal))
        if (qubits := max(len(circuit.qubits) for circuit in self.work.timed)) > MAX_QUBITS:
            return Preview([], f"Nothing was rehearsed, because {qubits} qubits are too many.")
        share = min(MOST_SECONDS / (self._engine.seconds(self.work.timed, self.work.shots) or 1), 1)
        shots = self.device.twirls * math.ceil(share * self.work.shots / 2 / self.device.twirls)
        halves = [self._copy(shots, half) for half in range(2)]
        whole = replace(self.run, parts=[*halves[0].parts, *halves[1].parts])
        caveat = f"Only {share:.0%} of the shots were rehearsed, so the errors should be smaller."
        return Preview(list(map(record.measured_signal, [whole, *halves])), caveat * (share < 1))

    def _of_patch(self, question: ResponseQuestion, reason: str) -> Preview:
        layout, times = self.run.design["record"]["layout"], np.array(self.run.design["times"])
        trotter, shots = self.asked.trotter, 2 * self.work.shots
        try:
            signal = patch_signal(question, self.device, trotter, shots, layout, times, self.seed)
        except TooLargeError:
            return Preview([], f"{reason} Nothing was rehearsed.")
        return Preview(
            [signal],
            f"{reason} A patch of {len(signal.record['layout'])} of its qubits, about a turned "
            "spin, was rehearsed instead. The errors are those of that patch.",
        )

    def _copy(self, shots: int, draw: int) -> HardwareRun:
        part = Part(list(range(len(self.work.timed))), shots, 0.0)
        self._add(self.run, part, "check", checks.stream(self.seed, 1, draw))
        return replace(self.run, parts=[part])

    def _add(self, run: HardwareRun, part: Part, job: str, rng: np.random.Generator) -> None:
        if isinstance(self.question, ResponseQuestion):
            tallies = self._turns.tallies(part.circuits, part.shots, rng)
            part.counts[job], part.jobs[job] = tallies.tolist(), "DONE"
        else:
            circuits = [self.work.timed[index] for index in part.circuits]
            record.keep(run, part, job, self._engine.outcomes(circuits, part.shots, rng))

    @cached_property
    def _engine(self) -> RehearsalEngine:
        seed = self.seed if self.is_coherent else None
        return RehearsalEngine(self.device, checks.thread_count(None), seed)

    @cached_property
    def _turns(self) -> Rehearsal:
        bonds, points = bonds_of(self.question.hamiltonian), len(self.run.design["times"])
        return rehearse_circuits(
            self.work.timed, points, bonds, self.device, self.seed, self.is_coherent
        )
