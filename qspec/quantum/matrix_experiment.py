"""The Hadamard tests of a search, and the matrix signal that their counts make."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qspec.circuits.hadamard import HadamardTest
from qspec.circuits.pairs import SearchTests, trials_for
from qspec.core.assembly import Assembly
from qspec.core.conditions import Noise, Origin
from qspec.core.grid import Grid
from qspec.core.matrix_signal import MatrixSignal, Scope
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.search import Search
from qspec.problem.trotter import as_trotter, in_own_steps
from qspec.quantum.experiment import DEFAULT_POINTS, DEFAULT_SHOTS, Counts, Tests
from qspec.trial.trial_strings import Breadth

DEFAULT_PRECISION = 1e-3
"""The error at which a default search stops, as a share of Σ |coefficients| per qubit."""
ANGLE = 0.3
"""The fine step times the fastest frequency of H, in a short record."""
UNSEEN_SPLIT = 3.0
"""The limit on (step × frequency)² × frequency × last time. A formula that breaks a symmetry splits
its levels in proportion to step², and at twice this the split was seen to show."""
MOST_EVEN_POINTS = 513
ROOM = 1.2
"""The factor by which the energies that dt tells apart reach further than the levels can. The fit
needs the room between the top of the band and the alias of its bottom."""


@dataclass(frozen=True, kw_only=True)
class MatrixExperiment(Tests):
    """The Hadamard tests between a search's trial states, whose counts make a matrix signal."""

    trials: SearchTests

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

    @property
    def reach(self) -> float:
        """How far from the shift the levels lie that dt must tell apart."""
        return self.hamiltonian.norm

    def signal(self, counts: Counts) -> MatrixSignal:
        return matrix_signal_of(counts, self.blank(), self.assembly)

    def blank(self) -> MatrixSignal:
        """The signal as far as it is known before any circuit runs, with one entry of 0."""
        warnings, gaps = self.trials.warnings, np.diff(np.unique(self.times))
        if gaps.size and gaps.min() * self.reach > math.pi:
            warnings += (
                "Aliasing: with this dt, a high level may pass for a low one. Use dt ≤ "
                f"{math.pi / self.reach:.3g}.",
            )
        fine, *coarse = self.blanks(warnings)
        return replace(fine, coarse=coarse[0] if coarse else None)

    def blanks(self, warnings: tuple[str, ...]) -> list[MatrixSignal]:
        """A matrix signal with no data yet for each variant of the circuits."""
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
    search: Search, grid: Grid, shots: int | None, trotter: Any
) -> MatrixExperiment:
    """The experiment between the user's states or bit strings, by default with an alias-free dt."""
    formula, hamiltonian, levels = as_trotter(trotter), search.hamiltonian, search.levels
    step = in_own_steps(formula, math.pi / (ROOM * (hamiltonian.norm or 1)))
    breadth = Breadth(levels, levels + 1, levels + 4, strings=64, states=160)
    return MatrixExperiment(
        trials=trials_for(search, formula, breadth),
        trotter=formula,
        times=grid.filled(step, DEFAULT_POINTS),
        shots=shots or DEFAULT_SHOTS,
    )


def matrix_signal_of(
    counts: Counts, blank: MatrixSignal, assembly: Assembly, step: int = 0
) -> MatrixSignal:
    """Fill a blank matrix signal, and its coarse and noise-amplified twins, from the counts."""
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
