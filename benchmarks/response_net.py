"""Do the lines of a response hold the weight that they claim? Random problems, by dense algebra.

python -m benchmarks.response_net [ROUTE ...] [--first SEED] [--count N] [--seconds S]

The routes are exact, quantum, montecarlo and mps, which is the local response. The problems have
6 to 10 qubits, with bands, doublets and fields. Each runs on one core.
"""

import argparse
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest import mock

import numpy as np
from qiskit.quantum_info import SparsePauliOp

import qspec
from benchmarks.kept import keep
from benchmarks.net import _chain, _exchange, _ising
from qspec.core.blas import single_threaded
from qspec.models import heisenberg, ising, xxz, xy
from qspec.study import responses
from tests.reference import on_sites, response_lines, wave

ROUTES = ("exact", "quantum", "montecarlo", "mps")


def magnon(rng, n):
    return ising(n, rng.uniform(1.2, 3)), "Z"


def two_magnons(rng, n):
    return ising(n, rng.uniform(0.8, 3)), "X"


def doublet(rng, n):
    return ising(n, rng.uniform(0.15, 0.6)), "Z"


def tilted(rng, n):
    return ising(n, rng.uniform(0.7, 2), h=rng.uniform(0.1, 0.6)), "Z"


def spinons(rng, n):
    return xxz(n, rng.uniform(-0.5, 1)), "Z"


def neel_doublet(rng, n):
    return xxz(n, rng.uniform(2, 6)), "Z"


def magnetised(rng, n):
    return heisenberg(n, h=rng.uniform(1, 3)), "Z"


def anisotropic(rng, n):
    return xy(n, gamma=rng.uniform(0.3, 0.9), h=rng.uniform(0.5, 2)), "Z"


def dimers(rng, n):
    sizes = np.where(np.arange(n - 1) % 2, rng.uniform(0.1, 0.5), rng.uniform(0.9, 1.1, n - 1))
    return SparsePauliOp.from_sparse_list(_exchange(_chain(n), sizes, sizes), n), int(n // 3)


def disordered(rng, n):
    couplings = {bond: -rng.uniform(0.5, 1.5) for bond in _chain(n)}
    return SparsePauliOp.from_sparse_list(_ising(couplings, rng.uniform(1, 2.5, n)), n), int(n // 2)


FAMILIES = (magnon, two_magnons, doublet, tilted, spinons, neel_doublet, magnetised)
FAMILIES += (anisotropic, dimers, disordered)


def problem(seed):
    """A name, H, a probe, and for each momentum the true rows of gaps and weights."""
    family, rng = FAMILIES[seed % len(FAMILIES)], np.random.default_rng(seed)
    n = int(rng.choice([6, 8, 10]))
    hamiltonian, probe = family(rng, n)
    if isinstance(probe, str):
        matrices = [wave(n, probe, m) for m in range(n // 2 + 1)]
    else:
        probe = on_sites(n, "Z", probe)
        matrices = [probe.to_matrix()]
    truth = [response_lines(hamiltonian, matrix) for matrix in matrices]
    return f"{seed}-{family.__name__}-{n}", hamiltonian, probe, truth


def judged(lines, truth):
    """Counts for the lines of one momentum; and the width over the gap, if one holds 95%."""
    (gaps, weights), counts, widths = truth.T, Counter(), []
    total, reaches = weights.sum(), 2 * lines.widths + 3 * lines.gap_errors + 1e-6
    is_near = np.abs(gaps - lines.gaps[:, None]) <= reaches[:, None]
    # Under noise a line has no weight, and claims a quarter of the total.
    claimed = np.nan_to_num(lines.weights, nan=total / 4)
    is_counted = claimed > 1e-6 * total
    counts["lines"] = int(is_counted.sum())
    counts["lines that hold"] = int(np.sum((is_near @ weights >= 0.7 * claimed)[is_counted]))
    for strong in np.flatnonzero(weights >= 0.8 * total):
        counts["strong lines"] += 1
        counts["strong lines found"] += int(is_near[:, strong].any())
        if weights[strong] >= 0.95 * total and is_near[:, strong].any():
            own = np.argmax(is_near[:, strong] * claimed)
            widths.append(lines.widths[own] / gaps[strong])
    if np.isfinite(lines.total):
        counts["totals"] = 1
        counts["totals right"] = int(abs(lines.total - total) <= 3 * lines.total_error + 1e-7)
    return counts, widths


def tally(found, truth):
    """The sum of `judged` over the momenta."""
    each = [judged(lines, own) for lines, own in zip(found, truth, strict=False)]
    return sum((counts for counts, _ in each), Counter()), [w for _, own in each for w in own]


def has_misses(counts):
    pairs = ("lines", "lines that hold"), ("strong lines", "strong lines found")
    return any(counts[a] != counts[b] for a, b in (*pairs, ("totals", "totals right")))


def summary(results):
    counts = sum((counts for counts, _ in results), Counter())
    widths = [width for _, own in results for width in own] or [np.nan]
    return (
        f"{counts['lines that hold']} of {counts['lines']} lines hold their weight; "
        f"{counts['strong lines found']} of {counts['strong lines']} strong lines are reported; "
        f"{counts['totals right']} of {counts['totals']} totals are within three errors; "
        f"the median width of a lone line is {np.median(widths):.2g} of its gap."
    )


def solve(route, seconds, seed):
    settings = {"routes": ["quantum"], "backend": "mps"} if route == "mps" else {"routes": [route]}
    settings |= {"seed": seed, "threads": 1, "max_time": seconds if route == "montecarlo" else None}
    with (
        single_threaded(),
        mock.patch.object(responses, "lines_of", wraps=responses.lines_of) as fit,
    ):
        name, hamiltonian, probe, truth = problem(seed)
        started = time.perf_counter()
        try:
            found = qspec.response(hamiltonian, probe, **settings)
        except qspec.NotApplicableError as refusal:
            print(f"{name}: {refusal}", flush=True)
            return Counter(), []
    if route == "mps":
        keep("response-mps", name, found.signals["quantum"], truth)
    elif fit.called:
        keep(f"response-{route}", name, fit.call_args.args[0], truth)
    counts, widths = tally(*found.lines.values(), truth)
    if has_misses(counts):
        print(f"{name}, {time.perf_counter() - started:.0f} s: {dict(counts)}", flush=True)
    return counts, widths


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("routes", nargs="*", default=ROUTES)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--seconds", type=float, help="the most for Monte Carlo")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor() as pool:
        for route in arguments.routes:
            results = list(pool.map(partial(solve, route, arguments.seconds), seeds))
            print(f"{route}: {summary(results)}", flush=True)


if __name__ == "__main__":
    main()
