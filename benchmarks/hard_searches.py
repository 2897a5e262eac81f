"""Monte Carlo on problems with valleys, bands and loops, on which a single guide fails.

python -m benchmarks.hard_searches FOLDER [--seeds SEED ...] [--names NAME ...]

FOLDER holds the Hamiltonians. A run is right if it lists every known state within three errors.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import qspec
from benchmarks.net import states_of


def above(ground, *gaps):
    return [ground + gap for gap in gaps]


PROBLEMS = {
    "tilted15": (3, [-28.268852, -27.035261, -25.228085]),
    "atoms15": (3, [-19.197001, -18.614032, -18.462423]),
    "toric16": (4, [-16.916271, -16.769627, -16.426856, -16.282780]),
    "glass17": (2, [-25.089499] * 2 + [-24.470260] * 2),
    "ring14": (2, above(-14.000350, 0, 0, 3.961013)),
    "anneal31_s0.7": (2, above(-21.310331, 0, 0, 0.099615, 0.099615)),
    "anneal31_s0.9": (2, above(-25.800415, 0, 0, 0.001101, 0.001101)),
    "toric32": (3, above(-32.339755, 0, 0.006553, 0.006553, 0.012353)),
    "tilted_6x6": (2, [-91.0188]),
    "tilted_collective40": (2, above(-25.154402, 0, 1.027981)),
    "xy40": (2, above(-33.134042, 0, 0, 0.822318)),
}
"""The levels to ask for, and the lowest states: by diagonalisation, or in closed form."""
DOUBTS = {"tilted_6x6": 0.0008}
"""The error of a reference that is itself from Monte Carlo. The others have six decimals."""


def hamiltonian_of(name, folder):
    if name == "ring14":
        return qspec.models.ising(14, 0.01)
    if name == "glass17":
        return qspec.models.ising(graph=qspec.read_edges(folder / "glass17.txt"), g=0.5)
    return qspec.read_hamiltonian(folder / f"{name}.txt")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    parser.add_argument("--names", nargs="+", default=list(PROBLEMS), choices=PROBLEMS)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    for name in arguments.names:
        hamiltonian, (levels, truth) = hamiltonian_of(name, arguments.folder), PROBLEMS[name]
        for seed in arguments.seeds:
            started = time.perf_counter()
            spectrum = qspec.compare(
                hamiltonian,
                levels=levels,
                routes=["montecarlo"],
                seed=seed,
                threads=arguments.threads,
            ).spectra["montecarlo"]
            energies, errors = states_of(spectrum, len(truth))
            pulls = (energies - truth) / np.hypot(errors, DOUBTS.get(name, 5e-7))
            print(
                f"{name}, seed {seed}: {'right' if np.all(abs(pulls) <= 3) else 'WRONG'} in "
                f"{time.perf_counter() - started:.0f} s. States {spectrum.multiplicities}, misses "
                f"{pulls.round(1)} in errors of up to {errors.max():.2g}.",
                *spectrum.warnings,
                flush=True,
            )


if __name__ == "__main__":
    main()
