"""The Hadamard tests of a search, and the matrix signal that their counts make."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qspec.circuits.hadamard import HadamardTest
from qspec.circuits.pairs import Trials, trials_for
from qspec.core.assembly import Assembly
from qspec.core.conditions import Noise, Origin
from qspec.core.grid import Grid
from qspec.core.matrix_signal import MatrixSignal, Scope
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.problem import Problem
from qspec.problem.search import Search
from qspec.problem.trotter import as_trotter
from qspec.quantum.experiment import (
    DEFAULT_POINTS,
    DEFAULT_SHOTS,
    Counts,
    Experiment,
    Tests,
    experiment_for,
)
from qspec.trial.trial_strings import Breadth

DEFAULT_PRECISION = 1e-3
"""The error at which a default search stops, as a share of Σ |coefficients| per qubit."""
QUICKLY_SIMULATED = 12
"""Up to so many qubits, a simulator has time for more trial states."""
ROOM = 1.2
"""The energies that dt tells apart reach so many times further than the levels can. The fit needs
the room between the top of the band and the alias of its bottom."""


@dataclass(frozen=True, kw_only=True)
class MatrixExperiment(Tests):
    """The tests between trial states."""

    trials: Trials

    @cached_property
    def tests(self) -> list[HadamardTest]:
        return [test for sector in self.trials.sectors for test in sector.tests]

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self.trials.hamiltonian

    @property
    def shift(self) -> float:
        return 0.0

    @property
    def fingerprint(self) -> str:
        return self.trials.search.fingerprint

    @cached_property
    def assembly(self) -> Assembly:
        """How the overlaps of the tests make the blocks."""
        return Assembly.joined([sector.assembly for sector in self.trials.sectors])

    def blank(self) -> MatrixSignal:
        """The signal as far as it is known before any circuit runs, with one entry of 0."""
        warnings, gaps = self.trials.warnings, np.diff(np.unique(self.times))
        if gaps.size and gaps.min() * self.hamiltonian.norm > math.pi:
            warnings += (
                "Aliasing: with this dt, a high level may pass for a low one. Use dt ≤ "
                f"{math.pi / self.hamiltonian.norm:.3g}.",
            )
        fine, *coarse = self.blanks(warnings)
        return replace(fine, coarse=coarse[0] if coarse else None)

    def blanks(self, warnings: tuple[str, ...]) -> list[MatrixSignal]:
        """One for each evolution."""
        search, hamiltonian = self.trials.search, self.hamiltonian
        record = search.record() | {"sectors": self.trials.searched, "frame": self.trials.axis}
        record |= {"circuit_qubits": self.tests[0].ancilla + 1, "pairs": len(self.tests)}
        scope = Scope(
            search.levels, search.has_spin, reach=hamiltonian.norm, periods=search.periods
        )
        return [
            MatrixSignal(
                "real",
                self.times,
                np.zeros((self.times.size, 1, 1)),
                shift=hamiltonian.constant + self.shift,
                scope=scope,
                record=record | {"shots": self.shots, "cost": self.cost()},
                evolution=evolution,
                origin=Origin(search.fingerprint, "quantum"),
                warnings=warnings,
            )
            for _, evolution in self.evolutions
        ]


def matrix_experiment_for(
    search: Search, grid: Grid, shots: int | None, trotter: Any, is_cheap: bool = False
) -> MatrixExperiment:
    """Choose the trial states, and the settings that are left open.

    Args:
        is_cheap: Whether a pair of states costs next to nothing, as on a state vector.
    """
    formula, hamiltonian = as_trotter(trotter), search.hamiltonian
    step = math.pi / (ROOM * (hamiltonian.norm or 1))
    return MatrixExperiment(
        trials=trials_for(search, formula, _breadth(search, is_cheap)),
        trotter=formula,
        times=grid.filled(step, DEFAULT_POINTS),
        shots=shots or DEFAULT_SHOTS,
    )


def tests_for(
    problem: Problem | Search, grid: Grid, shots: int | None, trotter: Any
) -> Experiment | MatrixExperiment:
    """The tests of one state or of a search, where every circuit is to be built."""
    if isinstance(problem, Search):
        return matrix_experiment_for(problem, grid, shots, trotter)
    return experiment_for(problem, grid, shots, trotter)


def _breadth(search: Search, is_cheap: bool) -> Breadth:
    """The circuits grow as the square of the strings, and a simulation in proportion to them."""
    levels = search.levels
    if not is_cheap:
        return Breadth(levels, (levels + 1) // 2, levels, strings=24, states=64)
    if search.hamiltonian.num_qubits > QUICKLY_SIMULATED:
        return Breadth(levels, levels + 1, levels + 4, strings=64, states=160)
    return Breadth(2 * levels + 2, levels + 4, levels + 17, strings=160, states=240)


def matrix_signal_of(
    counts: Counts, blank: MatrixSignal, assembly: Assembly, step: int = 0
) -> MatrixSignal:
    """Fill a blank signal, and its twins, with values and their errors."""
    variants = len(counts.zeros) // assembly.sums[0].shape[1]
    own, last = slice(step, None, variants), variants - 1
    cost = blank.record["cost"] | {"shots": int(counts.shots.sum())}
    return replace(
        assembly.filled(blank, counts.values[own], counts.errors[own]),
        record=blank.record | counts.record | {"cost": cost},
        coarse=blank.coarse and matrix_signal_of(counts, blank.coarse, assembly, step + 1),
        amplified=blank.amplified and matrix_signal_of(counts, blank.amplified, assembly, last),
        exposure=counts.exposures[step] if counts.exposures else None,
        noise=Noise(device=counts.device),
        warnings=blank.warnings + counts.warnings,
    )
