"""Is any level confidently wrong? Default runs on random problems, against dense algebra.

python -m benchmarks.random_problems [quantum | montecarlo | paths ...] [--first SEED] [--count N]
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
from qspec.core.blas import single_threaded

GHOST = 5
"""A level is a ghost if it is this many errors from every eigenvalue."""


@dataclass(frozen=True)
class Outcome:
    """One run. The miss and error are those of its lowest level, and NaN if it has none."""

    seed: int
    family: str
    qubits: int
    miss: float
    error: float
    levels: int
    ghosts: list[int]
    seconds: float

    @property
    def within(self):
        return abs(self.miss) <= 2 * self.error


def solve(route, seed, sizes=SIZES, group=None, **settings):
    """Run a route on the problem of this seed. With a group, the signal is kept in it."""
    name, hamiltonian = random_problem(seed, FAMILIES if route == "quantum" else STOQUASTIC, sizes)
    if route == "paths":
        route, settings = "montecarlo", settings | {"method": "paths"}
    started = time.perf_counter()
    with single_threaded():
        result = qspec.compare(hamiltonian, routes=[route], seed=seed, threads=1, **settings)
        seconds = time.perf_counter() - started
        eigenvalues = np.linalg.eigvalsh(hamiltonian.to_matrix())
    spectrum = result.spectra[route]
    if group:
        keep(group, f"{seed}-{name}", result.signals[route], eigenvalues)
    # Dense algebra has its own rounding error, which matters where a route is exact.
    errors = np.hypot(spectrum.errors, 1e-14 * np.abs(eigenvalues).max())
    distances = np.abs(spectrum.energies[:, None] - eigenvalues).min(axis=1)
    ghosts = np.flatnonzero(distances > GHOST * errors).tolist()
    miss, error = np.nan, np.nan
    if len(spectrum):
        miss, error = spectrum.energies[0] - eigenvalues[0], errors[0]
    return Outcome(seed, name, hamiltonian.num_qubits, miss, error, len(spectrum), ghosts, seconds)


def summary(name, outcomes):
    found = [outcome for outcome in outcomes if outcome.levels]
    ratio = np.median([o.error for o in found]) / np.median([abs(o.miss) + 1e-300 for o in found])
    return (
        f"{name:16} {len(outcomes):5} {len(found):9} {sum(o.within for o in found):7} "
        f"{ratio:11.3g} {sum(o.levels for o in found):7} {sum(len(o.ghosts) for o in found):7} "
        f"{np.mean([o.seconds for o in outcomes]):8.1f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("routes", nargs="*", default=["quantum", "montecarlo", "paths"])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=200)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor() as pool:
        for route in arguments.routes:
            print(f"\n{route}, seeds {seeds[0]} to {seeds[-1]}")
            outcomes = []
            for o in pool.map(partial(solve, route, group=f"state-{route}"), seeds):
                outcomes.append(o)
                if o.ghosts or not abs(o.miss) <= 3 * o.error:
                    print(
                        f"Seed {o.seed}, {o.family}, {o.qubits} qubits: E0 is off by {o.miss:.2g} "
                        f"± {o.error:.2g}; ghosts {o.ghosts}",
                        flush=True,
                    )
            print("family            runs  reported  within  error/miss  levels  ghosts  seconds")
            for name in dict.fromkeys(outcome.family for outcome in outcomes):
                print(summary(name, [outcome for outcome in outcomes if outcome.family == name]))
            print(summary("All", outcomes), flush=True)


if __name__ == "__main__":
    main()
