"""The kernels and the command beside their plain rivals, in one run. Run it on an idle machine."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import SuzukiTrotter
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from scipy.linalg import expm

import qspec

N, G, STEPS, POINTS = 7, 4, 100, 41
RING = qspec.models.ising(N, G)


def seconds(function, repeats=3):
    timings = []
    for _ in range(repeats):
        started = time.perf_counter()
        function()
        timings.append(time.perf_counter() - started)
    return min(timings)


def side_by_side(*functions, rounds=7):
    """The best time of each, taken in turns so that all meet the same load."""
    return np.min([[seconds(f, 1) for f in functions] for _ in range(rounds)], axis=0)


def numpy_paths(samples):
    """The paper's walk, with one random number and one look-up for each step.

    With Perron-Frobenius tables the weight is a ratio of φ before and after each step.
    """
    rng, signal = np.random.default_rng(0), []
    for time_ in 0.1 * np.arange(1, POINTS):
        block = expm(time_ / STEPS * (np.array([[1, G], [G, -1]]) - np.hypot(1, G) * np.eye(2)))
        phi = np.abs(np.linalg.eigh(block)[1][:, -1])
        chances = block[0, 1] * phi[::-1] / phi
        bits = rng.integers(2, size=(N, samples), dtype=np.uint8)
        balance = np.zeros(samples, np.int16)
        for _ in range(STEPS):
            for site in range(N):
                unlike = bits[site] ^ bits[(site + 1) % N]
                flips = (rng.random(samples) < chances.take(unlike)).view(np.uint8)
                bits[site] ^= flips
                balance += flips.view(np.int8) * (1 - 2 * unlike.view(np.int8))
        signal.append(np.mean((phi[0] / phi[1]) ** balance))
    return signal


def paths(samples, threads):
    formula = qspec.Trotter(1, STEPS, grouping="sites")
    return qspec.imaginary_time_signal(
        RING,
        "optimal",
        dt=0.1,
        points=POINTS,
        samples=samples,
        trotter=formula,
        threads=threads,
        seed=1,
    )


def monte_carlo():
    with ProcessPoolExecutor(2) as pool:
        rival, one, two, apart = side_by_side(
            lambda: numpy_paths(20_000),
            lambda: paths(200_000, 1),
            lambda: paths(200_000, 2),
            lambda: list(pool.map(paths, [100_000] * 2, [1] * 2)),
        ) / [20_000, 200_000, 200_000, 200_000]
    each = 1e9 / ((POINTS - 1) * STEPS * N)
    print(f"paths: {one * each:.2f} ns a propagator, {rival / one:.1f} times faster than NumPy.")
    print(f"paths: two threads are {one / two:.2f} times faster than one.")
    print(f"Two separate processes, which show what the machine allows: {one / apart:.2f}.")
    print(f"The paper's signal takes {seconds(lambda: paths(4200, None)):.2f} s.")
    for samples in (100_000, 1_000_000):
        tracemalloc.start()
        paths(samples, 1)
        print(
            f"Peak memory for {samples:,} paths: {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB"
        )
        tracemalloc.stop()
    ring, settings = qspec.models.ising(100, 4), {"dt": 0.1, "points": 21, "samples": 150_000}
    run = partial(qspec.imaginary_time_signal, ring, "optimal", seed=1, **settings)
    one, two = side_by_side(partial(run, threads=1), partial(run, threads=2))
    print(f"population: two threads are {one / two:.2f} times faster than one.")


def controlled_test(hamiltonian, preparation, time_, steps, part="re"):
    """The textbook Hadamard test."""
    n = hamiltonian.num_qubits
    circuit = QuantumCircuit(n + 1, 1)
    circuit.compose(preparation, range(n), inplace=True)
    circuit.h(n)
    if steps:
        gate = PauliEvolutionGate(hamiltonian, time_, synthesis=SuzukiTrotter(2, steps))
        circuit.append(gate.control(), [n, *range(n)])
    if part == "im":
        circuit.sdg(n)
    circuit.h(n)
    circuit.measure(n, 0)
    return circuit


def circuits():
    def plain():
        preparation = qspec.states.optimal(N).circuit()
        tests = [
            controlled_test(RING, preparation, 0.1 * k, 4 * k, part)
            for k in range(POINTS)
            for part in ("re", "im")
        ]
        return (
            SamplerV2()
            .run(transpile(tests, AerSimulator(), optimization_level=0), shots=4200)
            .result()
        )

    formula = qspec.Trotter(2, step_size=0.025)
    ours = seconds(
        lambda: qspec.real_time_signal(RING, "optimal", dt=0.1, points=POINTS, trotter=formula)
    )
    print(f"Real time: {ours:.2f} s, {seconds(plain, 1) / ours:.0f} times faster than 82 circuits.")


def commands():
    def run(*words):
        subprocess.run([sys.executable, "-m", "qspec", *words], check=True, capture_output=True)

    def main_job():
        with tempfile.TemporaryDirectory() as folder:
            run("compare", "ising:n=7,g=4", "--state", "optimal", "--out", folder)

    timings = sorted(seconds(main_job, 1) for _ in range(7))
    print(f"The main job: median {timings[3]:.1f} s, longest {timings[-1]:.1f} s.")
    print(f"--help: {seconds(lambda: run('--help')):.2f} s.")


def reading():
    forms = {
        "dense": lambda rows: "\n".join(f"{c:+} * {label}" for c, label, _ in rows),
        "OpenFermion": lambda rows: " +\n".join(f"({c}+0j) [{sparse}]" for c, _, sparse in rows),
        "CSV": lambda rows: "pauli,coeff\n" + "\n".join(f"{label},{c}" for c, label, _ in rows),
        "JSON": lambda rows: (
            "[" + ",".join(f'{{"label":"{label}","coeff":{c}}}' for c, label, _ in rows) + "]"
        ),
    }
    rng = np.random.default_rng(0)
    letters = (
        rng.choice(list("IXYZ"), (10**6, 30), p=[0.79, 0.07, 0.07, 0.07])
        .view("U30")
        .ravel()
        .tolist()
    )
    rows = [
        (c, label, " ".join(f"{p}{q}" for q, p in enumerate(label) if p != "I"))
        for c, label in zip(rng.normal(size=10**6).tolist(), letters, strict=True)
    ]
    script = (
        "import qspec, sys, time; read = qspec.read_hamiltonian; start = time.time(); "
        "read(sys.argv[1]); peak = open('/proc/self/status').read().split('VmHWM:')[1].split()[0]; "
        "print(f'{time.time() - start:.1f} s, {int(peak) // 1024} MB')"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, form in forms.items():
            for count in (250_000, 10**6):
                (path := Path(folder, "terms")).write_text(form(rows[:count]))
                cost = subprocess.check_output([sys.executable, "-c", script, path], text=True)
                print(f"Reading {count:,} terms, {name}: {cost.strip()}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (monte_carlo, circuits, commands, reading)}
    for name in sys.argv[1:] or parts:
        parts[name]()
