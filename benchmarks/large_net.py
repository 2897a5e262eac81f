"""The gap by Monte Carlo beyond diagonalisation, on random problems with exact answers.

python -m benchmarks.large_net [--first SEED] [--count N] [--seconds S]

Problems run side by side, each on one core. Where the two lowest states are a doublet, the
gap is that above it.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import combinations

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import qspec
from benchmarks import net
from benchmarks.references import disordered_chain

DOUBLET = 0.02
"""Two states are one if they are closer than this share of the distance to the third."""


def free_fermions(rng):
    least = rng.uniform(0.8, 1.6)
    return disordered_chain(rng.integers(24, 101), rng.integers(2**32), (least, least + 1))


def ordered_chain(rng):
    most = rng.uniform(0.3, 0.7)
    n, seed = rng.integers(24, 101), rng.integers(2**32)
    return disordered_chain(n, seed, (most / 2, most), (0.8, 1.2))


def xy_chain(rng, n=None):
    """Open, with random couplings and fields. It is ordered if the fields are weak."""
    n = n or int(rng.integers(24, 61))
    along = rng.uniform(0.8, 1.2, n - 1)
    across = rng.uniform(-0.5, 0.6) * along
    fields = rng.choice([0.4, 2.2]) * rng.uniform(0.7, 1.3, n)
    terms = [("Z", [q], -fields[q]) for q in range(n)]
    for letters, sizes in (("XX", along), ("YY", across)):
        terms += [(letters, [q, q + 1], -size) for q, size in enumerate(sizes)]
    matrix = np.diag(fields) + np.diag(along, 1) + np.diag(across, -1)
    modes = 2 * np.linalg.svd(matrix, compute_uv=False)
    levels = np.zeros(1)
    for mode in modes[-4:]:
        levels = np.append(levels, levels + mode)
    return SparsePauliOp.from_sparse_list(terms, n), np.sort(levels)[:5] - modes.sum() / 2


def dual_chain(rng, n=None):
    """An Ising chain after a layer of CNOTs, which gives it terms on up to four qubits."""
    n, least = n or int(rng.integers(24, 61)), rng.uniform(1, 1.6)
    chain, levels = disordered_chain(n, rng.integers(2**32), (least, least + 1))
    circuit = QuantumCircuit(n)
    for first in range(0, n - 1, 2):
        circuit.cx(*rng.permutation([first, first + 1]).tolist())
    return SparsePauliOp(chain.paulis.evolve(circuit), chain.coeffs), levels


def collective(rng):
    """Every pair is coupled alike. The lowest levels have the largest total spin, or one less."""
    n, g, h = int(rng.integers(24, 49)), rng.uniform(0.3, 1.6), rng.uniform(0, 0.03)
    terms = [("ZZ", list(pair), -1 / n) for pair in combinations(range(n), 2)]
    terms += [(letter, [q], -size) for q in range(n) for letter, size in (("X", g), ("Z", h))]
    levels = []
    for spin in (n / 2, n / 2 - 1, n / 2 - 1):
        m = np.arange(-spin, spin + 1)
        steps = -g * np.sqrt(spin * (spin + 1) - m[1:] * m[:-1])
        matrix = np.diag(0.5 - 2 * m**2 / n - 2 * h * m) + np.diag(steps, -1)
        levels += list(np.linalg.eigvalsh(matrix)[:4])
    return SparsePauliOp.from_sparse_list(terms, n), np.sort(levels)


def shuffled_blocks(rng):
    """Independent problems of 8 qubits, whose qubits are then mixed."""
    count, levels, terms = int(rng.integers(3, 7)), np.zeros(1), []
    places = rng.permutation(8 * count).reshape(count, 8)
    for own in places:
        block = (net.glass, net.annealing, net.disordered)[rng.integers(3)](rng, 8)
        terms += [(letters, own[qubits].tolist(), size) for letters, qubits, size in block]
        energies = np.linalg.eigvalsh(SparsePauliOp.from_sparse_list(block, 8).to_matrix())
        levels = np.sort(np.add.outer(levels, energies[:8]), axis=None)[:8]
    return SparsePauliOp.from_sparse_list(terms, 8 * count).simplify(1e-14), levels


FAMILIES = (free_fermions, collective, shuffled_blocks, ordered_chain, xy_chain, dual_chain)


def solve(seed, seconds):
    """Whether the gap is right, whether it is wrong with no warning, and a line about it."""
    family = FAMILIES[seed % len(FAMILIES)]
    hamiltonian, truth = family(np.random.default_rng(seed))
    state = 2 if truth[1] - truth[0] < DOUBLET * (truth[2] - truth[0]) else 1
    settings = {"routes": ["montecarlo"], "seed": seed, "max_time": seconds, "threads": 1}
    started = time.perf_counter()
    found = qspec.compare(hamiltonian, levels=state + 1, **settings).spectra["montecarlo"]
    states = np.repeat([found.gaps, found.gap_errors], found.multiplicities, axis=1).T
    (gap, error), exact = [*states, *[(np.nan, np.nan)] * 3][state], truth[state] - truth[0]
    is_right = abs(gap - exact) <= min(0.05 * exact, 3 * error)
    row = (
        f"{seed}, {family.__name__}, {hamiltonian.num_qubits}: {gap:.5f} ± {error:.2g}; "
        f"{exact:.5f}, {'right' if is_right else 'WRONG'} in {time.perf_counter() - started:.0f} s."
    )
    is_silent = abs(gap - exact) > 5 * error and not found.warnings
    return is_right, is_silent, " ".join([row, *found.warnings])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--seconds", type=float, default=60)
    arguments, right, wrong = parser.parse_args(), 0, 0
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor() as pool:
        for is_right, is_silent, row in pool.map(partial(solve, seconds=arguments.seconds), seeds):
            right, wrong = right + is_right, wrong + is_silent
            print(row, flush=True)
    print(f"Of {arguments.count}, {right} are right, and {wrong} are wrong with no warning.")


if __name__ == "__main__":
    main()
