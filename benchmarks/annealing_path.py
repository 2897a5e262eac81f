"""Monte Carlo along the annealing path of a frustrated Ising ring, against free fermions.

python -m benchmarks.annealing_path [--seed SEED]

Once the ring is ordered its ground level is a doublet, and the gap above that all but closes.
"""

import argparse
import time

import numpy as np
from qiskit.quantum_info import SparsePauliOp

import qspec
from benchmarks.references import disordered_ring


def frustrated_ring(s, n=31):
    """H and its lowest levels. Two weak bonds lie opposite an antiferromagnetic one."""
    bonds = np.ones(n)
    bonds[[n // 2 - 1, n // 2, -1]] = 0.5, 0.5, -0.45
    terms = [("ZZ", [q, (q + 1) % n], -s * bond) for q, bond in enumerate(bonds)]
    terms += [("X", [q], s - 1) for q in range(n)]
    return SparsePauliOp.from_sparse_list(terms, n), disordered_ring(np.full(n, 1 - s), s * bonds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    path, started = [0.5, 0.6, 0.7, 0.8, 0.9], time.perf_counter()
    study = qspec.sweep(
        lambda s: frustrated_ring(s)[0], path, routes=["montecarlo"], seed=parser.parse_args().seed
    )
    for s, point, gap, error in zip(path, study.points, *study.gaps(), strict=True):
        truth, counts = frustrated_ring(s)[1], point.spectra["montecarlo"].multiplicities
        exact = truth[counts[0] if counts.size else 1] - truth[0]
        print(f"s = {s}: {gap:.6f} ± {error:.2g}; exact {exact:.6f}; states {counts}")
    print(f"{time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    main()
