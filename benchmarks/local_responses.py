"""Default local responses, rehearsed as they would be sent.

python -m benchmarks.local_responses [PROBLEM ...] [--devices NAME ...] [--seeds N] [--coherent N]

The circuits are compiled once for each problem and device. Under the calibrated noise they are
simulated once, and a seed draws the shots. With coherent errors, a seed also draws those and the
twirls. The problem `aer` sets the rehearsal beside Aer on 14 qubits.
"""

import argparse
import time

import numpy as np

import qspec
from qspec.circuits.timing import Protection
from qspec.core import checks
from qspec.core.blas import single_threaded
from qspec.core.grid import Grid
from qspec.models import ising
from qspec.quantum.devices.compiling import Device
from qspec.quantum.devices.fakes import fake_device
from qspec.quantum.hardware.parts import parts_of
from qspec.quantum.simulators.device_noise import DeviceNoise
from qspec.quantum.simulators.pauli_network import PauliNetwork
from qspec.quantum.turns.compiling import on_device
from qspec.quantum.turns.rehearsal import rehearse_circuits
from qspec.quantum.turns.tallies import signal_of
from qspec.study.questions import response_question
from tests.quantum.noisy_aer import spins_by_aer

PROBLEMS = {
    "ring": (lambda: ising(48, 2), None),
    "tilted": (lambda: ising(48, 2, h=0.3), "montecarlo"),
    "heavy-hex": (lambda: ising((1, 2), 2, lattice="heavy-hex", boundary="open"), "exact"),
}


def lowest(lines):
    """The lowest gap at each momentum, and its error."""
    return np.transpose(
        [(one.gaps[0], one.gap_errors[0]) if len(one) else (np.nan,) * 2 for one in lines]
    )


def truth_of(hamiltonian, route, threads):
    if route is None:
        gaps = 2 * np.sqrt(5 - 4 * np.cos(2 * np.pi * np.arange(48) / 48))
        return np.array([gaps, 0 * gaps])
    found = qspec.response(hamiltonian, "Z", routes=[route], seed=1, threads=threads)
    truth = lowest(found.lines[route])
    print(f"By {route}: {truth[0, :25].round(3)}, to {np.nanmax(truth[1] / truth[0]):.1%}")
    return truth


def report(title, found, truth):
    gaps, errors = np.swapaxes(found, 0, 1)
    misses, pulls = (
        np.abs(gaps / truth[0] - 1),
        np.abs(gaps - truth[0]) / np.hypot(errors, truth[1]),
    )
    print(
        f"  {title}: {np.isnan(gaps).sum()} gaps are missing; the worst of each run is off by "
        f"{np.round(100 * np.nanmax(misses, axis=1), 1)}%; median miss {np.nanmedian(misses):.1%} "
        f"and error {np.nanmedian(errors / gaps):.1%}; {np.mean(pulls <= 2):.0%} within two errors",
        flush=True,
    )


def against_aer(trajectories=150):
    """Two coarse circuits on a chain of 14, with one twirl, against Aer's state vectors."""
    backend = fake_device("fake_marrakesh")
    device, chain = Device(backend, Protection(is_paired=True)), ising(14, 2, boundary="open")
    experiment, work = on_device(response_question(chain, "Z7", None), device, Grid(), None, None)
    for index in (2 * experiment.times.size - 1, experiment.times.size + 2):
        timed = work.timed[index]
        angles = timed.template.angles(1, checks.stream(1))[:1, 0]
        ours = PauliNetwork(DeviceNoise(backend), 36).moments(timed, angles)[0][0]
        sent = timed.circuit().assign_parameters(angles[0])
        spins = spins_by_aer(sent, backend, "statevector", trajectories)
        clean = spins_by_aer(sent, None, "statevector", 1)[:, 0]
        errors = spins.std(axis=1) / trajectories**0.5
        pulls = (ours - spins.mean(axis=1)) / errors
        print(
            f"Spins up to {np.abs(ours).max():.2f}, which noise moves by up to "
            f"{np.abs(ours - clean).max():.2f}, differ by "
            f"{np.abs(pulls * errors).max():.4f}; χ² is {pulls @ pulls:.0f} for 14",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=[*PROBLEMS, "aer"])
    parser.add_argument("--devices", nargs="+", default=["fake_kingston", "fake_marrakesh"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--coherent", type=int, default=10, help="seeds with coherent errors")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    for name in arguments.problems:
        if name == "aer":
            against_aer()
            continue
        build, route = PROBLEMS[name]
        truth = truth_of(build(), route, arguments.threads)
        for index, backend in enumerate(arguments.devices):
            print(f"{name}, {backend}: ", end="")
            on_one_device(build(), backend, arguments.first + 1000 * index, truth, arguments)


def on_one_device(hamiltonian, backend, first, truth, arguments):
    device, started = Device(fake_device(backend), Protection(is_paired=True)), time.perf_counter()
    experiment, work = on_device(
        response_question(hamiltonian, "Z", None), device, Grid(), None, None
    )
    points, bonds = experiment.times.size, experiment.circuits.bonds
    print(
        f"{sum(part.seconds for part in parts_of(work, points, device)):.0f} QPU s, depth "
        f"{work.record['two_qubit_depth']}, compiled in {time.perf_counter() - started:.0f} s",
        *work.warnings,
    )
    for is_coherent, count in ((False, arguments.seeds), (True, arguments.coherent)):
        found = []
        for seed in range(first, first + count):
            if is_coherent or not found:
                started = time.perf_counter()
                means = rehearse_circuits(
                    work.timed, points, bonds, device, seed, is_coherent, arguments.threads
                )
                seconds = time.perf_counter() - started
            tallies = means.tallies(range(len(work.timed)), work.shots, checks.stream(seed))
            tallies = tallies.reshape(-1, points, *tallies.shape[1:])
            signal = signal_of(experiment.blank(), experiment.placing.window, tallies)
            found.append(lowest(qspec.estimate_response(signal).lines["quantum"]))
        if found:
            report(f"{'coherent' if is_coherent else 'calibrated'}, {seconds:.0f} s", found, truth)


if __name__ == "__main__":
    with single_threaded():
        main()
