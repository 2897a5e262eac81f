"""How many states a signal has, by penalised likelihood.

Each state must lower χ² by more than one made of noise would. That is its cost. States are added
while they pay it, and removed when they do not.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qspec.spectral import starts
from qspec.spectral.data import Data
from qspec.spectral.model import DAMPING, OWN, Model, States
from qspec.spectral.peaks import Peaks, decay_peaks, spectral_peaks
from qspec.spectral.refinement import Fit, fit_weights, refine

NOISE_PEAK = 6.0
"""The highest of N peaks of noise lowers χ² by 2 log N and this much more, in one run of twenty."""
REPORT_MARGIN = 12.0
"""The χ² by which a state must beat its cost to be reported. Noise does so in one run of 10,000."""
TERM_COST = 14.0
"""The drop in χ² that an extra term of the model must give. Noise gives it in one run of 5,000."""
DISPLACED, SPLIT, EARLY = 0.3, 0.35, 0.65
"""A new decay is a claim about the lowest levels if it leaves the first less than this share of its
weight, or a gap less than these shares of its size or its forecast. It must then earn the margin
too."""
MOST_STATES, MOST_PARAMETERS, MOST_WORK = 80, 1200, 4e7
"""Limits on a fit's size, to bound its time. Work is the data times the squared number of
states."""
SIDE_LOBE = 0.3
"""A peak that gains less than this share of the best waits a round, since it may be its lobe."""
NEAR = 8
"""Where times have wide gaps, new states are sought only within so many π / T of known ones."""
FEW_DATA, BEAM = 48, 4
"""With at most FEW_DATA data at uneven times, a beam search follows BEAM fits at once."""


@dataclass(frozen=True, eq=False)
class Selection:
    """Chooses how many eigenstates to fit to a block. Each must lower χ² more than noise would.

    Attributes:
        data: The block's signal.
        window: In real time, the range of energies to search, multiplied by the time `data.span`.
        is_near_only: Whether new states are sought only near those already fitted.
    """

    data: Data
    window: tuple[float, float] = (0.0, 0.0)
    is_near_only: bool = False

    @cached_property
    def cost(self) -> float:
        """The drop in χ² that a state must give. It grows with the freedom of noise to fit one."""
        turns = self.data.channels.freedoms
        if not self.data.block.oscillates:
            return NOISE_PEAK + 1 + 2 * turns
        cells = max(np.ptp(self.window) * np.abs(self.data.times).max() / math.pi, 2.0)
        chance = 2 * math.log(cells) + NOISE_PEAK
        # The largest eigenvalue of a random matrix, and what chance adds to it (Tracy and Widom).
        return 2 * turns + chance + (turns * chance**2) ** (1 / 3)

    def score(self, fit: Fit) -> float:
        """The deviance of a fit, with the cost of its states and terms. Lower is better."""
        terms = fit.model.terms
        parameters = fit.coefficients.size - len(fit) + len(fit) * len(terms & OWN.keys())
        cost = self.cost * len(fit) + TERM_COST * len(terms) + 2 * parameters
        return self.data.deviance(fit.chi2 / self.data.whitening.doubt**2) + cost

    def are_strong(self, fit: Fit) -> np.ndarray:
        """A mask of the fit's states that lower χ² by enough to be reported."""
        return fit.significances > self.cost + REPORT_MARGIN

    def best(self, model: Model) -> Fit:
        """The best fit of the data by this model, started from ESPRIT, with its size chosen."""
        empty = fit_weights(self.data, model, States.none(self.data))
        fits = [self.settle(empty.with_states(states)) for states in self._first_states(empty)]
        if not fits and self.data.block.oscillates and self.data.size <= FEW_DATA:
            fits = self._by_beam(empty)
        return self.add_states(min([empty, *fits], key=self.score))

    def settle(self, fit: Fit) -> Fit:
        """The fit refined, and then without the states that lower χ² by less than their cost."""
        return self._prune(self.refined(fit))

    def refined(self, fit: Fit) -> Fit:
        """The fit after as many Levenberg-Marquardt steps as are worth the time."""
        is_many = len(fit) > 8 or len(self.data.channels) > 1
        return refine(fit, 15 * (4 if not self.data.block.oscillates else 1 if is_many else 2))

    def add_states(self, fit: Fit) -> Fit:
        """The fit with states added for as long as they lower χ² by more than their cost."""
        while (room := self._room(fit)) > 0:
            for candidates in self._candidates(fit, room):
                trials = [self.refined(fit.with_states(states)) for states in candidates]
                trials = [t for t in trials if not _are_forbidden(t).any()] or trials
                trial = self._prune(min(trials, key=self.score)) if trials else fit
                if self.score(trial) + _doubt(fit, trial) < self.score(fit):
                    fit = trial
                    break
            else:
                break
        return fit

    def peaks(self, fit: Fit, width: float | None = None) -> Peaks:
        """Candidates for one more state, at the peaks of the residual of a real-time fit.

        Args:
            width: The damping of the new state. By default it is that of the others.
        """
        return spectral_peaks(fit, self.window, NEAR if self.is_near_only else None, width)

    def _room(self, fit: Fit) -> int:
        """How many more states there may be. Enough data must be left to test the fit."""
        data, size = self.data, self.data.channels.size
        each = data.channels.freedoms + 2 + len(fit.model.terms & OWN.keys())
        most = min(MOST_STATES * size, MOST_PARAMETERS // each)
        if data.block.oscillates:
            most = min(most, math.isqrt(int(MOST_WORK * len(data.channels) / data.size)))
            spare = 1 + data.size // (5 if data.is_known else 16)
        else:  # Each decay needs about a digit more of the data.
            most, spare = min(most, 8 + 2 * size), int(not data.is_known)
        return max(min(most - len(fit), (fit.dof - spare) // each), int(not len(fit)))

    def _first_states(self, empty: Fit) -> Iterator[States]:
        room = self._room(empty)
        if not self.data.block.oscillates:
            yield from starts.decaying_starts(empty, min(self.data.channels.size, room))
            return
        source = self.data.block
        if (band := self.data.band_filter) and source.times[0] == 0:
            source = starts.filter_to_band(source, band.floor, band.cut)
        ranks = starts.clear_ranks(source, not empty.model.terms)
        if not band:  # One part alone shows each state twice, at E and at -E.
            ranks = sorted({min(rank, room * (2 if source.part else 1)) for rank in ranks})
        for rank in ranks:
            yield starts.oscillating_start(empty, source, rank, self.window, self.cost)

    def _candidates(self, fit: Fit, room: int) -> Iterator[list[States]]:
        """Lists of starts with more states. A later list is tried if the earlier ones fail."""
        if not self.data.block.oscillates:
            found = [decay_peaks(fit).added_to(fit.states, slice(1))]
            if len(fit) and self.data.channels.size == 1:  # The top state stands for many levels.
                gap = np.diff(fit.rates[-2:]) if len(fit) > 1 else np.array([2.0])
                found.append(starts.split_states(fit, np.array([len(fit) - 1]), -gap / 5, gap))
            yield [*found, *starts.decaying_starts(fit, len(fit) + 1)]
            return
        if "widths" in fit.model.terms:
            yield list(self._with_a_wide_line(fit))
        peaks = self.peaks(fit)
        if peaks.gains.size and peaks.gains[0] > self.cost / 4:
            least = max(SIDE_LOBE * peaks.gains[0], self.cost * fit.noise * self.data.is_known)
            count = int(np.clip(np.sum(peaks.gains > least), 1, min(room, 1 + len(fit))))
            yield [starts.with_phases(fit, peaks.added_to(fit.states, slice(count)))]
        if len(fit) and len(more := starts.with_wide_lines_split(fit, min(room, 3))) > len(fit):
            yield [more]

    def _with_a_wide_line(self, fit: Fit) -> Iterator[States]:
        options = {width: self.peaks(fit, width) for width in (0.0, 3.0, 10.0, 30.0)}
        width = max(options, key=lambda width: options[width].gains.max(initial=0))
        states = options[width].added_to(fit.states, slice(1))
        states.table[DAMPING, len(fit) :] = width
        yield starts.with_phases(fit, states)
        if len(self.data.channels) == 1:
            empty = fit.with_states(States.none(self.data))
            block = self.data.block
            yield starts.oscillating_start(empty, block, len(fit) + 1, self.window, self.cost)

    def _by_beam(self, empty: Fit) -> list[Fit]:
        """Starts for a few uneven times, where the highest peak may be a side lobe of two levels.

        Several peaks are followed at once, and no state has to pay before its partners are in.
        """
        beam, found = [empty], []
        while beam and len(beam[0]) < BEAM and self._room(beam[0]) > 0:
            trials = [
                self.refined(fit.with_states(peaks.added_to(fit.states, slice(i, i + 1))))
                for fit in beam
                for peaks in [self.peaks(fit)]
                for i in range(min(BEAM + 2, peaks.rates.size))
            ]
            distinct = {round(t.chi2, 2): t for t in trials if not _are_forbidden(t).any()}
            beam = [distinct[chi2] for chi2 in sorted(distinct)[:BEAM]]
            found += beam[:1]
            if beam and self.data.is_known and beam[0].is_good():
                break
        return [self._prune(min(found, key=self.score))] if found else []

    def _prune(self, fit: Fit) -> Fit:
        while len(fit):
            if (forbidden := _are_forbidden(fit)).any():
                fit = self.refined(fit.with_states(fit.states.only(~forbidden)))
                continue
            # A state may also be redundant because its neighbours could move to take its place.
            variances = fit.noise * np.sum(fit.tangent.inverse[: len(fit)] ** 2, axis=1)
            order = np.argsort(fit.significances)
            suspects = order[(fit.weights**2 < 2 * self.cost * variances)[order]]
            faint = np.flatnonzero(fit.significances < self.cost / 2)
            tried = 3 if len(self.data.channels) == 1 and self.data.block.oscillates else 1
            for dropped in [faint] * (faint.size > 1) + list(suspects[:tried]):
                trial = self.refined(fit.with_states(fit.states.without(dropped)))
                if self.score(trial) < self.score(fit):
                    fit = trial
                    break
            else:
                break
        return fit


def _are_forbidden(fit: Fit) -> np.ndarray:
    """Which states have a weight that the model does not allow."""
    if "phases" in fit.model.terms:  # Huge lines that cancel each other can mimic any shape.
        sizes = np.abs(fit.weights) * fit.basis.lengths[: len(fit)]
        return ~(sizes < 2 * np.linalg.norm(fit.data.target))
    return ~np.isfinite(fit.weights) if fit.model.is_signed else ~(fit.weights > 0)


def _doubt(fit: Fit, trial: Fit) -> float:
    """The extra χ² by which a trial must beat a fit: most if a new decay upsets the lowest."""
    if fit.data.block.oscillates or len(trial) <= len(fit):
        return 1.0
    count = min(len(fit), fit.data.channels.size + 1)
    is_split = np.any(np.diff(trial.rates[:count]) < SPLIT * np.diff(fit.rates[:count]))
    is_displaced = len(fit) and abs(trial.weights[0]) < DISPLACED * abs(fit.weights[0])
    forecast, is_early = fit.data.block.prior.second_level, False
    if forecast and len(fit) > 1:
        is_early = (
            np.ptp(trial.rates[:2]) < EARLY * forecast.gap * fit.data.span <= np.ptp(fit.rates[:2])
        )
    return TERM_COST if is_displaced else REPORT_MARGIN * bool(is_split or is_early)
