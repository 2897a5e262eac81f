"""Monte Carlo beyond exact diagonalisation.

python -m benchmarks.large [ring | varbench | thousand | coverage | methods | overlap ...]
"""

import csv
import math
import resource
import sys

import numpy as np

import qspec
from benchmarks import coverage
from qspec.models import heisenberg, ising
from tests.reference import DATA, ising_levels


def run(hamiltonian, state=None, seed=1, **settings):
    signal = qspec.imaginary_time_signal(hamiltonian, state, seed=seed, **settings)
    return qspec.estimate_spectrum(signal), signal.record["cost"]


def report(name, spectrum, truth):
    for level, (energy, error, exact) in enumerate(
        zip(spectrum.energies, spectrum.errors, truth, strict=False)
    ):
        print(
            f"{name}: E{level} = {energy:.6f} ± {error:.2g} (relative {error / abs(exact):.1g}), "
            f"off by {(energy - exact) / error:+.1f} errors",
            flush=True,
        )


def ring():
    """The ring of 100 for two minutes, from two seeds."""
    for seed in (1, 2):
        report(
            "n = 100", run(ising(100, 4), "optimal", seed, max_time=120)[0], ising_levels(100, 4)
        )


def varbench():
    """Each model from its name alone."""
    with open(DATA / "varbench.csv") as file:
        for row in csv.DictReader(file):
            n = int(row["sites"])
            shape = n if row["lattice"] == "chain" else (math.isqrt(n),) * 2
            if row["model"] == "Heisenberg":
                model = heisenberg(shape, boundary=row["boundary"])
            else:
                model = ising(shape, float(row["field"]), boundary=row["boundary"])
            spectrum, cost = run(model)
            name = f"{row['model']} {shape} {row['boundary']}, {cost['seconds']:.0f} s"
            report(name, spectrum, [float(row["ground_energy"])])


def thousand():
    """The cost of a jump, and the memory, as n grows."""
    each = {}
    for n in (100, 1000):
        spectrum, cost = run(ising(n, 8))
        each[n] = cost["worker_seconds"] / cost["jumps"]
        report(f"n = {n}, {cost['seconds']:.0f} s", spectrum, ising_levels(n, 8)[:1])
    print(f"A jump takes {1e9 * each[100]:.0f} ns at n = 100, {1e9 * each[1000]:.0f} ns at 1,000.")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


def ring_eigenvalues(n, g):
    """The levels of the Ising ring with at most two fermions: the lowest eigenvalues, for g > 1."""
    modes = 2 * np.sqrt(1 + g**2 - 2 * g * np.cos(np.arange(2 * n) * np.pi / n))
    ground, first = ising_levels(n, g)
    pairs = np.add.outer(modes[1::2], modes[1::2])[np.triu_indices(n, 1)]
    return np.concatenate([[ground], first + modes[::2] - modes[0], ground + pairs])


def hundred_coverage():
    """Error bars at n = 100."""
    truth, eigenvalues = ising_levels(100, 4), ring_eigenvalues(100, 4)
    for samples, runs in ((4200, 20), (42_000, 20), (420_000, 10)):
        spectra = [
            run(ising(100, 4), "optimal", samples + seed, samples=samples)[0]
            for seed in range(runs)
        ]
        score = coverage.scored(spectra, truth, eigenvalues)
        print(coverage.row(f"n = 100, {samples:,} samples", score), flush=True)


def methods():
    """The time to reach one error in E0, taken to go as 1 / error²."""
    for n in (7, 30, 100):
        costs = {}
        for method in ("population", "paths"):
            spectrum, cost = run(ising(n, 4), "optimal", method=method, max_time=10)
            report(f"n = {n}, {method}", spectrum, ising_levels(n, 4)[:1])
            costs[method] = cost["seconds"] * np.append(spectrum.errors, np.inf)[0] ** 2
        print(f"n = {n}: population is {costs['paths'] / costs['population']:.3g} times faster.")


def overlap():
    """The cost of E0 as the state, a product of tilted spins, leaves the ground state."""
    for tilt in (0, 0.15, 0.25, 0.35):
        angle = np.pi / 4 + tilt
        state = qspec.states.product([[np.cos(angle), np.sin(angle)]] * 40)
        spectrum, cost = run(ising(40, 4), state, max_time=10)
        price = cost["seconds"] * spectrum.errors[0] ** 2 / 1e-6
        report(
            f"weight {spectrum.weights[0]:.2g}, {price:.2g} s for 0.001",
            spectrum,
            ising_levels(40, 4)[:1],
        )


if __name__ == "__main__":
    parts = {
        f.__name__.removeprefix("hundred_"): f
        for f in (ring, varbench, thousand, hundred_coverage, methods, overlap)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
