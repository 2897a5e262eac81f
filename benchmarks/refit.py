"""Judge the fit on the signals that the benchmarks have kept, without measuring them again.

python -m benchmarks.refit [GROUP ...]

The groups are the folders of benchmarks/kept. A level is compared with the eigenvalue in its place
if the run was a search, and otherwise with the nearest one.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import qspec
from benchmarks import kept, response_net
from qspec.core.blas import single_threaded
from qspec.core.lines import Lines, ResponseSignal
from qspec.spectral.lines import lines_of
from qspec.spectral.signal_fit import fit_signal


def refit_levels(path):
    """Rows of misses and of errors."""
    signal, truth, settings = kept.load(path)
    spectrum = qspec.estimate_spectrum(signal, **settings)
    energies, errors = spectrum.energies, np.hypot(spectrum.errors, 1e-12)
    if getattr(signal, "scope", None) and signal.scope.levels:
        counts = spectrum.multiplicities
        energies, errors = (np.repeat(row, counts)[: truth.size] for row in (energies, errors))
        misses, is_short = energies - truth[: energies.size], len(spectrum) < signal.scope.levels
    else:
        misses = energies - truth[np.abs(energies[:, None] - truth).argmin(axis=1)]
        misses[:1], is_short = energies[:1] - truth[0], not len(spectrum)
    if is_short or np.any(abs(misses) > 4 * errors):
        pulls = (misses / errors).round(1)
        print(f"  {path.stem}: {pulls}", *(text[:70] for text in spectrum.warnings), flush=True)
    return misses, errors


def refit_lines(path):
    signal, truth, _ = kept.load(path)
    if isinstance(signal, ResponseSignal):  # On a ring, the stars are the first momenta.
        stars = dict(zip(signal.stars, lines_of(signal, fit_signal(signal.signal)), strict=True))
        found = [stars.get(star, Lines.of(0, 0)) for star in range(len(truth))]
    else:
        found = qspec.estimate_response(signal).lines["quantum"]
    counts, widths = response_net.tally(found, truth)
    if response_net.has_misses(counts):
        print(f"  {path.stem}: {dict(counts)}", flush=True)
    return counts, widths


def refit(path):
    with single_threaded():
        return (refit_lines if path.parent.name.startswith("response") else refit_levels)(path)


def summary(results):
    misses, errors = np.abs(np.hstack(results))
    firsts = [errors[0] for _, errors in results if errors.size]
    return (
        f"{len(firsts)} have a level; {np.sum(misses <= 2 * errors)} of {misses.size} are within "
        f"two errors and {np.sum(misses > 5 * errors)} beyond five; the geometric mean error of "
        f"the lowest is {np.exp(np.mean(np.log(firsts))):.3g}."
    )


if __name__ == "__main__":
    groups = sys.argv[1:] or sorted(path.name for path in kept.FOLDER.iterdir() if path.is_dir())
    with ProcessPoolExecutor() as pool:
        for group in groups:
            started = time.perf_counter()
            results = list(pool.map(refit, sorted((kept.FOLDER / group).glob("*.pickle"))))
            text = (response_net.summary if group.startswith("response") else summary)(results)
            seconds = time.perf_counter() - started
            print(f"{group}, {len(results)} signals in {seconds:.0f} s: {text}", flush=True)
