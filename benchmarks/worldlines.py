"""World lines, against published figures and sparse linear algebra.

python -m benchmarks.worldlines [lattices] [large] [disordered] [scatter] [crossing] [threads]
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from qiskit.quantum_info import SparsePauliOp

import qspec
from benchmarks.kept import keep, remembered
from benchmarks.net import _chain, _exchange, _grid, _ising, lowest_energies, states_of
from qspec.core.blas import single_threaded
from qspec.models import heisenberg, ising

PUBLISHED = {
    10: (-268.62106, 0.4812, 0.1593710),
    16: (-686.05604, 0.2042, 0.1330657),
    32: (-2742.3184, 0.0549, 0.112781),
}
"""E0, a bound on the gap, and m², of the Heisenberg lattice: Sandvik, arXiv:2601.20189."""


def run(hamiltonian, **settings):
    started = time.perf_counter()
    settings = {"levels": 2, "routes": ["montecarlo"], "seed": 1} | settings
    result = qspec.compare(hamiltonian, **settings)
    return result.spectra["montecarlo"], result.signals["montecarlo"], time.perf_counter() - started


def order_parameter(spectrum):
    """m² and its error, from the peak of the structure factor."""
    peak, n = spectrum.correlations.structure_factor, len(spectrum.correlations.momenta)
    index = peak.values[0].argmax()
    return 3 / (4 * n) * np.array([peak.values[0, index], peak.errors[0, index]])


def square(side, **settings):
    spectrum, signal, seconds = run(heisenberg((side, side)), **settings)
    energy, bound, m2 = PUBLISHED[side]
    text = (
        f"{side} × {side} by {signal.origin.method}, {seconds:.0f} s: E0 {spectrum.energies[0]:.3f}"
    )
    text += f", {(spectrum.energies[0] - energy) / spectrum.errors[0]:.1f} errors off"
    if len(spectrum) > 1:
        gap, error = spectrum.gaps[1], spectrum.gap_errors[1]
        text += f"; gap {gap:.5f} ± {error / gap:.2%}, bound {bound}"
    if spectrum.correlations:
        value, error = order_parameter(spectrum)
        text += f"; m² ± {error / value:.3%}, {(value - m2) / error:.1f} errors off"
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{text}; at most {memory:.2f} GB so far", flush=True)


def lattices():
    square(10, levels=1, correlations="Z")
    square(16)


def large():
    square(32, correlations="Z")
    spectrum, signal, seconds = run(ising((32, 32), 3.044))
    print(f"Critical Ising 32 × 32 by {signal.origin.method}, {seconds:.0f} s:\n{spectrum}")


def random_problem(seed):
    """Exchange with an easy plane, none or an easy axis; or Ising couplings of either sign."""
    rng, kind = np.random.default_rng(seed), seed % 5
    n = int(rng.choice([16, 18, 20] if kind < 3 else [16, 17, 18]))
    bonds = _chain(n) if rng.random() < 0.3 else _grid(n, 2 if n % 4 else 4)
    sizes = rng.uniform(0.4, 1.6, len(bonds))
    if kind < 3:
        anisotropy = [rng.uniform(-0.6, 0.9), 1, rng.uniform(1.05, 1.5)][kind]
        terms = _exchange(bonds, sizes, anisotropy * sizes)
    else:
        signs = rng.choice([-1, 1], n) if kind == 4 else np.ones(n)
        couplings = {
            (a, b): -j * signs[a] * signs[b] for (a, b), j in zip(bonds, sizes, strict=True)
        }
        terms = _ising(couplings, rng.uniform(0.9, 2.6, n) * len(bonds) / n * signs)
    return SparsePauliOp.from_sparse_list(terms, n)


def against_diagonalisation(seed):
    with single_threaded():
        hamiltonian = random_problem(seed)
        settings = {"method": "worldlines", "seed": seed, "threads": 1, "max_time": 5}
        spectrum, signal, _ = run(hamiltonian, **settings)
        truth, found = remembered(lowest_energies, hamiltonian)[:2], states_of(spectrum, 2)
    keep("worldlines", seed, signal, truth)
    gap = (spectrum.gaps[-1] - np.ptp(truth)) / spectrum.gap_errors[-1]
    return *((found[0] - truth) / found[1]), gap, spectrum.gap_errors[-1] / np.ptp(truth)


def disordered(first=1000):
    with ProcessPoolExecutor() as pool:
        rows = []
        for seed, row in enumerate(
            pool.map(against_diagonalisation, range(first, first + 30)), first
        ):
            print(seed, np.round(row, 3), flush=True)
            rows.append(row)
    within = np.sum(np.abs(rows)[:, :3] <= 2, axis=0)
    print(f"Of 30, within two errors: {within[0]} E0, {within[1]} E1 and {within[2]} gaps.")


def scatter():
    """Short runs of 16 × 16, at the usual β and at twice that."""
    beta = None
    for seeds in (range(20), range(20, 30)):
        rows = []
        for seed in seeds:
            method = qspec.Worldlines(beta)
            spectrum, signal, _ = run(heisenberg((16, 16)), method=method, seed=seed, samples=5000)
            rows.append(
                [
                    [spectrum.energies[0], spectrum.gaps[1]],
                    [spectrum.errors[0], spectrum.gap_errors[1]],
                ]
            )
        values, errors = np.swapaxes(rows, 0, 1)
        spread, beta = values.std(axis=0, ddof=1), 2 * signal.record["beta"]
        print(
            f"β = {beta / 2:.0f}: E0 and the gap are {values.mean(axis=0)} "
            f"± {spread / len(rows) ** 0.5}, "
            f"and scatter by {spread / np.sqrt(np.mean(errors**2, axis=0))} errors",
            flush=True,
        )


def crossing():
    """The time to one error on the gap, by the projector over that by world lines."""
    problems = {f"heisenberg {s}": heisenberg(s) for s in ((6, 6), (8, 8), 40)}
    problems |= {f"ising {s}": ising(s, 3.044) for s in ((8, 8), (14, 14))}
    for name, hamiltonian in problems.items():
        found = [
            run(hamiltonian, method=method, max_time=15) for method in ("population", "worldlines")
        ]
        times = [
            s.gap_errors[-1] ** 2 * signal.record["cost"]["worker_seconds"]
            for s, signal, _ in found
        ]
        print(
            f"{name}: {times[0] / times[1]:.2g}, at a gap of {found[1][0].gaps[1]:.3g}", flush=True
        )


def threads():
    seconds = []
    for count in (1, 1, 2):  # The first run compiles.
        _, signal, _ = run(heisenberg((16, 16)), samples=30000 if seconds else 100, threads=count)
        seconds.append(signal.record["cost"]["seconds"])
    print(f"Two threads are {seconds[1] / seconds[2]:.2f} times faster than one.")


if __name__ == "__main__":
    parts = (lattices, large, disordered, scatter, crossing, threads)
    for part in parts:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
