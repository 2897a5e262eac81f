"""The folder of a hardware run, and the signal that its counts make."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qpy

from qspec.core.errors import InputError, RunError
from qspec.core.hardware_run import HardwareRun, Part, next_step
from qspec.core.matrix_signal import MatrixSignal
from qspec.core.reading import Outcomes, Reading
from qspec.core.signal import Signal
from qspec.core.turn_signal import TurnSignal
from qspec.formats.stored import hardware_runs
from qspec.formats.stored.designs import design_of
from qspec.formats.stored.documents import PathLike, as_path
from qspec.formats.stored.locks import exclusive
from qspec.formats.stored.ownership import write_files
from qspec.formats.stored.records import repeat_conditions_in_record
from qspec.quantum.counts import fill_signal
from qspec.quantum.devices.compiling import join_opposite_phases
from qspec.quantum.export import qpy_of
from qspec.quantum.turns import tallies as turns
from qspec.quantum.turns.design import FEWEST_POINTS

RECORD, CIRCUITS = hardware_runs.NAME, "hardware.qpy"
PATIENCE = 60
"""The seconds to wait for another command that works on the same run."""
INCOMPLETE = "Some jobs have not run; their data is left out."


@contextmanager
def lock_run(folder: PathLike, must_exist: bool = True) -> Iterator[Path]:
    """Lock a hardware run's folder against other processes, and yield its path.

    With `must_exist`, a folder that holds no run raises `InputError`.
    """
    folder = as_path(folder)
    if must_exist and not (folder / RECORD).is_file():
        raise InputError(f"{folder} holds no hardware run. Give the folder that submit wrote to.")
    with exclusive(folder / RECORD, PATIENCE):
        yield folder


def save(run: HardwareRun, circuits: list[QuantumCircuit] | None = None) -> None:
    """Write a hardware run's record to its folder, after its circuits if they are given."""
    if circuits is not None:
        write_files(run.folder, {CIRCUITS: qpy_of(circuits)})
    hardware_runs.write_run(run)


def load_circuits(run: HardwareRun) -> list[QuantumCircuit]:
    """Read a hardware run's transpiled circuits from its folder. They have no twirls or delays."""
    try:
        with open(run.folder / CIRCUITS, "rb") as file:
            return list(qpy.load(file))
    except Exception as error:
        raise InputError(f"Could not read {run.folder / CIRCUITS}: {error}") from None


def keep(run: HardwareRun, part: Part, job: str, outcomes: list[list[Outcomes]]) -> None:
    """Store the results of a finished job of Hadamard tests, and mark the job as done.

    Nothing is written to disk.

    Args:
        part: The entry of `run.parts` that lists the job's circuits. The results are stored in it.
        job: The job's id.
        outcomes: How often each bit string was read. The outer list runs through the circuits, and
            the inner one through the runs that measure Re, Im, -Re and -Im of the overlap.
    """
    part.outcomes[job], part.jobs[job] = outcomes, "DONE"
    part.counts[job] = _tallies(run, part, job, discard=False)[..., :2].tolist()


def keep_copies(run: HardwareRun, part: Part, job: str, copies: list[list[list[Outcomes]]]) -> None:
    """Store the results of a finished job in a run's record, in memory, from its twirled copies.

    A circuit is run as several copies, each with its own random Pauli twirl. Their bit strings are
    added up. A local response also keeps each copy's counts, since their scatter gives its errors.

    Args:
        part, job: The entry of `run.parts` in which to store the results, and the job's id.
        copies: How often each bit string was read, by circuit, phase and copy. The phase selects
            ±Re or ±Im in a Hadamard test, and the sense of the turn in a local response.
    """
    outcomes = [[_join_outcomes(own) for own in phases] for phases in copies]
    if not run.is_local_response:
        return keep(run, part, job, outcomes)
    part.outcomes[job], part.jobs[job] = outcomes, "DONE"
    part.counts[job] = [
        [[turns.tally_of(one).tolist() for one in own] for own in row] for row in copies
    ]
    return None


def _join_outcomes(copies: list[Outcomes]) -> Outcomes:
    total = Counter[str]()
    for outcomes in copies:
        total.update(outcomes)
    return dict(total)


def _tallies(run: HardwareRun, part: Part, job: str, discard: bool) -> np.ndarray:
    """The shots that gave +1, -1 and nothing, for each circuit and phase."""
    if job not in part.outcomes:
        return np.pad(part.counts[job], ((0, 0), (0, 0), (0, 1)))
    readings = (hardware_runs.reading_of(run.design, circuit) for circuit in part.circuits)
    return np.array(
        [
            list(map((reading if discard else Reading(reading.sign)).count_signs, outcomes))
            for reading, outcomes in zip(readings, part.outcomes[job], strict=True)
        ]
    )


def measured_signal(run: HardwareRun, mitigate: bool = True) -> Signal | MatrixSignal | TurnSignal:
    """Make the signal of a hardware run from the shots of all its finished jobs.

    Times that have no data yet are left out.

    Args:
        mitigate: Whether to correct for noise. If so, shots that broke a symmetry are discarded,
            and the data at amplified noise is kept, so that the fit can extrapolate to zero noise.
    """
    if run.is_local_response:
        return _of_turns(run, mitigate)
    totals = np.zeros((*np.shape(run.phases), 3), int)
    for part in run.parts:
        for job in part.counts:
            totals[part.circuits] += _tallies(run, part, job, discard=mitigate)
    times = np.array(run.design["times"])
    grid = totals.reshape(-1, times.size, *totals.shape[1:])
    kept = grid.sum(axis=3).all(axis=(0, 2))
    if kept.sum() < 2:
        raise RunError(f"Too little of the run is done to make a signal. {next_step(run)}")
    totals = grid[:, kept].reshape(-1, *totals.shape[1:])
    warnings = []
    if not all(part.counts for part in run.parts):
        warnings.append(INCOMPLETE)
    if not mitigate:
        warnings.append("Unmitigated: every shot is kept, and noise is not in the error bars.")
    joined = replace(
        join_opposite_phases(totals, int(kept.sum()), run.design["exposures"]),
        record=_jobs_record(run),
        warnings=tuple(warnings),
    )
    signal = repeat_conditions_in_record(fill_signal(*design_of(run.design, kept), joined))
    if isinstance(signal, MatrixSignal) and not mitigate:
        return replace(signal, amplified=None)
    return signal


def _jobs_record(run: HardwareRun) -> dict[str, Any]:
    """The jobs that gave data; and what any parts were billed, beside their forecast."""
    found: dict[str, Any] = {"jobs": [job for part in run.parts for job in part.counts]}
    if costs := [(part.billed, part.seconds) for part in run.parts if part.billed is not None]:
        found["billed_seconds"], found["forecast_seconds"] = np.sum(costs, axis=0).tolist()
    return found


def _of_turns(run: HardwareRun, mitigate: bool) -> TurnSignal:
    (blank, window), facts = design_of(run.design), run.design["record"]
    totals = np.zeros((len(run.phases), 2, turns.COPIES, 1 + window.arrivals.size), int)
    for part in run.parts:
        for tallies in part.counts.values():
            totals[part.circuits] += tallies
    grid = totals.reshape(-1, blank.times.size, *totals.shape[1:])
    kept = grid[..., 0].all(axis=(0, 2, 3))
    if kept.sum() < FEWEST_POINTS:
        raise RunError(f"Too little of the run is done to make a signal. {next_step(run)}")
    warnings = blank.warnings + (INCOMPLETE,) * (not all(part.counts for part in run.parts))
    if not mitigate:
        unfolded = [i for i, variant in enumerate(blank.variants) if variant.fold == 1]
        grid, blank = grid[unfolded], replace(blank, variants=blank.variants[: len(unfolded)])
        warnings += ("Unmitigated: noise is not extrapolated.",)
    blank = replace(
        blank,
        times=blank.times[kept],
        record={key: facts[key] for key in facts if key != "warnings"} | _jobs_record(run),
        warnings=warnings,
    )
    return turns.signal_of(blank, window, grid[:, kept])
