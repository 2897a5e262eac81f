"""DMRG's levels and errors, against exact answers on problems with a sign problem.

python -m benchmarks.dmrg net [--first SEED] [--count N] [--seconds S]
python -m benchmarks.dmrg chain | lattice | electrons | circuits

`net` draws solvable problems of 30 to 100 qubits, and runs each on one core. The others are single
problems with default settings. The energies of the lattices are VarBench's.
"""

import argparse
import heapq
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from qiskit.quantum_info import SparsePauliOp

import qspec
from qspec.models import heisenberg, hubbard

STATES = 3


def lowest_sums(ladders):
    """The lowest sums of one energy from each list."""
    sums = [0.0]
    for ladder in ladders:
        sums = heapq.nsmallest(STATES, (a + b for a in sums for b in sorted(ladder)[:STATES]))
    return np.array(sums)


def free_fermions(hopping):
    """Σ hopping[i, j] c†_i c_j by Jordan and Wigner's mapping, and its lowest energies."""
    n, terms = len(hopping), []
    for i in range(n):
        terms += [("", [], hopping[i, i].real / 2), ("Z", [i], -hopping[i, i].real / 2)]
        for j in np.flatnonzero(hopping[i, i + 1 :]) + i + 1:
            t, between, span = hopping[i, j] / 2, "Z" * (j - i - 1), list(range(i, j + 1))
            pairs = {"XX": t.real, "YY": t.real, "YX": t.imag, "XY": -t.imag}
            terms += [(a + between + b, span, value) for (a, b), value in pairs.items() if value]
    energies = lowest_sums([0.0, mode] for mode in np.linalg.eigvalsh(hopping))
    return SparsePauliOp.from_sparse_list(terms, n), energies


def with_flux(n, reaches, disorder, rng, is_ring=False):
    """Fermions that hop so many sites far, with a phase for each distance and random fields."""
    hopping = np.diag(rng.uniform(-0.6, 0.6) + disorder * rng.normal(size=n)).astype(complex)
    for reach, size in reaches.items():
        amplitude = -size * np.exp(1j * rng.uniform(0, 2 * np.pi))
        for i in range(n if is_ring else n - reach):
            hopping[i, (i + reach) % n] = amplitude * (1 + disorder * rng.uniform(-0.5, 0.5))
    return free_fermions(hopping + hopping.conj().T - np.diag(hopping.diagonal()))


def zigzag(n, rng):
    return with_flux(n, {1: 1, 2: rng.uniform(0.2, 0.5)}, 0.0, rng)


def disordered(n, rng):
    return with_flux(n, {1: 1, 2: rng.uniform(0.3, 0.8)}, rng.uniform(0.3, 1), rng)


def ring(n, rng):
    return with_flux(min(n, 30 + n // 3), {1: 1}, rng.uniform(0, 0.5), rng, is_ring=True)


def ladder(n, rng):
    """Two legs, with a flux through each plaquette."""
    n, flux, rung = n - n % 2, rng.uniform(0.3, 3), rng.uniform(0.7, 2)
    hopping = np.zeros((n, n), complex)
    for i in range(n - 2):
        hopping[i, i + 2] = -np.exp(0.5j * flux * (-1) ** i)
    for i in range(0, n, 2):
        hopping[i, i + 1] = -rung
    return free_fermions(hopping + hopping.conj().T + rng.uniform(-1, 1) * np.eye(n))


def blocks(n, rng, letters=("XX", "YY", "ZZ", "XY", "XZ", "X", "Z")):
    """Independent blocks of random couplings between all their qubits, which are shuffled."""
    qubits, terms, ladders = rng.permutation(n).tolist(), [], []
    while qubits:
        size = min(int(rng.integers(3, 8)), len(qubits))
        own, qubits = qubits[:size], qubits[size:]
        local = [
            (string, [i, j][: len(string)], rng.normal())
            for i in range(size)
            for j in range(size)
            for string in letters
            if (i < j if len(string) == 2 else i == j)
        ] or [("Z", [0], 1.0)]
        ladders.append(np.linalg.eigvalsh(SparsePauliOp.from_sparse_list(local, size).to_matrix()))
        terms += [(string, [own[q] for q in places], value) for string, places, value in local]
    return SparsePauliOp.from_sparse_list(terms, n), lowest_sums(ladders)


def even_blocks(n, rng):
    """Blocks that each conserve a parity, so that H has thousands of sectors."""
    return blocks(n, rng, ("XX", "YY", "ZZ", "XY", "Z"))


FAMILIES = (zigzag, blocks, disordered, ring, even_blocks, ladder)


def problem(seed):
    rng, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    return family.__name__, *family(int(rng.integers(30, 101)), rng)


def judge(seconds, seed):
    """The worst miss of the three lowest states in errors, an error over the gap, and if warned."""
    (name, hamiltonian, truth), started = problem(seed), time.perf_counter()
    found = qspec.compare(hamiltonian, levels=STATES, routes=["dmrg"], max_time=seconds, threads=1)
    levels = found.spectra["dmrg"]
    energies, errors = (
        np.repeat(own, levels.multiplicities)[:STATES] for own in (levels.energies, levels.errors)
    )
    misses, shares = (energies - truth[: energies.size]) / errors, errors / (truth[1] - truth[0])
    print(
        f"{seed}, {name}, {hamiltonian.num_qubits}: misses {misses.round(1)} in errors of "
        f"{np.median(shares):.1g} of the gap; bond {levels.record['bond_dimension']}, "
        f"{levels.record['sectors']} sectors, {time.perf_counter() - started:.0f} s.",
        *levels.warnings,
        flush=True,
    )
    return np.abs(misses).max(), np.median(shares), bool(levels.warnings)


def net(arguments):
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor() as pool:
        misses, shares, warned = np.transpose(
            list(pool.map(partial(judge, arguments.seconds), seeds))
        )
    print(
        f"Of {len(seeds)}, {np.sum(misses < 3)} have all three states within three errors, and "
        f"{np.sum((misses > 5) & (warned == 0))} are five errors off with no warning. The median "
        f"error is {np.median(shares):.1g} of the gap."
    )


def show(hamiltonian, ground, arguments, **settings):
    result = qspec.compare(
        hamiltonian, max_time=arguments.seconds, **{"routes": ["dmrg"]} | settings
    )
    print(result)
    for name, levels in result.spectra.items() if ground else ():
        print(f"{name}: E0 is {(levels.energies[0] - ground) / levels.errors[0]:.1f} errors off.")


def chain(arguments):
    show(heisenberg(100, j2=0.5, boundary="open"), -150, arguments, levels=2)


def lattice(arguments):
    show(heisenberg((6, 6), j2=0.5), -72.548590, arguments, levels=1)


def electrons(arguments):
    show(hubbard((4, 4), 4), -19.580938, arguments, levels=1, sector={"electrons": 10})


def circuits(arguments):
    """Circuits on the mps backend, and then DMRG."""
    magnet, settings = heisenberg(60, j2=0.3, boundary="open"), {"backend": "mps", "bond": 8}
    show(magnet, None, arguments, levels=2, routes=["quantum"], precision=0.02, **settings)
    show(magnet, None, arguments, levels=2)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (net, chain, lattice, electrons, circuits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=30)
    parser.add_argument("--seconds", type=float, help="the most for each problem")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
