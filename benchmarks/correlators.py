"""The fit of sampled correlator matrices in imaginary time, beside its Cramér-Rao bound.

python -m benchmarks.correlators [--first SEED] [--count N]

Each has 2 to 4 trial states, 1 to 6 more levels than that, and 25 to 1,000 samples. Half are
periodic, and the fit is told the period. The noise is correlated between times and between entries,
and falls more slowly than the signal, as that of a Monte Carlo does.
"""

import argparse
import time
from dataclasses import dataclass

import numpy as np

import qspec
from benchmarks.kept import keep
from qspec.core.blas import single_threaded


@dataclass(frozen=True)
class Correlator:
    """The noise of the entries a ≤ b at all times is `root` times independent unit noise."""

    signal: qspec.MatrixSignal
    period: float | None
    energies: np.ndarray
    overlaps: np.ndarray
    root: np.ndarray


def exact(times, period, energies, overlaps):
    curves = np.exp(-np.outer(times, energies))
    if period:
        curves += np.exp(-np.outer(period - times, energies))
    return (curves[:, None] * overlaps) @ overlaps.T


def correlator(seed):
    rng = np.random.default_rng(seed)
    size, count = rng.integers(2, 5), round(25 * 40 ** rng.random())
    energies = np.cumsum(rng.uniform(0.2, 0.5, size + rng.integers(1, 7)))
    overlaps = 0.5 * rng.normal(size=(size, energies.size)) + np.eye(size, energies.size)
    period = 2.0 * rng.integers(12, 20) if seed % 2 else None
    times = np.arange(period // 2 + 1 if period else rng.integers(12, 21))
    values, (a, b) = exact(times, period, energies, overlaps), np.triu_indices(size)
    diagonal = np.diagonal(values, axis1=1, axis2=2)
    growth = np.exp(rng.uniform(0, 0.7) * energies[0] * times)[:, None]
    sigma = 10 ** rng.uniform(-2.3, -1.3) * growth * np.sqrt(diagonal[:, a] * diagonal[:, b])
    in_time = rng.uniform(0.3, 0.95) ** np.abs(np.subtract.outer(times, times))
    share = rng.uniform(0, 0.8)
    correlation = np.kron(in_time, share + (1 - share) * np.eye(a.size))
    root = sigma.reshape(-1, 1) * np.linalg.cholesky(correlation)
    noise = np.zeros((count, *values.shape))
    draws = (rng.normal(size=(count, len(root))) @ root.T).reshape(count, *sigma.shape)
    noise[..., a, b] = noise[..., b, a] = draws
    signal = qspec.MatrixSignal.from_samples("imaginary", times, values + noise)
    return Correlator(signal, period, energies, overlaps, root / np.sqrt(count))


def bound(problem):
    """On the lowest level, if the number of levels and the true covariance are known."""
    count, (a, b) = problem.energies.size, np.triu_indices(len(problem.overlaps))
    start = np.append(problem.energies, problem.overlaps)

    def entries(x):
        overlaps = x[count:].reshape(-1, count)
        return exact(problem.signal.times, problem.period, x[:count], overlaps)[:, a, b].ravel()

    slopes = np.transpose([entries(start + 1e-30j * step).imag for step in np.eye(start.size)])
    whitened = np.linalg.solve(problem.root, slopes * 1e30)
    rest = whitened[:, 0] - whitened[:, 1:] @ np.linalg.lstsq(whitened[:, 1:], whitened[:, 0])[0]
    return 1 / np.linalg.norm(rest)


def outcome(seed, is_kept=False):
    """The misses of the two lowest levels in errors, NaN if withheld; and the first in bounds."""
    problem, pulls = correlator(seed), np.full(3, np.nan)
    with single_threaded():
        spectrum = qspec.estimate_spectrum(problem.signal, period=problem.period)
    if is_kept:
        keep("correlators", seed, problem.signal, problem.energies, period=problem.period)
    misses = spectrum.energies[:2] - problem.energies[: min(len(spectrum), 2)]
    pulls[: misses.size] = misses / spectrum.errors[:2]
    pulls[2] = misses[0] / bound(problem) if misses.size else np.nan
    return pulls


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=200)
    arguments, started = parser.parse_args(), time.perf_counter()
    seeds = range(arguments.first, arguments.first + arguments.count)
    pulls = np.array([outcome(seed, True) for seed in seeds])
    for seed, row in zip(seeds, pulls, strict=True):
        if not np.all(np.abs(row) < 3):
            print(f"Seed {seed}: {row.round(1)}")
    for name, column in zip(("E0", "E1"), pulls.T, strict=False):
        print(
            f"{name}: {np.isfinite(column).sum()} reported, {np.sum(np.abs(column) <= 2)} within "
            f"two errors, rms miss {np.sqrt(np.nanmean(column**2)):.2f} errors"
        )
    print(f"The rms miss of E0 is {np.sqrt(np.nanmean(pulls[:, 2] ** 2)):.2f} Cramér-Rao bounds.")
    print(f"{(time.perf_counter() - started) / len(seeds):.1f} s for each.")


if __name__ == "__main__":
    main()
