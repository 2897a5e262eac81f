"""Default searches for two levels, rehearsed as they would be sent.

python -m benchmarks.devices [PROBLEM ...] [--devices NAME ...] [--seeds N] [--variants NAME ...]
python -m benchmarks.devices --check FIRST [--count N] [--devices NAME ...]

The circuits are compiled once for each problem and device. A seed draws the twirls, the shots and
any coherent errors. With --check, random problems of 3 to 10 qubits go through `submit`, to see
whether those that pass its check give levels.
"""

import argparse
import sys
import tempfile
from dataclasses import replace

import numpy as np

import qspec
from benchmarks.families import FAMILIES, random_problem
from benchmarks.kept import keep
from qspec.circuits.timing import Protection
from qspec.core import checks
from qspec.core.blas import single_threaded
from qspec.core.grid import Grid
from qspec.core.target import Target
from qspec.models import heisenberg, ising
from qspec.problem.search import as_search
from qspec.quantum.devices.compiling import Device, compile_experiment
from qspec.quantum.devices.design import design_for_device
from qspec.quantum.devices.fakes import fake_device
from qspec.quantum.hardware.parts import parts_of
from qspec.quantum.hardware.submission import Access, send
from qspec.quantum.simulators.rehearsal import RehearsalEngine
from qspec.study.hardware import forecast_of, request_for
from tests.reference import DATA

PROBLEMS = {
    "h2": lambda: qspec.read_hamiltonian(DATA / "molecules/H2.fcidump"),
    "h2-pauli": lambda: qspec.read_hamiltonian(DATA / "hamiltonians/openfermion_save_H2.data"),
    "heisenberg-6": lambda: heisenberg(6, boundary="open"),
    "ising-8": lambda: ising(8, 2, boundary="open"),
    "ising-12": lambda: ising(12, 2, boundary="open"),
}
VARIANTS = {
    "plain": (False, Protection()),
    "coherent": (True, Protection()),
    "untwirled": (True, Protection(twirling=False)),
    "no-echoes": (True, Protection(decoupling=False)),
}


def problem(name):
    """One of the above, or for a number the random problem of that seed."""
    if name in PROBLEMS:
        return PROBLEMS[name]()
    return random_problem(int(name), FAMILIES, [3, 4, 5])[1]


def misses_of(hamiltonian, backend, variant, seeds):
    """Print one row. Returns the misses in errors."""
    has_coherent, protection = VARIANTS[variant]
    device, search = Device(backend, protection), as_search(hamiltonian, None, 2, None)
    experiment = design_for_device(search, device, Grid(), None, None)
    work = compile_experiment(experiment, device)
    if work.loss:
        print(f"refused. {work.loss}", flush=True)
        return np.zeros(0)
    exact = qspec.compare(hamiltonian, levels=2, routes=["exact"]).spectra["exact"]
    truth = exact.energies
    rows = np.full((len(seeds), 3, 2), np.nan)
    for row, seed in zip(rows, seeds, strict=True):
        engine = RehearsalEngine(device, checks.thread_count(None), seed if has_coherent else None)
        counts = engine.counts(experiment, work, checks.stream(seed))
        signal = experiment.signal(counts)
        states = np.repeat(exact.energies, exact.multiplicities)
        keep("devices", f"{search.fingerprint[:8]}-{variant}-{seed}", signal, states)
        found, raw = map(qspec.estimate_spectrum, (signal, replace(signal, amplified=None)))
        row[:2, : len(found)] = found.energies - truth[: len(found)], found.errors
        row[2, : len(raw)] = raw.energies - truth[: len(raw)]
    misses, errors, unmitigated = (
        " ".join(f"{value:.2g}" for value in rms) for rms in np.sqrt(np.mean(rows**2, axis=0))
    )
    pulls = np.abs(rows[:, 0] / rows[:, 1]).ravel()
    seconds = sum(part.seconds for part in parts_of(work, experiment.times.size, device))
    print(
        f"rms misses {misses}; errors {errors}; unextrapolated {unmitigated}; within two errors "
        f"{np.sum(pulls <= 2)} of {pulls.size}; {seconds:.0f} QPU s; depth "
        f"{work.record['two_qubit_depth']}",
        flush=True,
    )
    return pulls


def checked_run(seed, backend):
    """Whether it passed the check, and the misses of its levels in errors."""
    name, hamiltonian = random_problem(seed, FAMILIES, range(3, 11))
    title, quotes = f"{seed} {name} {hamiltonian.num_qubits}", []
    question, request = (
        as_search(hamiltonian, None, 2, None),
        request_for(backend, Grid(), Target(), None, (True, True, False)),
    )

    def approve(quote):
        quotes.append(quote.facts["Expected errors"])
        if quotes[0] == "no level":
            raise qspec.NotApplicableError(" ".join(quote.warnings))

    with tempfile.TemporaryDirectory() as folder, single_threaded():
        try:
            device = Device(fake_device(backend))  # A real device makes this first check itself.
            design_for_device(question, device, Grid(), None, None, is_strict=True)
            send(
                question,
                request,
                Access(backend, None, None, seed, seed % 4 > 1, forecast_of, approve),
                folder,
            )
        except qspec.NotApplicableError as refusal:
            print(f"{title}: refused. {refusal}"[:150], flush=True)
            return None
        found = qspec.estimate_spectrum(qspec.fetch(folder))
    truth = qspec.compare(hamiltonian, levels=2, routes=["exact"]).spectra["exact"].energies
    pulls = np.abs(found.energies[: len(truth)] - truth[: len(found)]) / found.errors[: len(truth)]
    print(
        f"{title}: expected {quotes[0]}; got {found.errors.round(3)}, off by {pulls.round(1)}",
        flush=True,
    )
    return pulls


def check(first, count, devices):
    runs = [checked_run(seed, devices[seed % len(devices)]) for seed in range(first, first + count)]
    passed = [pulls for pulls in runs if pulls is not None]
    pulls = np.hstack(passed)
    print(
        f"{len(passed)} of {count} passed, and {sum(not len(one) for one in passed)} of those "
        f"gave no level. {np.sum(pulls <= 2)} of {pulls.size} levels are within two errors."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS), help="or seeds")
    parser.add_argument("--devices", nargs="+", default=["fake_kingston", "fake_marrakesh"])
    parser.add_argument("--variants", nargs="+", default=["plain", "coherent"], choices=VARIANTS)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--check", type=int, metavar="FIRST", help="the first seed")
    parser.add_argument("--count", type=int, default=60)
    arguments = parser.parse_args()
    if arguments.check is not None:
        check(arguments.check, arguments.count, arguments.devices)
        sys.exit()
    for variant in arguments.variants:
        pulls = []
        for name in arguments.problems:
            for index, backend in enumerate(arguments.devices):
                print(f"{name}, {backend}, {variant}: ", end="")
                seeds = 1000 * index + np.arange(arguments.seeds)
                pulls += list(
                    misses_of(problem(name), fake_device(backend), variant, seeds.tolist())
                )
        print(f"{variant}: {np.sum(np.array(pulls) <= 2)} of {len(pulls)} within two errors")
