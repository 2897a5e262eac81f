"""The real-time signal of the states O|0>, whose lines are the response to O.

DMRG gives the ground state, and O is applied to that matrix product. So the total is classical.
The circuits prepare each such state, and their Hadamard tests share the total out among lines.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from qspec.circuits.hadamard import DEFAULT_ANGLE
from qspec.circuits.pairs import MadeBlock, SearchTests, SectorTests, hadamard_test_of
from qspec.core import checks, progress
from qspec.core.assembly import Assembly
from qspec.core.blas import single_threaded
from qspec.core.grid import Grid
from qspec.core.lines import ResponseSignal
from qspec.core.matrix_signal import Block, MatrixSignal, Scope
from qspec.core.spectrum import Spectrum
from qspec.core.target import Target, Verdict
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.probes import Probe
from qspec.problem.states.family import MpsMember
from qspec.problem.trotter import in_own_steps
from qspec.quantum.experiment import DEFAULT_SHOTS, Tests
from qspec.quantum.growth import Growth
from qspec.quantum.made_experiment import MadeExperiment
from qspec.quantum.matrix_experiment import MOST_EVEN_POINTS, ROOM, MatrixExperiment
from qspec.quantum.real_time import Circuits, in_rounds, record_cost
from qspec.quantum.simulators.backends import engine_for
from qspec.trial.chains import NEGLIGIBLE, SectorMps
from qspec.trial.level_means import Representative
from qspec.trial.probe_images import probe_images
from qspec.trial.product_operators import product_operator

GROUND_BOND, LARGEST_BOND = 64, 128
"""DMRG's first bond dimension for the ground state, and the largest for O|0>. A weight is wrong in
the first order of the error of the ground state, so that must be good."""
FAINTEST = 1e-10
"""The variance of O, as a share of its squared norm, below which it is taken for rounding error."""
POINTS = 129
AMPLITUDE_SHARE = 0.5
"""The relative error of a line's weight, as a share of the amplitude that DMRG has discarded."""


@dataclass(frozen=True, kw_only=True)
class ResponseExperiment(MatrixExperiment):
    """The test of each state O|0> with itself.

    Attributes:
        ground, width: The bottom of their band of levels, less the constant of H; and its width.
    """

    ground: float
    width: float

    @property
    def shift(self) -> float:
        return self.ground + self.width / 2

    @property
    def reach(self) -> float:
        return self.width / 2

    def blank(self) -> MatrixSignal:
        blank = super().blank()
        return replace(
            blank, scope=Scope(), coarse=blank.coarse and replace(blank.coarse, scope=Scope())
        )


class ResponseGrowth(Growth):
    """Chooses a response's rounds: times double to resolve strong lines; shots add precision."""

    def first(self, experiment: Any) -> Tests:
        return experiment

    def following(self, experiment: Any, verdict: Verdict) -> Tests | None:
        is_long = experiment.times.size >= MOST_EVEN_POINTS
        return super().following(experiment, replace(verdict, resolved=verdict.resolved or is_long))


@dataclass(frozen=True, eq=False)
class _Part:
    """A state O|0> in one sector, its weight in the response, its mean energy, and Σ |c|² of O."""

    state: MpsMember
    weight: float
    energy: float
    operator_size: float


def measure_response(
    searched: MadeExperiment,
    ground: Sequence[Representative],
    spectrum: Spectrum,
    probe: Probe,
    method: Circuits,
    grid: Grid,
    target: Target,
    judge: Callable[[ResponseSignal], Verdict],
    seed: int,
) -> ResponseSignal:
    """Measure the signal of O|0> for each star of equivalent momenta, given the ground level."""
    started, trials = time.perf_counter(), searched.trials
    ground = _lowest_of(ground, searched)
    with single_threaded():
        stars = {star: parts for star, parts in enumerate(_parts(trials, ground, probe)) if parts}
    totals = np.array([sum(part.weight for part in parts) for parts in stars.values()])
    discarded = max(trials.made[state.block].discarded for state in ground)
    # Each bond drops a negligible weight too. An error in the ground state adds to O|0> in
    # proportion to the size of O, so it matters most where the total is faint.
    amplitude = math.sqrt(discarded + NEGLIGIBLE * trials.hamiltonian.num_qubits)
    sizes = np.array([max(part.operator_size for part in parts) for parts in stars.values()])
    doubts = AMPLITUDE_SHARE * amplitude * np.sqrt(np.maximum(sizes / totals, 1))
    energy, error = float(spectrum.energies[0]), float(spectrum.errors[0])
    is_degenerate = any(len(state.labels) > 1 for state in ground)
    response = ResponseSignal(
        None, list(stars), totals, doubts * totals, totals, doubts, energy, error, is_degenerate
    )
    if not stars:
        return response
    experiment = _experiment(searched, list(stars.values()), energy, grid, target)
    engine = engine_for(method.backend, experiment, checks.thread_count(method.threads))
    growth = ResponseGrowth(grid, target, engine)

    def verdict(signal: Any) -> Verdict:
        return judge(replace(response, signal=signal))

    last, signal = in_rounds(experiment, growth, verdict, seed, 6)
    return replace(response, signal=record_cost(signal, last, seed, started))


def _lowest_of(ground: Sequence[Representative], searched: MadeExperiment) -> list[Representative]:
    """The ground level's states that DMRG puts lowest, as the errors may hide a doublet in it."""
    blocks, made = searched.assembly.blocks, searched.trials.made
    energies = [np.abs(s.coefficients) ** 2 @ blocks[s.block].expected for s in ground]
    lost = max(made[state.block].discarded for state in ground) + FAINTEST
    top = min(energies) + lost * searched.hamiltonian.norm
    return [state for state, energy in zip(ground, energies, strict=True) if energy <= top]


def _parts(
    trials: SearchTests, ground: Sequence[Representative], probe: Probe
) -> Iterator[list[_Part]]:
    """For each star of equivalent momenta, the states O|0> in each sector, with their weights."""
    count, sources = sum(state.count for state in ground), [trials.made[s.block] for s in ground]
    images = [
        probe_images(made.sector, trials.axis, trials.search, probe, state.labels)
        for made, state in zip(sources, ground, strict=True)
    ]
    hamiltonian = product_operator(trials.hamiltonian, sources[0].layout)
    for star in range(len(images[0])):
        progress.report("Applying the probe", star / len(images[0]))
        parts = []
        for state, made, own in zip(ground, sources, (own[star] for own in images), strict=True):
            chain = made.chain.combine(state.coefficients[:, None])
            for row in range(len(own)):
                operator = own.operator(row)
                size = float(np.sum(np.abs(operator.coeffs) ** 2))
                for part, weight in _apply_probe(operator, chain, made):
                    member = MpsMember(part.family(made.layout), 0, f"{probe.name}|0>")
                    energy = float(part.matrix(hamiltonian)[0, 0].real)
                    share = weight * state.count / count / len(own)
                    parts.append(_Part(member, share, energy, size))
        yield parts
    progress.report("Applying the probe", 1)


def _apply_probe(
    operator: Hamiltonian, chain: SectorMps, made: MadeBlock
) -> list[tuple[SectorMps, float]]:
    """The part of (O - <O>)|0> in each sector, with its weight."""
    if not len(operator):
        return []
    mean = chain.matrix(product_operator(operator, made.layout))[0, 0]
    coeffs = np.append(operator.coeffs, -mean)
    centred = replace(operator, x=(*operator.x, 0), z=(*operator.z, 0), coeffs=coeffs)
    parts = chain.apply_operator(product_operator(centred, made.layout), LARGEST_BOND)
    return [(part, weight) for part, weight in parts if weight > FAINTEST * operator.norm**2]


def _experiment(
    searched: MadeExperiment, stars: list[list[_Part]], energy: float, grid: Grid, target: Target
) -> ResponseExperiment:
    """The response's experiment, with a block for each star: the mean of its parts' signals."""
    trials, trotter = searched.trials, searched.trotter
    hamiltonian, parts = trials.hamiltonian, [part for own in stars for part in own]
    keeps_charges = bool(trials.made[0].sector.symmetries.conserved.charges.size)
    test = hadamard_test_of(hamiltonian, parts[0].state, trotter, keeps_charges)
    weights = [np.array([[part.weight for part in own]], complex) for own in stars]
    assembly = Assembly.joined(
        [Assembly((Block(1),), (sparse.csr_array(w / w.sum()),)) for w in weights]
    )
    pairs = SectorTests([test.between(part.state, part.state) for part in parts], assembly)
    ground = energy - hamiltonian.constant
    # A probe of few qubits gives energies of about the fastest frequency, and seldom twice that.
    width = 2 * (hamiltonian.frequency + max(part.energy for part in parts) - ground)
    if trials.search.sector:  # The probe may then lead to lower levels.
        ground, width = ground - width / 2, 1.5 * width
    return ResponseExperiment(
        trials=SearchTests(trials.search, hamiltonian, trials.axis, [pairs]),
        trotter=trotter,
        times=grid.filled(in_own_steps(trotter, 2 * math.pi / (ROOM * width)), POINTS),
        shots=target.count or DEFAULT_SHOTS,
        angle=DEFAULT_ANGLE,
        ground=ground,
        width=width,
    )
