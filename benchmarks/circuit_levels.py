"""The lowest levels by circuits, with default settings, against diagonalisation.

python -m benchmarks.circuit_levels [rows | lattices | molecules | scaling | in_full | emulator |
    twenty | FCIDUMP ...]
"""

import sys
import time

import numpy as np
from qiskit_aer import AerSimulator

import qspec
from benchmarks.hydrogen import molecule
from benchmarks.lowest import SMALL
from qspec.core.grid import Grid
from qspec.core.target import Target
from qspec.models import heisenberg, ising
from qspec.problem.search import as_search
from qspec.quantum.design import design_experiment
from qspec.quantum.simulators.in_sector import SectorEmulator
from qspec.quantum.simulators.vectors import AerGates
from tests.reference import DATA


def run(name, hamiltonian, levels, **settings):
    """Print the worst level of one run, and return the run."""
    result = qspec.compare(
        hamiltonian, levels=levels, routes=["exact", "quantum"], seed=1, **settings
    )
    exact, found = result.spectra["exact"], result.spectra["quantum"]
    truth = np.repeat(exact.energies, exact.multiplicities)
    energies, errors = (np.repeat(a, found.multiplicities) for a in (found.energies, found.errors))
    misses = np.abs(energies[: truth.size] - truth[: energies.size])
    cost = result.signals["quantum"].record["cost"]
    print(
        f"{name}: {energies.size} states for {truth.size}, errors up to {errors.max():.2g}, misses "
        f"up to {misses.max():.2g} and {(misses / errors[: misses.size]).max():.1f} errors, labels "
        f"{'the same' if found.labels == exact.labels else 'not the same'}, "
        f"{cost['circuits']:,} circuits, {cost['shots'] + cost['pilot_shots']:,} shots, up to "
        f"{cost['deepest_steps']:,} steps, {cost['seconds']:.0f} s",
        flush=True,
    )
    return result


def rows():
    for name, (hamiltonian, levels) in SMALL.items():
        if hamiltonian.num_qubits <= 12:
            run(name, hamiltonian, levels)
    print(run("the doublet", ising(10, 0.5), 2, precision=3e-5).spectra["quantum"])


def lattices():
    for name, (hamiltonian, levels) in SMALL.items():
        if hamiltonian.num_qubits > 12:
            run(name, hamiltonian, levels)


def molecules():
    for path in sorted((DATA / "molecules").glob("*.fcidump")):
        run(path.stem, qspec.read_hamiltonian(path), 3)


def scaling():
    """How the time of evolution, summed over all shots and rounds, grows with the precision."""
    for name, hamiltonian in {"ising 7": ising(7, 4), "heisenberg 8": heisenberg(8)}.items():
        totals = []
        for precision in (1e-1, 1e-2, 1e-3, 1e-4, 1e-5):
            result = run(f"{name} to {precision:g}", hamiltonian, 3, precision=precision)
            cost = result.signals["quantum"].record["cost"]
            totals.append(np.log10(cost["evolution_time"] + cost["pilot_evolution_time"]))
        first, last = (totals[2] - totals[0]) / 2, (totals[4] - totals[2]) / 2
        print(f"{name}: the power is {first:.2f} from 0.1 to 0.001, and {last:.2f} beyond.")


def in_full():
    """Every circuit is built, transpiled and sampled."""
    run("ising 7 on an AerSimulator", ising(7, 4), 4, backend=AerSimulator())


def emulator():
    """The same steps of the same states, by Aer's gates and by qspec's emulator."""
    problems = {"ising 12": ising(12, 2), "ising 4x4": ising((4, 4), 3), "heis 16": heisenberg(16)}
    for name, hamiltonian in problems.items():
        experiment = design_experiment(
            as_search(hamiltonian, None, 2, None), Grid(), Target(), None
        )
        tests, seconds = experiment.trials.sectors[0].tests, []
        for kind in (SectorEmulator, SectorEmulator, AerGates):  # The first run compiles.
            started = time.perf_counter()
            list(kind(tests).overlaps(0.01, [100, 200, 400]))
            seconds.append(time.perf_counter() - started)
        print(f"{name}: the emulator is {seconds[2] / seconds[1]:.0f} times faster.")


def twenty():
    """The exact levels of ten hydrogen atoms, in a cluster with no symmetry."""
    rng = np.random.default_rng(1)
    positions = np.outer(1.8 * np.arange(10), [0, 0, 1]) + rng.normal(0, 0.2, (10, 3))
    hamiltonian = qspec.Molecule(molecule(positions, interleaved=False), 10, 0)
    started = time.perf_counter()
    print(qspec.compare(hamiltonian, levels=3, routes=["exact"]).spectra["exact"])
    print(f"{len(hamiltonian):,} terms, {time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rows, lattices, molecules, scaling)}
    parts |= {part.__name__: part for part in (in_full, emulator, twenty)}
    for name in sys.argv[1:] or parts:
        if name in parts:
            parts[name]()
        else:
            run(name, qspec.read_hamiltonian(name), 3)
