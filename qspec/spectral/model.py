"""The model that is fitted: g_ab(t) = Σ_j w_j d_aj d_bj* f_j(t), a sum over states j.

State j has a weight w_j, and a unit vector d_j along its overlaps with the trial states. Its curve
f_j is exp(-i E_j t) in real time, and exp(-E_j t) in imaginary time. A model may have more terms:

=========  ==========================================================================
damping    Every curve decays as exp(-Γ |t|), as on a noisy device.
dephasing  Every curve decays as exp(-Γ t²).
phase      Every curve has the factor exp(i φ).
widths     Each state has its own damping.
bands      Each state has its own dephasing. A dense band looks like one wide line.
phases     Each state has its own phase, as in a correlator between different states.
signs      In imaginary time, weights may be negative for that reason.
offset     Each channel has a constant added, such as a bias of the readout.
origin     The point at t = 0, which needs no gates, has a value of its own.
=========  ==========================================================================

If only one part of a real-time signal was measured, the same curves are fitted to that part.
In periodic imaginary time, each curve also has an image that decays backwards from the period.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qspec.spectral.data import Data
from qspec.spectral.linear import Columns

RATE, DAMPING, DEPHASING, PHASE = range(4)
"""The rows of a table of parameters, which has a column for each state."""
SHARED = {"damping": DAMPING, "dephasing": DEPHASING, "phase": PHASE}
OWN = {"widths": DAMPING, "bands": DEPHASING, "phases": PHASE}


@dataclass(frozen=True, eq=False)
class States:
    """The parameters of the fitted eigenstates, apart from their weights.

    Attributes:
        table: A column for each state, with the four rows E, Γ, γ and φ of its curve
            exp(-iEt - Γ|t| - γt² + iφ), or exp(-Et) in imaginary time. Here t is in units of
            `Data.span`, usually the longest time. The rows are RATE, DAMPING, DEPHASING and PHASE.
        directions: A column for each state: its overlaps with the trial states, as a unit vector.
    """

    table: np.ndarray
    directions: np.ndarray

    @classmethod
    def none(cls, data: Data) -> "States":
        """An empty set of states, with the shape that these data need."""
        return cls(np.zeros((4, 0)), np.zeros((data.channels.sides * data.channels.size, 0)))

    def __len__(self) -> int:
        return self.table.shape[1]

    def only(self, kept: np.ndarray) -> "States":
        """Only the states that `kept` selects, as indices or as a mask."""
        return States(self.table[:, kept], self.directions[:, kept])

    def without(self, dropped: np.ndarray | int) -> "States":
        """These states, less those whose indices are in `dropped`."""
        return self.only(np.delete(np.arange(len(self)), dropped))

    def plus(self, rates: np.ndarray, directions: np.ndarray) -> "States":
        """These states and some new ones, which get the median damping, dephasing and phase.

        Args:
            rates: The rate of each new state.
            directions: Its overlaps with the trial states, with a column for each new state.
        """
        typical = np.median(self.table, axis=1) if len(self) else np.zeros(4)
        table = np.tile(typical[:, None], rates.size)
        table[RATE] = rates
        return States(np.hstack([self.table, table]), np.hstack([self.directions, directions]))

    def with_row(self, row: int, values: np.ndarray | float) -> "States":
        """These states with new values in one `row`: RATE, DAMPING, DEPHASING or PHASE."""
        table = self.table.copy()
        table[row] = values
        return replace(self, table=table)


@dataclass(frozen=True)
class Model:
    """The form of the function that is fitted: a sum of exponentials, with any extra effects.

    Times are in units of `Data.span`, usually the longest time. A rate is an energy × that unit.

    Attributes:
        terms: The names of the extra effects, such as "damping", or "offset" for a constant.
        limits: The least and the greatest rate that a state may have.
        period: The period of imaginary time, or None.
        continuum: In imaginary time, (edge, tail) adds a continuum of rates r > edge, with a
            density proportional to exp(-(r - edge) / tail). Only its total weight is fitted.
    """

    terms: frozenset[str] = frozenset()
    limits: tuple[float, float] = (-math.inf, math.inf)
    period: float | None = None
    continuum: tuple[float, float] | None = None

    @property
    def is_signed(self) -> bool:
        """Whether weights may be negative."""
        return bool(self.terms & {"signs", "phases"})

    @property
    def free_rows(self) -> list[tuple[int, bool]]:
        """Each fitted row of `States.table`, such as RATE, and whether all states share it."""
        rows = [(row, False) for name, row in OWN.items() if name in self.terms]
        return [(RATE, False), *rows, *((SHARED[n], True) for n in SHARED if n in self.terms)]

    def curves(
        self, data: Data, table: np.ndarray, order: int = 0, times: np.ndarray | None = None
    ) -> np.ndarray:
        """Each state's exponential f_j(t) at unit weight, with the axes (time, state).

        A decay counts its time from the first of the data, so that its weight cannot overflow.

        Args:
            table: The states' parameters, as in `States.table`.
            order: How often the curves are differentiated by the rate.
            times: In units of `data.span`. By default they are those of the data.
        """
        times = data.times if times is None else times
        if data.block.oscillates:
            curves = np.exp(exponents(times) @ table)
            return (-1j * times[:, None]) ** order * curves if order else curves
        spans = self._spans(data, times)[:, :, None]
        return np.sum((-spans) ** order * np.exp(-spans * table[RATE]), axis=0)

    def _spans(self, data: Data, times: np.ndarray) -> np.ndarray:
        """How long a level has decayed at each time; and its image, if there is one."""
        sides = [times] if self.period is None else [times, self.period - times]
        return np.array(sides) - data.times.min()

    def constants(self, data: Data, times: np.ndarray | None = None) -> list[Columns]:
        """The columns of the design matrix that belong to no state; an empty list if none.

        They are those of an offset, a separate value at t = 0 and a continuum, as far as the model
        has them. `times` are in units of `data.span`, and by default those of the data.
        """
        times = data.times if times is None else times
        shapes = {"offset": np.ones(times.size), "origin": times == 0}
        parts = [1, 1j] if data.block.oscillates and not data.block.part else [1]
        curves = [shapes[name] * part for name in shapes if name in self.terms for part in parts]
        if self.continuum:
            (edge, tail), sides = self.continuum, self._spans(data, times)
            curves.append(np.sum(np.exp(-edge * sides) / (1 + tail * sides), axis=0))
        if not curves:
            return []
        each_channel = np.repeat(np.eye(len(data.channels))[:, :, None], len(curves), axis=2)
        return [Columns(np.transpose(curves), each_channel)]

    def nearest_allowed(self, data: Data, states: States) -> States:
        """The states with their parameters brought within the model's limits, sorted by rate.

        Parameters that the model lacks become 0, shared ones become equal, and the overlap vectors
        are normalised.
        """
        table = np.zeros(states.table.shape)
        for row, is_shared in self.free_rows:
            values = states.table[row]
            table[row] = np.median(values) if is_shared and np.any(values != values[:1]) else values
        table[RATE] = table[RATE].clip(*self.limits)
        if self.terms:
            # Noise neither amplifies a signal much, nor damps it within one step.
            table[DAMPING] = table[DAMPING].clip(-1, 2 * data.times.size)
            table[DEPHASING] = table[DEPHASING].clip(-("bands" in self.terms), data.times.size**2)
        if "phase" in self.terms:
            table[PHASE] = table[PHASE].clip(-1, 1)
        directions = states.directions / np.linalg.norm(states.directions, axis=0)
        return States(table, directions).only(np.argsort(table[RATE]))


def exponents(times: np.ndarray) -> np.ndarray:
    """A matrix with the row (-it, -|t|, -t², i) for each time t.

    A row times a state's (energy, damping, dephasing, phase) is the logarithm of the state's
    real-time signal at that time.
    """
    return np.stack([-1j * times, -np.abs(times), -(times**2), np.full(times.size, 1j)], axis=1)
