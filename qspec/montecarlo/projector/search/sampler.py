"""Independent estimates of the correlation matrices between a search's trial states."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qspec.core.matrix_signal import block_diagonal
from qspec.core.search_plan import SearchPlan, TrialBlock, TrialSector
from qspec.core.tally import Tally
from qspec.montecarlo.projector.process import Dynamics, Process
from qspec.montecarlo.projector.search.correlate import Schedule, correlate, importance
from qspec.montecarlo.projector.search.matrix_products import StateReader
from qspec.montecarlo.projector.search.readings import (
    TrialFunctions,
    functions_of,
    readings,
    tile_for,
)
from qspec.montecarlo.projector.search.ritz import PART
from qspec.montecarlo.projector.walk import place_walkers
from qspec.montecarlo.projector.walkers import Walkers
from qspec.montecarlo.runner.bins import equal_bins, tally_of_estimate

SETTLING = 0.5
"""The time that a population runs before its first origin, as a share of the longest lag."""
MOST_ORIGINS, FEWEST_ORIGINS = 12, 1
"""The range of a population's time origins, in units of its steps for settling and last lags."""
FRESH_ORIGINS = 4
"""The number of populations in one estimate, if each has a single time origin."""
JUMP, PER_QUBIT, PER_FLIP, PER_READING = 6e-8, 3e-10, 1.1e-9, 1.5e-10
"""Seconds, roughly: for a jump, more for each qubit that it updates and each rate that it renews,
and for each multiplication in a reading."""


@dataclass(frozen=True, eq=False)
class _Part:
    """The populations of one sector."""

    process: Process
    functions: TrialFunctions | StateReader
    starts: np.ndarray
    schedule: Schedule
    populations: int
    seconds: float

    def correlate(self, starts: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """Run one population. Returns its correlation sums, and the number of its jumps."""
        if isinstance(self.functions, StateReader):
            return self.functions.correlate(self.process, starts, self.schedule, rng)
        walkers, tile = place_walkers(self.process, starts), tile_for(self.process, self.functions)
        return correlate(self.process, self.functions, walkers, tile, self.schedule, rng)


class Correlations:
    """The sampler of a search's matrix signal: imaginary-time correlations of its trial states.

    One estimate runs populations of walkers in every sector of `plan`. For the trial states of each
    block, it measures matrices of exp(-K τ) and of K exp(-K τ), where K = H - shift.

    Attributes:
        shift: The lowest variational energy in the plan, without the constant term of H.
    """

    batch_size = 1

    def __init__(self, dynamics: Dynamics, plan: SearchPlan) -> None:
        self.plan = plan
        self.shift = min(sector.lowest for sector in plan.sectors)
        self._parts = [self._part(dynamics, sector) for sector in plan.sectors]

    @property
    def seconds(self) -> float:
        """A rough forecast of the time for one estimate."""
        return sum(part.seconds for part in self._parts)

    @property
    def samples(self) -> int:
        """The samples in one estimate: walkers times time origins, in the sector with fewest."""
        return self.plan.walkers * min(p.populations * p.schedule.origins for p in self._parts)

    @property
    def reuses(self) -> list[float]:
        """For each sector, the samples that one estimate takes per starting configuration."""
        walkers = self.plan.walkers
        return [walkers * p.populations * p.schedule.origins / len(p.starts) for p in self._parts]

    @cached_property
    def blocks(self) -> list[TrialBlock]:
        """The blocks of trial states of all the plan's sectors, in order."""
        return [block for sector in self.plan.sectors for block in sector.blocks]

    def batch(self, count: int, rng: np.random.Generator) -> Tally:
        """The tally of one estimate of the correlation matrices of every block."""
        sums, work = [], 0
        for part in self._parts:
            total = 0.0
            for _ in range(part.populations):
                chosen = rng.integers(len(part.starts), size=self.plan.walkers)
                # The starts of a valley follow each other, and are quicker to read together.
                starts = part.starts[np.sort(chosen) if part.process.logs.size > 1 else chosen]
                one, jumps = part.correlate(starts, rng)
                total, work = total + one, work + jumps
            sums.append(np.divide(total, part.populations))
        return tally_of_estimate(np.concatenate(sums, axis=2).ravel(), work)

    def matrices(self, tally: Tally) -> tuple[np.ndarray, np.ndarray]:
        """The overlap matrices C and those of H - shift, each with the axes (bin, lag, a, b)."""
        bins = equal_bins(tally)
        bins = bins.reshape(len(bins), 2, len(self.plan.lags), -1)
        parts, entry = [], 0
        for block in self.blocks:
            count, rows = len(block.coefficients), len(real_rows(block))
            real = bins[..., entry : entry + rows**2].reshape(*bins.shape[:3], rows, rows)
            turn = np.vstack([np.eye(count), 1j * np.eye(count)])[:rows]
            parts.append(turn.conj().T @ real @ turn)
            entry += rows**2
        whole = block_diagonal(parts)
        return whole[:, 0], whole[:, 1]

    def _part(self, dynamics: Dynamics, sector: TrialSector) -> _Part:
        plan, rows = self.plan, [real_rows(block) for block in sector.blocks]
        functions = trial_functions(dynamics, sector)
        edges, parts = np.cumsum([0, *map(len, rows)]), len(sector.guides)
        moving = plan.walkers * moving_seconds(dynamics, sector, plan.step)
        reading = plan.walkers * reading_seconds(dynamics, functions, parts)
        summing = plan.walkers * PER_READING * (2 * np.sum(np.diff(edges) ** 2) + 4 * edges[-1])
        last, count = plan.lags[-1], len(plan.lags)
        settling, origins = 0, 1
        populations = 1 if sector.features.states else FRESH_ORIGINS
        seconds = populations * (last * moving + count * (reading + summing))
        if sector.is_steady:
            settling, populations = math.ceil(SETTLING * last), 1
            each, idle = moving + reading + count * summing, settling + last
            origins = int(np.clip(plan.seconds / each, FEWEST_ORIGINS * idle, MOST_ORIGINS * idle))
            origins = min(origins, plan.origins or origins)
            seconds = (origins + idle) * each
        schedule = Schedule(
            plan.step, settling, origins, np.array(plan.lags), edges, self.shift, sector.is_balanced
        )
        process = dynamics.with_guide(*sector.guides, logs=sector.logs)
        return _Part(process, functions, sector.starts, schedule, populations, float(seconds))


def balance_starts(dynamics: Dynamics, sector: TrialSector) -> TrialSector:
    """Redraw the walkers' starting configurations in `sector`, favouring large trial states.

    An excited state may lie where the guide is small. Few walkers would otherwise start there, and
    its signal would be noisy. `dynamics` holds H as tables. The result is a copy of `sector`.
    """
    sums = np.cumsum(importance.py_func(start_values(dynamics, sector)))
    chosen = np.searchsorted(sums, sums[-1] * (np.arange(len(sums)) + 0.5) / len(sums))
    return replace(sector, starts=sector.starts[chosen])


def start_values(dynamics: Dynamics, sector: TrialSector) -> np.ndarray:
    """Evaluate each trial state of `sector`, divided by the guide, where its walkers will start.

    `dynamics` holds H as tables. The result has the axes (state, configuration). A complex state
    takes two rows: in each block, all the real parts come first, and then the imaginary parts.
    """
    functions = trial_functions(dynamics, sector)
    process = dynamics.with_guide(*sector.guides, logs=sector.logs)
    parts = np.array_split(sector.starts, 1 + len(sector.starts) // PART)
    return np.hstack(
        [read_trials(process, functions, place_walkers(process, part))[0] for part in parts]
    )


def trial_functions(dynamics: Dynamics, sector: TrialSector) -> TrialFunctions | StateReader:
    """Prepare a sector's trial states, divided by the guide, for fast evaluation on walkers.

    Pass the result to `read_trials`. It is a `StateReader` if the states come from DMRG. A complex
    state counts as two functions, its real and imaginary parts. `dynamics` holds H as tables.
    """
    rows = np.vstack([real_rows(block) for block in sector.blocks])
    if sector.features.states:
        return StateReader(dynamics, sector, rows)
    return functions_of(dynamics, sector.features, sparse.csr_array(rows))


def read_trials(
    process: Process, functions: TrialFunctions | StateReader, walkers: Walkers
) -> tuple[np.ndarray, np.ndarray]:
    """Evaluate each trial function χ (a trial state over the guide ψ) at each walker.

    `functions` comes from `trial_functions`, and `process` holds H and the guide. The results are χ
    and its kinetic part (H ψ χ) / ψ - χ (H ψ) / ψ, both with the axes (function, walker).
    """
    if isinstance(functions, StateReader):
        return functions(walkers)
    return readings(process, functions, walkers)


def jump_seconds(n: int, widths: np.ndarray, parts: int = 1) -> float:
    """A rough forecast of the seconds for one jump of a walker on n qubits.

    Args:
        widths: For each off-diagonal term of H, the number of qubits that it flips.
        parts: The number of terms in the guide, which has one for each valley of the energy.
    """
    width = float(widths.sum()) / max(widths.size, 1)
    each = width * PER_QUBIT * n + PER_FLIP * widths.size
    return width * JUMP + parts * each + (parts - 1) * JUMP / 3


def moving_seconds(dynamics: Dynamics, sector: TrialSector, time: float) -> float:
    """Forecast the seconds to move a walker for an imaginary `time`, at `sector`'s jump rate.

    `dynamics` holds the off-diagonal terms of H, which set the cost of a jump.
    """
    widths = dynamics.flipped.sum(axis=1)
    return time * sector.rate * jump_seconds(dynamics.num_qubits, widths, len(sector.guides))


def reading_seconds(
    dynamics: Dynamics, functions: TrialFunctions | StateReader, parts: int = 1
) -> float:
    """Forecast the seconds to evaluate `functions` (trial states over the guide) on one walker.

    `dynamics` holds H as tables. `parts` counts the guide's terms: one for each energy valley.
    """
    if isinstance(functions, StateReader):
        return functions.seconds
    flips, rows = len(dynamics.peaks), functions.parents.size
    products = functions.products.items.size + functions.toggling.items.size
    modes = flips * (3 * rows + 2 * len(functions.modes))
    copies = 6 * (flips + dynamics.num_qubits)
    return (
        PER_READING * (2 * functions.coefficients.size + parts * (2 * products + modes + copies))
        + JUMP
    )


def real_rows(block: TrialBlock) -> np.ndarray:
    """A block's trial states as real rows of coefficients of their sector's basis functions.

    If they are complex, the rows of all the real parts come first, and then the imaginary parts.
    """
    rows = block.coefficients
    return np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
