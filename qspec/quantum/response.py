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
from qspec.circuits.own_steps import hadamard_test_for
from qspec.circuits.pairs import SectorTests, TrialTests
from qspec.core import checks, progress
from qspec.core.assembly import Assembly
from qspec.core.blas import single_threaded
from qspec.core.errors import NotApplicableError
from qspec.core.grid import Grid
from qspec.core.lines import ResponseSignal
from qspec.core.matrix_signal import Block
from qspec.core.spectrum import Spectrum
from qspec.core.target import Target, Verdict
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.probes import Probe
from qspec.problem.states.family import Layout, MpsMember
from qspec.problem.trotter import in_own_steps
from qspec.quantum.dmrg_design import MOST_EVEN_POINTS, ROOM
from qspec.quantum.experiment import DEFAULT_SHOTS, Experiment
from qspec.quantum.growth import Growth
from qspec.quantum.real_time import CircuitSettings, in_rounds, record_cost
from qspec.quantum.simulators.backends import engine_for
from qspec.trial.chains import NEGLIGIBLE, SectorMps
from qspec.trial.level_means import Representative
from qspec.trial.probe_images import probe_images
from qspec.trial.product_operators import product_operator
from qspec.trial.space import Tower, TrialSpace

GROUND_BOND, LARGEST_BOND = 64, 128
"""DMRG's first bond dimension for the ground state, and the largest for O|0>. A weight is wrong in
the first order of the error of the ground state, so that must be good."""
FAINTEST = 1e-10
"""The variance of O, as a share of its squared norm, below which it is taken for rounding error."""
POINTS = 129
AMPLITUDE_SHARE = 0.5
"""The relative error of a line's weight, as a share of the amplitude that DMRG has discarded."""


@dataclass(frozen=True, eq=False)
class _Part:
    """A state O|0> in one sector, its weight in the response, its mean energy, and Σ |c|² of O."""

    state: MpsMember
    weight: float
    energy: float
    operator_size: float


def measure_response(
    searched: Experiment,
    ground: Sequence[Representative],
    spectrum: Spectrum,
    probe: Probe,
    method: CircuitSettings,
    grid: Grid,
    target: Target,
    judge: Callable[[ResponseSignal], Verdict],
    seed: int,
) -> ResponseSignal:
    """Measure how the state O|0> evolves, for a probe O and the ground state |0>.

    A search must already have found the ground level from DMRG trial states.

    Args:
        searched, spectrum: The experiment of that search, and the levels that it found.
        ground: The eigenstates that the search fitted in the ground level.
        method, grid, target: The user's backend, evolution times, and limits at which to stop.
        judge: Fits the response so far, and says whether it is good enough.

    Returns:
        The signal <0|O† exp(-iHt) O|0>, normalised, and its total weight <0|O†O|0>. There is one of
        each for every set of the probe's momenta that symmetry makes equivalent.
    """
    started, trials = time.perf_counter(), searched.trials
    if trials.space is None:
        raise NotApplicableError(
            "Circuits apply the probe to the ground state of DMRG. There is none for a diagonal H, "
            "a bond dimension of 1, or a momentum whose lowest level lies high."
        )
    ground = _lowest_of(ground, trials)
    with single_threaded():
        stars = {
            star: parts
            for star, parts in enumerate(_parts(trials, trials.space, ground, probe))
            if parts
        }
    totals = np.array([sum(part.weight for part in parts) for parts in stars.values()])
    discarded = max(_tower_of(state, trials).discarded for state in ground)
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
    engine = engine_for(method.backend, checks.thread_count(method.threads))
    growth = Growth(grid, target, engine)

    def verdict(signal: Any) -> Verdict:
        found = judge(replace(response, signal=signal))
        return replace(found, resolved=found.resolved or signal.times.size >= MOST_EVEN_POINTS)

    last, signal = in_rounds(experiment, growth, verdict, seed, 6)
    return replace(response, signal=record_cost(signal, last, seed, started))


def _tower_of(state: Representative, trials: TrialTests) -> Tower:
    """The DMRG states of the block in which an eigenstate was found."""
    tower = trials.blocks[state.block].tower
    assert tower
    return tower


def _lowest_of(ground: Sequence[Representative], trials: TrialTests) -> list[Representative]:
    """The ground level's states that DMRG puts lowest, as the errors may hide a doublet in it."""
    blocks = trials.assembly.blocks
    energies = [np.abs(s.coefficients) ** 2 @ blocks[s.block].expected for s in ground]
    lost = max(_tower_of(state, trials).discarded for state in ground) + FAINTEST
    top = min(energies) + lost * trials.hamiltonian.norm
    return [state for state, energy in zip(ground, energies, strict=True) if energy <= top]


def _parts(
    trials: TrialTests, space: TrialSpace, ground: Sequence[Representative], probe: Probe
) -> Iterator[list[_Part]]:
    """For each star of equivalent momenta, the states O|0> in each sector, with their weights."""
    count, sources = sum(state.count for state in ground), [_tower_of(s, trials) for s in ground]
    images = [
        probe_images(tower.sector, trials.axis, trials.search, probe, state.labels)
        for tower, state in zip(sources, ground, strict=True)
    ]
    for star in range(len(images[0])):
        progress.report("Applying the probe", star / len(images[0]))
        parts = []
        for state, tower, own in zip(ground, sources, (own[star] for own in images), strict=True):
            chain = tower.chain.combine(state.coefficients[:, None])
            for row in range(len(own)):
                operator = own.operator(row)
                size = float(np.sum(np.abs(operator.coeffs) ** 2))
                for part, weight in _apply_probe(operator, chain, space.layout):
                    member = MpsMember(part.family(space.layout), 0, f"{probe.name}|0>")
                    energy = float(part.matrix(space.operator)[0, 0].real)
                    share = weight * state.count / count / len(own)
                    parts.append(_Part(member, share, energy, size))
        yield parts
    progress.report("Applying the probe", 1)


def _apply_probe(
    operator: Hamiltonian, chain: SectorMps, layout: Layout
) -> list[tuple[SectorMps, float]]:
    """The part of (O - <O>)|0> in each sector, with its weight."""
    if not len(operator):
        return []
    mean = chain.matrix(product_operator(operator, layout))[0, 0]
    coeffs = np.append(operator.coeffs, -mean)
    centred = replace(operator, x=(*operator.x, 0), z=(*operator.z, 0), coeffs=coeffs)
    parts = chain.apply_operator(product_operator(centred, layout), LARGEST_BOND)
    return [(part, weight) for part, weight in parts if weight > FAINTEST * operator.norm**2]


def _experiment(
    searched: Experiment, stars: list[list[_Part]], energy: float, grid: Grid, target: Target
) -> Experiment:
    """The response's experiment, with a block for each star: the mean of its parts' signals."""
    trials, trotter = searched.trials, searched.trotter
    hamiltonian, parts = trials.hamiltonian, [part for own in stars for part in own]
    assert trials.space
    keeps_charges = bool(trials.space.frame.symmetries.conserved.charges.size)
    test = hadamard_test_for(hamiltonian, parts[0].state, trotter, keeps_charges)
    weights = [np.array([[part.weight for part in own]], complex) for own in stars]
    assembly = Assembly.joined(
        [Assembly((Block(1),), (sparse.csr_array(w / w.sum()),)) for w in weights]
    )
    pairs = SectorTests([test.between(part.state, part.state) for part in parts], assembly, [])
    ground = energy - hamiltonian.constant
    # A probe of few qubits gives energies of about the fastest frequency, and seldom twice that.
    width = 2 * (hamiltonian.frequency + max(part.energy for part in parts) - ground)
    if trials.search.sector:  # The probe may then lead to lower levels.
        ground, width = ground - width / 2, 1.5 * width
    return Experiment(
        trials=TrialTests(trials.search, hamiltonian, trials.axis, [pairs]),
        trotter=trotter,
        times=grid.filled(in_own_steps(trotter, 2 * math.pi / (ROOM * width)), POINTS),
        shots=target.count or DEFAULT_SHOTS,
        angle=DEFAULT_ANGLE,
        shift=ground + width / 2,
        reach=width / 2,
    )
