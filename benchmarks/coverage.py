"""Do the error bars hold? From H to levels, with default settings but for the amount of data.

python -m benchmarks.coverage [ROUTE ...] [--runs N]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

import qspec
from benchmarks.problems import TUNED, UNSEEN

BASE = 4200


@dataclass(frozen=True)
class Score:
    """Pairs are for the two lowest levels of the state.

    Attributes:
        reported: The runs that report the level.
        within: The share of those in which the truth is within two errors.
        bar_over_miss: The median error over the rms miss.
        ghosts: The runs with any level more than five errors from every eigenvalue.
    """

    reported: np.ndarray
    within: np.ndarray
    bar_over_miss: np.ndarray
    ghosts: int


def scored(spectra, truth, eigenvalues):
    """Compare spectra with the ground level, the candidates for the next, and all eigenvalues."""
    misses, errors = np.full((2, 2, len(spectra)), np.nan)
    ghosts = 0
    for run, spectrum in enumerate(spectra):
        for level, candidates in enumerate([truth[:1], truth[1:]][: len(spectrum)]):
            misses[level, run] = np.abs(spectrum.energies[level] - candidates).min()
            errors[level, run] = spectrum.errors[level]
        distances = np.abs(spectrum.energies[:, None] - eigenvalues).min(axis=1)
        ghosts += bool(np.any(distances > 5 * spectrum.errors))
    misses, errors = np.ma.masked_invalid(misses), np.ma.masked_invalid(errors)
    within = (np.abs(misses) <= 2 * errors).mean(axis=1)
    ratio = np.ma.median(errors, axis=1) / np.sqrt((misses**2).mean(axis=1))
    return Score(misses.count(axis=1), within.filled(np.nan), ratio.filled(np.nan), ghosts)


def score(problem, route, factor, runs):
    """Run one problem with `factor` times 4,200 shots or samples."""
    hamiltonian, state = problem
    if route == "quantum":
        measure, amount = qspec.real_time_signal, {"shots": BASE * factor}
    else:
        method = "paths" if route == "paths" else "population"
        measure, amount = qspec.imaginary_time_signal, {"samples": BASE * factor, "method": method}
    signals = (
        measure(*problem, **amount, seed=10**6 * factor + run, threads=1) for run in range(runs)
    )
    exact = qspec.exact_spectrum(hamiltonian, state)
    # No method sees every faint level. The next level is the first with 1% of the weight, or
    # any fainter one below it.
    last = 1 + np.argmax(exact.weights[1:] >= min(0.01, exact.weights[1:].max()))
    truth = exact.energies[: last + 1][exact.weights[: last + 1] > 1e-6]
    spectra = [qspec.estimate_spectrum(signal) for signal in signals]
    return scored(spectra, truth, np.linalg.eigvalsh(hamiltonian.to_matrix()))


def row(name, result):
    cells = (
        f"{count:4} {within:5.2f} {ratio:5.2f}"
        for count, within, ratio in zip(
            result.reported, result.within, result.bar_over_miss, strict=True
        )
    )
    return f"{name:40} {' | '.join(cells)} | {result.ghosts}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("routes", nargs="*", default=["quantum", "montecarlo"], help="or paths")
    parser.add_argument("--runs", type=int, default=20)
    arguments = parser.parse_args()
    print("For E0, then E1: runs that report it, share within two errors, bar / miss. Then ghosts.")
    with ProcessPoolExecutor() as pool:
        for route in arguments.routes:
            for title, problems in (("tuned on", TUNED), ("unseen", UNSEEN)):
                jobs = {
                    f"{name}, ×{factor}": pool.submit(score, problem, route, factor, arguments.runs)
                    for name, problem in problems.items()
                    for factor in (1, 10, 100)
                }
                print(f"\n{route}, {title}")
                for name, job in jobs.items():
                    print(row(name, job.result()), flush=True)
                scores = [job.result() for job in jobs.values()]
                reported = np.sum([s.reported for s in scores], axis=0)
                within = np.nansum([s.reported * s.within for s in scores], axis=0) / reported
                ratio = np.nanmedian([s.bar_over_miss for s in scores], axis=0)
                print(row("All", Score(reported, within, ratio, sum(s.ghosts for s in scores))))


if __name__ == "__main__":
    main()
