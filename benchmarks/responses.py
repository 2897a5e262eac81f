"""Responses, against closed forms and the exact route, which the tests check by dense algebra.

python -m benchmarks.responses [chain] [ring] [square] [continuum] [coverage] [FILE DIPOLE]

With an FCIDUMP file and a .npy file of its three dipole matrices, it gives the oscillator strength
of the first bright level.
"""

import sys
import time

import numpy as np

import qspec
from qspec.models import heisenberg, ising, xxz


def timed(hamiltonian, probe, route, **settings):
    started = time.perf_counter()
    found = qspec.response(hamiltonian, probe, routes=[route], **{"seed": 1} | settings)
    print(f"  {route}: {time.perf_counter() - started:.0f} s", *found.warnings[route], flush=True)
    return found.lines[route]


def lowest(lines):
    """Rows of the gap, its error, the weight and its error, of the lowest line at each momentum."""
    tables = ([one.gaps, one.gap_errors, one.weights, one.weight_errors] for one in lines)
    return np.transpose([[row[0] if row.size else np.nan for row in table] for table in tables])


def report(found, gaps, weights):
    for name, values, errors, truth in (("gap", *found[:2], gaps), ("weight", *found[2:], weights)):
        pulls = np.abs(values - truth) / errors
        print(
            f"  {name}s: {np.isfinite(values).sum()} of {values.size}, errors up to "
            f"{np.nanmax(errors / truth):.2%}, "
            f"misses up to {np.nanmax(abs(values / truth - 1)):.2%}"
            f" and {np.nanmax(pulls):.1f} errors, {np.sum(pulls <= 2)} within two",
            flush=True,
        )


def chain():
    """The weight is the form factor of the infinite chain: Hamer, Oitmaa and Zheng, 2006."""
    g, k = 2, 2 * np.pi * np.arange(40) / 40
    half = np.sqrt(1 + g**2 - 2 * g * np.cos(k))
    for method in (None, "population"):
        print(f"The Ising ring of 40, by {method or 'default'}")
        found = lowest(timed(ising(40, g), "Z", "montecarlo", method=method))
        report(found, 2 * half, (1 - g**-2.0) ** 0.25 * g / half)
    print("The ring of 12")
    exact = lowest(timed(ising(12, g), "Z", "exact"))
    for route in ("quantum", "montecarlo"):
        report(lowest(timed(ising(12, g), "Z", route)), *exact[::2])


def compared(found, exact, share):
    """For each exact line with this share of its total, the nearest that was found, as `lowest`."""
    rows, truths = [], []
    for own, one in zip(found, exact, strict=True):
        for gap, weight in zip(one.gaps, one.weights, strict=True):
            if weight >= share * one.total:
                near = np.abs(own.gaps - gap).argmin() if len(own) else None
                table = np.array([own.gaps, own.gap_errors, own.weights, own.weight_errors])
                is_found = near is not None and abs(own.gaps[near] - gap) < 0.02 * gap
                rows.append(table[:, near] if is_found else [np.nan] * 4)
                truths.append([gap, weight])
    return np.transpose(rows), *np.transpose(truths)


def ghosts(found, exact):
    """The lines with 1% of their total that lie three errors from every exact line of 0.2%."""
    return sum(
        np.abs(one.gaps[one.weights > 0.002 * one.total] - gap).min(initial=np.inf) > 3 * error
        for own, one in zip(found, exact, strict=True)
        for gap, error, weight in zip(own.gaps, own.gap_errors, own.weights, strict=True)
        if weight > 0.01 * own.total
    )


def ring():
    print("The Heisenberg ring of 16: every line with 5% of its total")
    exact, found = (timed(heisenberg(16), "Z", route) for route in ("exact", "quantum"))
    report(*compared(found, exact, 0.05))
    print(f"  {ghosts(found, exact)} lines are off by three errors")


def square():
    print("The Heisenberg lattice of 8 × 8")
    lines = timed(heisenberg((8, 8)), "Z", "montecarlo")
    for one, row in zip(lines, lowest(lines).T, strict=True):
        if one.momentum[1] <= one.momentum[0] <= 4:
            print(
                f"  {one.momentum}: {row[0]:.4f} ± {row[1] / row[0]:.2%}, "
                f"{row[2]:.4f} of {one.total:.4f}"
            )
    errors = np.divide(*lowest(lines)[1::-1])
    print(
        f"  {np.isfinite(errors).sum()} momenta have a line, "
        f"with errors up to {np.nanmax(errors):.2%}"
    )


def continuum():
    """X makes two fermions. No line holds much weight, so few should be reported."""
    print("The Ising ring of 40, probed by X")
    lines = timed(ising(40, 2), "X", "montecarlo")
    held = sum(one.weights.sum() for one in lines) / sum(one.total for one in lines)
    print(f"  {sum(map(len, lines))} lines hold {held:.0%} of the weight")


def coverage():
    """The lowest line by Monte Carlo is compared with the lowest that holds 2% of the total."""
    cases = {
        "heisenberg 4x4": (heisenberg((4, 4)), "Z"),
        "heisenberg 14": (heisenberg(14), "Z"),
        "xxz 14, X": (xxz(14, 0.5), "X"),
        "critical ising 14": (ising(14, 1), "Z"),
        "ising 14 in a field": (ising(14, 1.2, h=0.3), "Z"),
        "ising 4x4, X": (ising((4, 4), 3), "X"),
    }
    for name, (hamiltonian, probe) in cases.items():
        print(name)
        exact = timed(hamiltonian, probe, "exact")
        found = timed(hamiltonian, probe, "quantum")
        report(*compared(found, exact, 0.05))
        print(f"  {ghosts(found, exact)} lines are off by three errors")
        kept = [index for index, one in enumerate(exact) if one.total]
        firsts = [(exact[i], np.argmax(exact[i].weights > 0.02 * exact[i].total)) for i in kept]
        truths = np.transpose([(one.gaps[first], one.weights[first]) for one, first in firsts])
        report(lowest(timed(hamiltonian, probe, "montecarlo"))[:, kept], *truths)


def oscillator_strength(path, dipoles):
    molecule = qspec.read_hamiltonian(path)
    for route in ("exact", "quantum"):
        axes = [timed(molecule, molecule.one_body(matrix), route)[0] for matrix in np.load(dipoles)]
        bright = [
            (one.gaps[i], one.weights[i], one.weight_errors[i])
            for one in axes
            for i in np.flatnonzero(one.weights > 1e-3)
        ]
        gap, weight, error = min(bright)
        print(f"  At {gap:.5f} Ha, f = {2 / 3 * gap * weight:.5f} ± {2 / 3 * gap * error:.5f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (chain, ring, square, continuum, coverage)}
    if sys.argv[1:] and sys.argv[1] not in parts:
        oscillator_strength(*sys.argv[1:])
    else:
        for name in sys.argv[1:] or parts:
            parts[name]()
