"""The times, variants and shots of a local response."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qspec.circuits.local_turns import TurnCircuits
from qspec.core.blas import single_threaded
from qspec.core.conditions import Evolution, Origin
from qspec.core.errors import InputError, NotApplicableError
from qspec.core.grid import Grid
from qspec.core.turn_signal import TurnSignal, TurnVariant
from qspec.problem.bonds import bonds_of
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.probes import ResponseQuestion
from qspec.problem.trotter import Schedule, as_trotter, require_formula, schedules
from qspec.quantum.turns.placing import Placing, placing_for
from qspec.trial.ground import DmrgGround, dmrg_grounds
from qspec.trial.shallow_ground import LAYERS, STALLED, ShallowState, shallow_grounds
from qspec.trial.space import FIRST_BOND

POINTS, FEWEST_POINTS = 9, 6
STEP_ANGLE, RATIO = 1.5, 2
"""The fine step times the fastest frequency of H, and how much longer the coarse step is. Steps are
long, because the noise of more gates would cost more than the Trotter error that is left."""
SHOTS = 900_000
"""The default total of shots: about four minutes on a device that waits 250 µs between shots."""
SMALL_ANGLE = 0.25
FOLD = 3
DEEP_POINTS, DEEP_ANGLE, DEEP_BOND = 16, 0.75, 32
"""For a local response on a noiseless simulator: the number of times, the fine step times the
fastest frequency of H, and the bond dimension of the ground state."""
EXCESS_SHARES = (0.1, 0.9)
"""The least and the most of a rougher state's excess energy that the best is taken to have."""
LARGEST_GUESS, HALVED_BOND = 0.6, 0.3
"""The share of a rougher ground state's excess energy that the best keeps: the most that is guessed
from the gains of the layers, and the value taken for twice the bond dimension."""
SLIGHT = 5e-3
"""An excess energy below this share of the norm of H is a few scattered quanta, which hardly move a
line. It counts only in proportion, since to extrapolate it away would multiply the noise."""
FIXED_STEP = (
    "These are the lines of the product formula. Trotter error is not in the error bars; leave the "
    "step unset to have it measured and removed."
)


@dataclass(frozen=True, eq=False)
class TurnExperiment:
    """What a local response is to measure: a circuit for each variant and time.

    A circuit prepares a ground state, rotates some spins, evolves, and measures every spin. It is
    run twice, with the rotation in opposite senses.

    Attributes:
        placing: Which spins are rotated, and how the measured spins add up to the signal.
        grounds: Approximate ground states, from the roughest to the best. Each variant uses one.
        cuts: For each variant and time, the length of a Trotter step and the number of steps.
        shots: The shots of each circuit, for both senses together.
        totals: The total weight <O†O> of the probe's lines, by DMRG ground state and set of
            equivalent momenta. It reveals a line of almost zero gap. Empty if none is suspected.
    """

    question: ResponseQuestion
    circuits: TurnCircuits
    placing: Placing
    grounds: list[ShallowState]
    times: np.ndarray
    variants: tuple[TurnVariant, ...]
    cuts: list[Schedule]
    evolution: Evolution
    shots: int
    totals: tuple[list[float], ...] = ()

    @property
    def places(self) -> list[tuple[int, int]]:
        """For each circuit in order, the index of its variant and the index of its time."""
        return list(product(range(len(self.variants)), range(self.times.size)))

    def circuit(self, variant: int, point: int, angle: Any) -> QuantumCircuit:
        """The circuit of one variant at one time, before any gates are folded to amplify noise.

        Args:
            variant, point: The indices of the variant and of the time.
            angle: The angle of the local rotation, as a number or a Qiskit parameter.
        """
        ground = self.grounds[self.variants[variant].layers].gates
        return self.circuits.circuit(ground, angle, *self.cuts[variant][point])

    def first(self, points: int) -> "TurnExperiment":
        """A copy with only the first `points` times."""
        return replace(self, times=self.times[:points], cuts=[own[:points] for own in self.cuts])

    def blank(self) -> TurnSignal:
        """The signal, with no data yet."""
        probe, hamiltonian = self.question.probe, self.question.hamiltonian
        zeros = np.zeros((len(self.variants), self.times.size, probe.stars.max() + 1))
        is_fixed = len({one.step for one in self.variants}) == 1 and not self.evolution.is_exact
        record = {
            "route": "quantum",
            "shots": self.shots,
            "turned_sites": np.flatnonzero(self.placing.turns).tolist(),
            "ground_energies": [state.energy + hamiltonian.constant for state in self.grounds],
        }
        return TurnSignal(
            self.times,
            zeros + 0j,
            zeros,
            self.variants,
            probe.name,
            probe.periods,
            probe.momenta,
            probe.stars.tolist(),
            self.evolution,
            record=record,
            origin=Origin(self.question.fingerprint, "quantum", "local response"),
            warnings=(FIXED_STEP,) * is_fixed,
            totals=self.totals,
        )


def turn_experiment(
    question: ResponseQuestion,
    grid: Grid,
    shots: int | None,
    trotter: Any,
    is_folded: bool,
    bond: int | None = None,
) -> TurnExperiment:
    """Choose the ground states, rotated spins, times, Trotter steps and shots of a local response.

    Args:
        question, grid: H with the probe whose response is wanted, and any times the user chose.
        shots: The shots of each circuit, or None for the default.
        trotter: The user's `Trotter` settings, or None.
        is_folded: Add a variant with each two-qubit gate tripled, to extrapolate a device's noise.
        bond: If given, design deep circuits for a simulator: a DMRG ground state of this bond
            dimension, more times and shorter steps. If None, design shallow circuits for a device.
    """
    hamiltonian, formula = question.hamiltonian, as_trotter(trotter)
    require_formula(formula, "A local response")
    if formula.steps or formula.grouping != as_trotter(replace(formula, grouping=None)).grouping:
        raise InputError(
            "A local response takes H bond by bond, in steps of one size. Of the Trotter settings "
            "it takes only the order and the step size."
        )
    if question.search.sector:
        raise NotApplicableError("The ground state of a local response cannot be held to a sector.")
    bonds = bonds_of(hamiltonian)
    flip = 2 * (bonds.speed + np.linalg.norm(bonds.fields, axis=1).max())
    points, step_angle = (DEEP_POINTS, DEEP_ANGLE) if bond else (POINTS, STEP_ANGLE)
    times = grid.filled(RATIO * STEP_ANGLE / (max(hamiltonian.frequency, flip) or 1), points + 1)
    times = np.unique(times[times > 0])  # At time 0, every commutator is 0.
    if times.size < FEWEST_POINTS:
        raise InputError(f"A local response needs at least {FEWEST_POINTS} times after 0.")
    placing = placing_for(question, bonds, float(times[-1]))
    by_dmrg = dmrg_grounds(hamiltonian, [max(bond // 2, 1), bond]) if bond else []
    grounds, layers, share = _deep(by_dmrg) if bond else _shallow(hamiltonian)
    with single_threaded():
        totals = [ground.doublet_totals(question.probe) for ground in by_dmrg]
    formulas = schedules(formula, hamiltonian, times, step_angle, RATIO)
    angle = math.pi / 2 if placing.is_single else SMALL_ANGLE
    best = len(grounds) - 1
    rows = [(TurnVariant(max(step for step, _ in cuts), angle, best), cuts) for cuts, _ in formulas]
    cheap, cuts = rows[-1]
    rows.append((replace(cheap, layers=layers, excess=1 / share), cuts))
    if not placing.is_single:
        rows.append((replace(cheap, angle=2 * angle), cuts))
    if is_folded:
        rows.append((replace(cheap, fold=FOLD), cuts))
    return TurnExperiment(
        question,
        TurnCircuits(bonds, placing.axes, placing.turns, formula.order),
        placing,
        grounds,
        times,
        tuple(variant for variant, _ in rows),
        [cuts for _, cuts in rows],
        replace(formulas[0][1], grouping="bonds"),
        shots or SHOTS // (len(rows) * times.size),
        tuple(filter(None, totals)),
    )


def _shallow(hamiltonian: Hamiltonian) -> tuple[list[ShallowState], int, float]:
    """The states of few layers; which of them is the rougher one; and the share of that one's
    excess energy which the best still has.

    The excess is counted from DMRG's energy. Where DMRG is poor, it is taken to fall at least as
    slowly as the gains of the last two layers do.
    """
    [ground] = dmrg_grounds(hamiltonian, [FIRST_BOND])
    states = shallow_grounds(hamiltonian, ground.string)
    before, last = -np.diff([state.energy for state in states[-3:]])
    guess = last / before if before > 0 else 0.0
    layers = LAYERS - 1 - int(guess < STALLED)
    left, whole = (state.energy - ground.energy for state in (states[-1], states[layers]))
    measured = left / whole * min(left / (SLIGHT * hamiltonian.norm), 1) if left > 0 else 0.0
    share = max(min(guess, LARGEST_GUESS), measured)
    return states, layers, float(np.clip(share, *EXCESS_SHARES))


def _deep(grounds: list[DmrgGround]) -> tuple[list[ShallowState], int, float]:
    """Two DMRG ground states, the rougher at half the bond dimension, in the form of `_shallow`."""
    states = []
    for ground in grounds:
        circuit = ground.state.circuit()
        gates = [
            (tuple(circuit.find_bit(q).index for q in gate.qubits[::-1]), gate.matrix)
            for gate in circuit.data
        ]
        states.append(ShallowState(gates, ground.energy))
    return states, 0, HALVED_BOND
