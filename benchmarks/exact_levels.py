"""The time and the memory of the exact route, each problem in a process of its own.

python -m benchmarks.exact_levels [flip] [ring] [kagome] [square]

The known levels are from QuSpin, and for the kagome lattice from Läuchli, Sudan and Sørensen,
arXiv:1103.1159. That of the J1-J2 lattice of 6 × 6 is VarBench's.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import qspec
from qspec.models import heisenberg

PROBLEMS = {
    "flip": (
        heisenberg(30, boundary="open"),
        {"magnetisation": 14},
        [21.0219124, 21.0874096, 21.1957739],
    ),
    "ring": (heisenberg(24), None, [-42.68005807, -41.94917392, -41.52985693]),
    "kagome": (heisenberg((3, 3), lattice="kagome"), None, [-47.11801994]),
    "square": (
        heisenberg((6, 6), j2=0.5),
        {"magnetisation": 0, "parity": 1, "momentum": [0, 0], "rotation": 0, "reflection": 1},
        [-72.548590],
    ),
}


def measure(name):
    (hamiltonian, sector, known), started = PROBLEMS[name], time.perf_counter()
    result = qspec.compare(hamiltonian, levels=len(known), sector=sector, routes=["exact"])
    found, memory = result.spectra["exact"], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"{name}: {time.perf_counter() - started:.1f} s, {memory / 2**20:.2f} GB, off by "
        f"{np.abs(found.energies - known).max():.1g}, with {found.multiplicities} states",
        flush=True,
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or PROBLEMS:
        with ProcessPoolExecutor(1) as pool:
            pool.submit(measure, name).result()
