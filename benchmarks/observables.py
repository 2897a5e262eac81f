"""The values of operators in each level, against sparse linear algebra and published figures.

python -m benchmarks.observables net [--first SEED] [--count N] [--route NAME] [--qubits N ...]
    [--families NAME ...] [--seconds S]
python -m benchmarks.observables large [--guide POWER]

`net` observes four random strings of one and two qubits in the two lowest levels of the problems of
`benchmarks.net`. `large` takes the Heisenberg lattice of 10 × 10 and the Ising ring of 100. With a
power under 1, the tuned guide is flattened on purpose.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import replace

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

import qspec
from benchmarks.kept import remembered
from benchmarks.net import FAMILIES, SIGNED, problem
from qspec.core.blas import single_threaded
from qspec.models import heisenberg, ising
from qspec.montecarlo.projector.search import trial_states

M2 = 0.1593710
"""Of the 10 × 10 lattice: Sandvik, arXiv:2601.20189."""
STATES = 8


def random_strings(seed, n):
    """One of one qubit, two on neighbours in the numbering, and one on any two qubits."""
    rng = np.random.default_rng([seed, 1])
    first, second = rng.integers(n - 1, size=2)
    sites = [[rng.integers(n)], [first, first + 1], [second, second + 1], rng.choice(n, 2, False)]
    letters = [rng.choice(list("XZ")), "ZZ", *(2 * str(rng.choice(list("XYZ"))) for _ in range(2))]
    return {
        f"o{index}": SparsePauliOp.from_sparse_list([(str(own), list(qubits), 1)], n)
        for index, (own, qubits) in enumerate(zip(letters, sites, strict=True))
    }


def true_values(hamiltonian, *operators):
    """For each of the lowest states, its energy and then each value."""
    matrix = hamiltonian.to_matrix(sparse=True)
    matrix = matrix if matrix.data.imag.any() else matrix.real
    matrix.eliminate_zeros()
    others, rows = [one.to_matrix(sparse=True) for one in operators], []
    # Lanczos may miss a copy of a level, so each piece that H connects is taken by itself.
    count, pieces = connected_components(abs(matrix), directed=False)
    for own in (np.flatnonzero(pieces == piece) for piece in range(count)):
        part, start = matrix[own][:, own], np.random.default_rng(0).normal(size=own.size)
        if own.size < 200:
            energies, vectors = np.linalg.eigh(part.toarray())
        else:
            energies, vectors = eigsh(
                part, STATES if count > 1 else 5, which="SA", v0=start, tol=1e-7
            )
            vectors, energies = np.linalg.qr(vectors[:, np.argsort(energies)])[0], np.sort(energies)
        values = [np.vecdot(vectors.T, (one[own][:, own] @ vectors).T).real for one in others]
        rows += list(np.column_stack([energies, *values]))
    return np.array(sorted(rows, key=lambda row: row[0])[:STATES])


def one_problem(seed, route, names, sizes, seconds):
    """The misses and errors. A level stands for as many states as the route gives it."""
    name, hamiltonian = problem(seed, names, sizes)
    operators = random_strings(seed, hamiltonian.num_qubits)
    with single_threaded():
        truth = remembered(true_values, hamiltonian, *operators.values())
        started = time.perf_counter()
        settings = {"routes": [route], "seed": seed, "threads": 1, "observables": operators}
        spectrum = qspec.compare(hamiltonian, levels=2, max_time=seconds, **settings).spectra[route]
    ends = np.cumsum(spectrum.multiplicities)
    exact = [
        truth[end - count : end, 1:].mean(axis=0)
        for end, count in zip(ends, spectrum.multiplicities, strict=True)
        if end <= len(truth)
    ]
    values, errors = (
        np.transpose([getattr(one, kind) for one in spectrum.observables.values()])[: len(exact)]
        for kind in ("values", "errors")
    )
    title = f"{seed} {name} {hamiltonian.num_qubits}, {time.perf_counter() - started:.0f} s"
    return title, (values - np.reshape(exact, values.shape)).ravel(), errors.ravel()


def net(arguments):
    seeds, found = range(arguments.first, arguments.first + arguments.count), []
    with ProcessPoolExecutor(arguments.processes) as pool:
        settings = arguments.route, arguments.families, arguments.qubits, arguments.seconds
        for future in as_completed([pool.submit(one_problem, seed, *settings) for seed in seeds]):
            title, misses, errors = future.result()
            found.append([misses, errors])
            pairs = (f"{1e3 * m:.1f}({1e3 * e:.1f})" for m, e in zip(misses, errors, strict=True))
            print(f"{title}, misses in thousandths:", *pairs, flush=True)
    misses, errors = np.abs(np.hstack(found))
    is_open = errors != 0  # Symmetry fixes the others.
    pulls = misses[is_open] / errors[is_open]
    print(
        f"{8 * len(seeds) - np.isfinite(errors).sum()} values are missing, and symmetry fixes "
        f"{np.sum(~is_open)} to {misses[~is_open].max(initial=0):.1g}. Of the other "
        f"{np.isfinite(pulls).sum()}, {np.sum(pulls <= 2)} are within two errors and "
        f"{np.sum(pulls > 5)} beyond five. "
        f"Their median error is {np.nanmedian(errors[is_open]):.2g}."
    )


def free_fermions(n, g, farthest):
    """<X>, and <Z0 Zr> for r from 1, in the ground state of the Ising ring (Pfeuty, 1970)."""
    k = (2 * np.arange(n) + 1) * np.pi / n
    phases = (g - np.exp(-1j * k)) / np.abs(g - np.exp(-1j * k))
    pair = {r: np.mean(np.exp(1j * k * r) * phases).real for r in range(-farthest, farthest + 2)}
    blocks = (
        [[-pair[i - j + 1] for j in range(r)] for i in range(r)] for r in range(1, farthest + 1)
    )
    return pair[0], [np.linalg.det(block) for block in blocks]


def staggered_square(side):
    n, signs = side**2, (-1) ** np.indices((side, side)).sum(axis=0).ravel()
    terms = [("ZZ", [i, j], 2 * signs[i] * signs[j]) for i in range(n) for j in range(i)]
    return 3 / (2 * n) ** 2 * SparsePauliOp.from_sparse_list([*terms, ("", [], n)], n)


def large(arguments):
    def flattened(*given, tuned=trial_states.tuned):
        best = tuned(*given)
        return replace(best, guide=arguments.guide * best.guide)

    trial_states.tuned = flattened
    x, zz = free_fermions(100, 1.5, 5)
    chain = {"X": ("X0", x)} | {f"ZZ{r}": (f"Z0 Z{r}", one) for r, one in enumerate(zz, 1)}
    for hamiltonian, truths, seconds in (
        (ising(100, 1.5), chain, 55),
        (heisenberg((10, 10)), {"m2": (staggered_square(10), M2)}, 110),
    ):
        started, operators = time.perf_counter(), {name: one[0] for name, one in truths.items()}
        settings = {
            "routes": ["montecarlo"],
            "seed": arguments.first,
            "max_time": seconds if arguments.timed else None,
            "method": None if arguments.guide == 1 else "population",
        }
        spectrum = qspec.compare(hamiltonian, observables=operators, **settings).spectra[
            "montecarlo"
        ]
        for name, found in spectrum.observables.items():
            miss = found.values[0] - truths[name][1]
            print(f"{name}: {found.values[0]:.6f} ± {found.errors[0]:.6f}, off by {miss:.6f}")
        print(f"{time.perf_counter() - started:.0f} s.", *spectrum.warnings, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["net", "large"])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--qubits", type=int, nargs="+", default=range(14, 21))
    parser.add_argument("--route", default="montecarlo", choices=["montecarlo", "quantum", "exact"])
    parser.add_argument("--families", nargs="+", choices=FAMILIES | SIGNED, default=list(FAMILIES))
    parser.add_argument("--seconds", type=float, help="the most for each problem")
    parser.add_argument("--processes", type=int, help="by default one for each core")
    parser.add_argument("--guide", type=float, default=1.0, help="the power of the tuned guide")
    parser.add_argument("--timed", action="store_true", help="run for one and two minutes")
    arguments = parser.parse_args()
    (net if arguments.part == "net" else large)(arguments)


if __name__ == "__main__":
    main()
