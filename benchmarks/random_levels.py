"""Is the list of the lowest levels whole and right? Default runs on random problems.

python -m benchmarks.random_levels [montecarlo | quantum | dmrg ...] [--first SEED] [--count N]
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

import qspec
from benchmarks.families import FAMILIES, SIZES, STOQUASTIC, random_problem
from benchmarks.kept import keep
from benchmarks.random_problems import GHOST
from qspec.core.blas import single_threaded

LEVELS = 3
IN_PLACE = 4
"""A list is complete if, written out by multiplicity, each entry is within so many errors of the
eigenvalue in its place; and if it has all the levels asked for, or every state of H."""


@dataclass(frozen=True)
class Outcome:
    """One run. A miss is that of a level from the furthest eigenvalue in its places, in errors."""

    seed: int
    family: str
    qubits: int
    is_complete: bool
    misses: np.ndarray
    ghosts: int
    precision: float
    seconds: float


def eigenvalues(hamiltonian):
    """All of a small H by dense algebra, and the lowest of a larger one by qspec's own Lanczos."""
    if hamiltonian.num_qubits <= 10:
        return np.linalg.eigvalsh(hamiltonian.to_matrix())
    exact = qspec.compare(hamiltonian, levels=40, routes=["exact"]).spectra["exact"]
    return np.repeat(exact.energies, exact.multiplicities)


def solve(route, seed, sizes=SIZES, group=None, **settings):
    """Run a route on the problem of this seed. With a group, the signal is kept in it."""
    name, hamiltonian = random_problem(
        seed, STOQUASTIC if route == "montecarlo" else FAMILIES, sizes
    )
    started = time.perf_counter()
    with single_threaded():
        settings = {"levels": LEVELS, "routes": [route], "seed": seed, "threads": 1} | settings
        result = qspec.compare(hamiltonian, **settings)
        seconds = time.perf_counter() - started
        truth = eigenvalues(hamiltonian)
    if group and result.signals:
        keep(group, f"{seed}-{name}", result.signals[route], truth)
    spectrum, scale = result.spectra[route], np.abs(truth).max()
    errors = np.hypot(spectrum.errors, 1e-13 * scale)
    owners = np.repeat(np.arange(len(spectrum)), spectrum.multiplicities)[: truth.size]
    pulls = np.abs(spectrum.energies[owners] - truth[: owners.size]) / errors[owners]
    is_cut = 0 < owners.size < truth.size and np.diff(truth)[owners.size - 1] < 1e-12 * scale
    is_long = len(spectrum) == LEVELS or owners.size == truth.size
    is_complete = is_long and not is_cut and pulls.max(initial=0) <= IN_PLACE
    misses = np.array([pulls[owners == level].max(initial=0) for level in range(len(spectrum))])
    nearest = np.abs(spectrum.energies[:, None] - truth).min(axis=1) / errors
    ghosts, precision = int(np.sum(nearest > GHOST)), errors.max(initial=0) / scale
    return Outcome(
        seed, name, hamiltonian.num_qubits, is_complete, misses, ghosts, precision, seconds
    )


def summary(name, outcomes):
    misses = np.concatenate([outcome.misses for outcome in outcomes])
    return (
        f"{name:16} {len(outcomes):5} {sum(o.is_complete for o in outcomes):9} {misses.size:7} "
        f"{np.sum(misses <= 2):7} {sum(o.ghosts for o in outcomes):7} "
        f"{np.median([o.precision for o in outcomes]):10.1e} "
        f"{np.mean([o.seconds for o in outcomes]):8.1f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("routes", nargs="*", default=["montecarlo"])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--qubits", type=int, nargs="+", default=SIZES)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor() as pool:
        for route in arguments.routes:
            print(f"\n{route}, seeds {seeds[0]} to {seeds[-1]}")
            outcomes = []
            for o in pool.map(
                partial(solve, route, sizes=arguments.qubits, group=f"levels-{route}"), seeds
            ):
                outcomes.append(o)
                if o.ghosts or not o.is_complete:
                    misses = o.misses.round(1)
                    print(
                        f"Seed {o.seed}, {o.family}, {o.qubits} qubits: "
                        f"{misses}, {o.ghosts} ghosts",
                        flush=True,
                    )
            print("family            runs  complete  levels  within  ghosts  precision  seconds")
            for name in dict.fromkeys(outcome.family for outcome in outcomes):
                print(summary(name, [outcome for outcome in outcomes if outcome.family == name]))
            print(summary("All", outcomes), flush=True)


if __name__ == "__main__":
    main()
