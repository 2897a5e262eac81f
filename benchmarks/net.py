"""Searches where diagonalisation is about to end, against sparse linear algebra.

python -m benchmarks.net [--first SEED] [--count N] [--qubits N ...] [--families NAME ...]
    [--route montecarlo | quantum | dmrg] [--frustrated] [--bond D]

For circuits, a third of the families have a sign problem. Problems run side by side, each on one
core. Their signals and exact levels are kept; see `benchmarks.kept`.

A state is sharp if its error is under 2% of the distance from the lowest state to the sixth.
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

import qspec
from benchmarks.kept import keep, remembered
from qspec.core.blas import single_threaded

STATES, SHARP = 3, 0.02


def _ising(couplings, transverse, longitudinal=()):
    terms = [("ZZ", list(pair), value) for pair, value in couplings.items()]
    terms += [("X", [site], -value) for site, value in enumerate(transverse)]
    return terms + [("Z", [site], value) for site, value in enumerate(longitudinal)]


def _exchange(bonds, across, along):
    terms = [
        (letters, list(b), x)
        for b, x in zip(bonds, across, strict=True)
        for letters in ("XX", "YY")
    ]
    return terms + [("ZZ", list(b), z) for b, z in zip(bonds, along, strict=True)]


def _chain(n):
    return [(site, site + 1) for site in range(n - 1)]


def _grid(n, width):
    """The bonds of an open grid, whose last row may be short."""
    rows = [(site, site + 1) for site in range(n - 1) if (site + 1) % width]
    return rows + [(site, site + width) for site in range(n - width)]


def glass(rng, n):
    couplings = {pair: rng.normal() / n**0.5 for pair in combinations(range(n), 2)}
    return _ising(couplings, [rng.uniform(0.3, 0.9)] * n, rng.normal(0, 0.2, n) * rng.integers(2))


def annealing(rng, n):
    s, pairs = rng.uniform(0.55, 0.85), list(combinations(range(n), 2))
    chosen = [*_chain(n), *(pairs[i] for i in rng.choice(len(pairs), n // 2))]
    couplings = {pair: s * rng.choice([-1, -0.5, 0.5, 1]) for pair in chosen}
    return _ising(couplings, [1 - s] * n, s * rng.normal(0, 0.3, n))


def ordered(rng, n):
    bonds = _grid(n, rng.choice([n, 4]))
    field = rng.uniform(0.3, 0.9) * len(bonds) / n
    return _ising(dict.fromkeys(bonds, -1), [field] * n, [rng.uniform(0.01, 0.08)] * n)


def disordered(rng, n):
    couplings = {bond: -rng.uniform(0.3, 1.7) for bond in _grid(n, 4)}
    return _ising(couplings, rng.uniform(0.5, 3, n), rng.normal(0, 0.1, n))


def frustrated(rng, n):
    diagonals = [(site, site + 5) for site in range(n - 5) if (site + 1) % 4]
    couplings = {bond: rng.uniform(0.8, 1.2) for bond in _grid(n, 4) + diagonals}
    return _ising(couplings, [rng.uniform(0.8, 2)] * n)


def long_range(rng, n):
    power, sign = rng.uniform(0.8, 2.5), rng.choice([-1, 1])
    couplings = {(a, b): sign / (b - a) ** power for a, b in combinations(range(n), 2)}
    return _ising(couplings, [rng.uniform(0.6, 2.5)] * n)


def rydberg(rng, n):
    places = np.column_stack(np.divmod(np.arange(n), rng.choice([n, 4]))) + rng.normal(
        0, 0.03, (n, 2)
    )
    radius, detuning = rng.uniform(1.1, 1.4), rng.uniform(0.5, 2.5)
    couplings, fields = {}, np.full(n, detuning / 2)
    for a, b in combinations(range(n), 2):
        couplings[a, b] = (radius / np.linalg.norm(places[a] - places[b])) ** 6 / 4
        fields[[a, b]] -= couplings[a, b]
    return _ising(couplings, [0.5] * n, fields)


def ladder(rng, n):
    bonds, rung = _grid(n, 2), rng.uniform(0.4, 1.6)
    sizes = [rung if b - a == 1 else 1 for a, b in bonds]
    return _exchange(bonds, sizes, sizes)


def random_exchange(rng, n):
    sizes = rng.uniform(0.4, 1.6, n - 1)
    return _exchange(_chain(n), sizes, rng.uniform(0.5, 1.5) * sizes)


def bosons(rng, n):
    bonds = _grid(n, 4)
    terms = _exchange(bonds, [-0.5] * len(bonds), [rng.uniform(0, 0.6)] * len(bonds))
    return terms + [("Z", [site], rng.normal(0, 0.4)) for site in range(n)]


def xyz(rng, n):
    sizes = {"XX": -1, "YY": rng.uniform(-0.9, 0.9), "ZZ": rng.uniform(-1, 1)}
    terms = [(letters, list(bond), size) for bond in _chain(n) for letters, size in sizes.items()]
    return terms + [("Z", [site], field) for field in [rng.uniform(0, 1.5)] for site in range(n)]


def gauge(rng, n):
    """A ladder of Z2 plaquettes in an electric field."""
    plaquettes = [[first, first + 1, first + 2, first + 3] for first in range(0, n - 3, 3)]
    field = rng.uniform(0.3, 1)
    terms = [("XXXX", sites, -rng.uniform(0.8, 1.2)) for sites in plaquettes]
    return terms + [("Z", [site], -field * rng.uniform(0.7, 1.3)) for site in range(n)]


def _pinning(rng, n, size):
    """Fields on a few sites, or weaker ones on all."""
    sites = rng.choice(n, rng.choice([1, 2, 3, n]), replace=False)
    return [("Z", [int(site)], rng.normal(0, size / len(sites) ** 0.5)) for site in sites]


def easy_axis(rng, n):
    """An antiferromagnet whose two Néel states the fields split."""
    ring = [*_chain(n), (0, n - 1)] if n % 2 == 0 else _chain(n)
    bonds = [ring, _chain(n), _grid(n, 2), _grid(n, 4)][rng.integers(4)]
    sizes = rng.uniform(0.8, 1.2, len(bonds))
    return _exchange(bonds, sizes, rng.uniform(1.5, 8) * sizes) + _pinning(rng, n, 0.6)


def pinned_bosons(rng, n):
    """Hard-core bosons whose repulsion makes checkerboards or stripes."""
    bonds = _grid(n, 4)
    second = [(a, a + 4 + side) for a in range(n) for side in (-1, 1) if 0 <= a % 4 + side < 4]
    terms = _exchange(bonds, [-0.5] * len(bonds), [rng.uniform(0.7, 2.5)] * len(bonds))
    repulsion = rng.choice([0, rng.uniform(0.3, 1.5)])
    terms += [("ZZ", [a, b], repulsion) for a, b in second if b < n]
    return terms + _pinning(rng, n, 0.8)


def toric(rng, n):
    """The code in two fields, on the torus of 16, 18 or 20 qubits that comes nearest."""
    shape = (2, 4) if n < 18 else (3, 3) if n < 20 else (2, 5)
    terms = qspec.models.toric(shape, *rng.uniform(0.05, 0.35, 2)).to_sparse_list()
    spread = rng.choice([0, 0.15])
    return [(p, sites, c.real * rng.uniform(1 - spread, 1 + spread)) for p, sites, c in terms]


def three_spins(rng, n):
    """Triples along a ring, on the triangles of a strip or at random, near their transition."""
    triples = [
        [[a, (a + 1) % n, (a + 2) % n] for a in range(n)],
        [[a, (a + 1) % n, (a + 4) % n] for a in range(n)],
        [rng.choice(n, 3, replace=False).tolist() for _ in range(n)],
    ][rng.integers(3)]
    terms = [("ZZZ", sites, -rng.uniform(0.9, 1.1)) for sites in triples]
    return terms + _ising(
        {}, [rng.uniform(0.85, 1.15)] * n, rng.normal(0, 0.05, n) * rng.integers(2)
    )


def zigzag(rng, n):
    second = [(site, site + 2) for site in range(n - 2)]
    sizes = np.append(rng.uniform(0.8, 1.2, n - 1), np.full(n - 2, rng.uniform(0.2, 0.7)))
    return _exchange(_chain(n) + second, sizes, sizes)


def triangular(rng, n):
    bonds = _grid(n, 3) + [(site, site + 4) for site in range(n - 4) if (site + 1) % 3]
    sizes = rng.uniform(0.7, 1.3, len(bonds))
    return _exchange(bonds, sizes, rng.uniform(0.3, 1.5) * sizes)


def twisted(rng, n):
    """A chain with a Dzyaloshinskii-Moriya term, in a tilted field. Its matrix is complex."""
    twist, sizes = rng.uniform(0.2, 0.8), rng.uniform(0.5, 1.2, n - 1)
    terms = _exchange(_chain(n), sizes, rng.uniform(-1, 1) * sizes)
    terms += [(p, list(b), s * twist) for b in _chain(n) for p, s in (("XY", 1), ("YX", -1))]
    return terms + [(p, [site], rng.normal(0.4, 0.3)) for site in range(n) for p in "XZ"]


def fermions(rng, n):
    """Without spin, on a strip with repulsion and disorder."""
    terms, repulsion = [("Z", [site], rng.normal(0, 0.3)) for site in range(n)], rng.uniform(0, 0.6)
    for a, b in _grid(n, rng.choice([2, 3])):
        terms += [(p + "Z" * (b - a - 1) + p, list(range(a, b + 1)), -0.5) for p in "XY"]
        terms.append(("ZZ", [a, b], repulsion))
    return terms


def compass(rng, n):
    """Kitaev's couplings on a ladder, in a field along (1, 1, 1)."""
    field = rng.uniform(0.2, 0.6)
    letters = {(a, b): "ZZ" if b - a == 1 else "XY"[(a // 2 + a) % 2] * 2 for a, b in _grid(n, 2)}
    terms = [(own, list(bond), -rng.uniform(0.7, 1.3)) for bond, own in letters.items()]
    return terms + [(letter, [site], -field) for site in range(n) for letter in "XYZ"]


def paulis(rng, n):
    """Random terms of one to three neighbouring qubits."""
    spans = [list(range(a, a + size)) for size in (1, 2, 2, 3) for a in range(n - size + 1)]
    return [("".join(rng.choice(list("XYZ"), len(s))), s, rng.normal(0, 0.7)) for s in spans]


def _frustrated_magnet(rng, bonds, sizes, is_disordered):
    """Heisenberg exchange in two problems of three, and otherwise with an easy plane."""
    sizes = np.array(sizes, float) * (rng.uniform(0.75, 1.25, len(bonds)) if is_disordered else 1)
    return _exchange(bonds, sizes, rng.choice([1, 1, rng.uniform(0, 1)]) * sizes)


def _torus(shape, steps):
    """The bonds from each site of a periodic grid to those that are these steps away."""
    sites = np.arange(np.prod(shape)).reshape(shape)
    ends = (np.roll(sites, np.negative(step), (0, 1)).ravel() for step in steps)
    return [(site, int(end)) for own in ends for site, end in enumerate(own)]


def triangular_2d(rng, is_disordered):
    shape = [(4, 4), (4, 4), (6, 3)][rng.integers(3)]
    bonds = _torus(shape, [(0, 1), (1, 0), (1, 1)])
    return _frustrated_magnet(rng, bonds, np.ones(len(bonds)), is_disordered)


def kagome_2d(rng, is_disordered):
    terms = qspec.models.heisenberg((2, 3), lattice="kagome").to_sparse_list()
    bonds = [tuple(sites) for letters, sites, _ in terms if letters == "ZZ"]
    return _frustrated_magnet(rng, bonds, np.ones(len(bonds)), is_disordered)


def checkerboard_2d(rng, is_disordered):
    sides = _torus((4, 4), [(0, 1), (1, 0)])
    crossed = [(a, b) for a, b in _torus((4, 4), [(1, 1)]) if sum(divmod(a, 4)) % 2 == 0]
    crossed += [(a, b) for a, b in _torus((4, 4), [(1, -1)]) if sum(divmod(a, 4)) % 2 == 1]
    sizes = [1] * len(sides) + [rng.uniform(0.7, 1.1)] * len(crossed)
    return _frustrated_magnet(rng, sides + crossed, sizes, is_disordered)


def j1j2_2d(rng, is_disordered):
    bonds = _torus((4, 4), [(0, 1), (1, 0), (1, 1), (1, -1)])
    sizes = np.repeat([1, rng.uniform(0.4, 0.65)], len(bonds) // 2)
    return _frustrated_magnet(rng, bonds, sizes, is_disordered)


FRUSTRATED = {
    f"{lattice.__name__}{'_disordered' * is_disordered}": partial(
        lambda rng, n, lattice, is_disordered: lattice(rng, is_disordered),
        lattice=lattice,
        is_disordered=is_disordered,
    )
    for is_disordered in (False, True)
    for lattice in (triangular_2d, kagome_2d, checkerboard_2d, j1j2_2d)
}
"""Periodic lattices of 16 or 18 spins, whatever number is asked for."""
SIGNED = {f.__name__: f for f in (zigzag, triangular, twisted, fermions, compass, paulis)}
FAMILIES = {
    family.__name__: family
    for family in (
        glass,
        annealing,
        ordered,
        disordered,
        frustrated,
        long_range,
        rydberg,
        ladder,
        random_exchange,
        bosons,
        xyz,
        gauge,
        easy_axis,
        pinned_bosons,
        toric,
        three_spins,
    )
}


@dataclass(frozen=True)
class Outcome:
    """The misses and errors are those of the lowest states, and NaN where one is withheld."""

    family: str
    misses: np.ndarray
    errors: np.ndarray
    scale: float
    warnings: tuple[str, ...]
    seconds: float
    cost: dict

    @property
    def is_sharp(self):
        return bool(
            np.all((self.errors < SHARP * self.scale) & (abs(self.misses) <= 3 * self.errors))
        )

    @property
    def is_silently_wrong(self):
        return bool(np.any(abs(self.misses) > 5 * self.errors)) and not self.warnings


def problem(seed, names=tuple(FAMILIES), sizes=(14, 15, 16)):
    """The name of a family and a Hamiltonian. Consecutive seeds take the families in turn."""
    name, rng = names[seed % len(names)], np.random.default_rng(seed)
    n = int(rng.choice(sizes))
    terms = (FAMILIES | SIGNED | FRUSTRATED)[name](rng, n)
    if name in (*FRUSTRATED, "toric"):
        n = 1 + max(max(sites) for _, sites, _ in terms)
    return name, SparsePauliOp.from_sparse_list(terms, n).simplify(1e-14)


def lowest_energies(hamiltonian, count=6):
    """Lanczos may miss a copy of a level, so each piece that H connects is taken by itself."""
    matrix = hamiltonian.to_matrix(sparse=True)
    matrix = matrix if matrix.data.imag.any() else matrix.real
    matrix.data[abs(matrix.data) < 1e-13] = 0
    matrix.eliminate_zeros()
    pieces, energies = connected_components(abs(matrix), directed=False)[1], []
    for own in np.split(np.argsort(pieces), np.cumsum(np.bincount(pieces))[:-1]):
        part, start = matrix[own][:, own], np.random.default_rng(0).normal(size=own.size)
        if own.size < 300:
            energies += list(np.linalg.eigvalsh(part.toarray()))
        else:
            settings = {"which": "SA", "v0": start, "ncv": 30, "tol": 1e-9}
            energies += list(eigsh(part, count + 2, return_eigenvectors=False, **settings))
    return np.sort(energies)[:count]


def states_of(spectrum, count):
    """The energies and the errors of the lowest states, with NaN for those that are not listed."""
    states = np.full((2, count), np.nan)
    found = np.repeat([spectrum.energies, spectrum.errors], spectrum.multiplicities, axis=1)
    states[:, : found.shape[1]] = found[:, :count]
    return states


def solve(name, hamiltonian, truth, seed, route="montecarlo", group=None, **settings):
    """With a group, the signal is kept in it."""
    started = time.perf_counter()
    result = qspec.compare(hamiltonian, levels=STATES, routes=[route], seed=seed, **settings)
    spectrum = result.spectra[route]
    states = states_of(spectrum, STATES)
    misses, errors = states[0] - truth[:STATES], np.hypot(states[1], 1e-9)
    seconds = time.perf_counter() - started
    cost = result.signals.get(route, spectrum).record["cost"]
    if group and result.signals:
        keep(group, f"{seed}-{name}", result.signals[route], truth)
    return Outcome(name, misses, errors, np.ptp(truth), spectrum.warnings, seconds, cost)


def summary(name, outcomes):
    misses, errors = np.abs([[o.misses, o.errors] for o in outcomes]).swapaxes(0, 1)
    return (
        f"{name:26} {len(outcomes):4} {sum(o.is_sharp for o in outcomes):6} "
        f"{np.isfinite(errors).sum():7} {np.sum(misses <= 2 * errors):7} "
        f"{np.nanmedian(errors) / np.nanmedian(misses):11.2g} "
        f"{sum(o.is_silently_wrong for o in outcomes):7} "
        f"{np.mean([o.seconds for o in outcomes]):8.1f}"
    )


def solve_seed(seed, names, sizes, route, bond):
    name, hamiltonian = problem(seed, names, sizes)
    group = f"{'frustrated' if name in FRUSTRATED else 'net'}-{route}{bond or ''}"
    with single_threaded():
        truth = remembered(lowest_energies, hamiltonian)
        return solve(name, hamiltonian, truth, seed, route, group, threads=1, bond=bond)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=120)
    parser.add_argument("--qubits", type=int, nargs="+", default=range(14, 21))
    parser.add_argument("--families", nargs="+", choices=FAMILIES | SIGNED | FRUSTRATED)
    parser.add_argument("--frustrated", action="store_true", help="those families, by circuits")
    parser.add_argument("--route", default="montecarlo", choices=["montecarlo", "quantum", "dmrg"])
    parser.add_argument("--bond", type=int, help="that of the circuits' trial states")
    arguments, outcomes = parser.parse_args(), []
    seeds = range(arguments.first, arguments.first + arguments.count)
    route = "quantum" if arguments.frustrated else arguments.route
    usual = FAMILIES if route == "montecarlo" else FAMILIES | SIGNED
    names = arguments.families or list(FRUSTRATED if arguments.frustrated else usual)
    each = partial(
        solve_seed, names=names, sizes=arguments.qubits, route=route, bond=arguments.bond
    )
    with ProcessPoolExecutor() as pool:
        for seed, last in zip(seeds, pool.map(each, seeds), strict=True):
            outcomes.append(last)
            print(f"{seed} {last.family}: {last.seconds:.0f} s", file=sys.stderr, flush=True)
            if last.warnings or not last.is_sharp:
                row = f"Seed {seed}, {last.family}: misses {last.misses}, errors {last.errors}."
                print(row, "Sharp." * last.is_sharp, *last.warnings, flush=True)
    print("family                     runs  sharp  states  within  error/miss  silent  seconds")
    for name in dict.fromkeys(outcome.family for outcome in outcomes):
        print(summary(name, [outcome for outcome in outcomes if outcome.family == name]))
    print(summary("All", outcomes))
    print(f"Median seconds: {np.median([outcome.seconds for outcome in outcomes]):.0f}")
    for key in ("circuits", "shots", "two_qubit_gates") if route == "quantum" else ():
        costs = [o.cost[key] + o.cost.get(f"pilot_{key}", 0) for o in outcomes]
        print(f"Median {key}: {np.median(costs):,.0f}, and at most {max(costs):,}")


if __name__ == "__main__":
    main()
