"""The user's own evolution, and counts from circuits that ran elsewhere."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Parameter
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from qiskit.transpiler import CouplingMap
from qiskit_aer.primitives import SamplerV2

import qspec
from qspec.core.grid import Grid
from qspec.core.target import Target
from qspec.problem.search import as_search
from qspec.quantum.design import design_experiment
from qspec.quantum.simulators.noiseless import NoiselessEngine
from qspec.quantum.simulators.vectors import AerGates, StepMatrix
from tests.quantum.test_lowest import eigenvalues, search
from tests.reference import ROOT, assert_states, bias, operator

H = operator(IZZ=-1, ZZI=-0.7, IIX=-1.5, IXI=-1, XII=-2, III=0.9)
SCRIPT = """
import json, pathlib, sys
from qiskit import qasm3
from qiskit_aer import AerSimulator
paths = sorted(pathlib.Path(sys.argv[1]).glob("*.qasm"))
result = AerSimulator().run([qasm3.load(p) for p in paths], shots=500, seed_simulator=1).result()
print(json.dumps({path.stem: result.get_counts(i) for i, path in enumerate(paths)}))
"""


def step(time, constant=0.9, field=2):
    circuit = QuantumCircuit(3, global_phase=-constant * time)
    for half in range(2):
        for qubit, size in enumerate([1.5, 1, field]):
            circuit.rx(-size * time, qubit)
        if not half:
            circuit.rzz(-2 * time, 0, 1)
            circuit.rzz(-1.4 * time, 1, 2)
    return circuit


STEPS = {
    "Suzuki": SuzukiTrotter(2),
    "Lie": LieTrotter(reps=2),
    "circuit": step(Parameter("t")),
    "without the constant": qspec.Trotter(2, step=step(Parameter("t"), 0)),
    "fixed": qspec.Trotter(step=step(0.01), step_size=0.01),
}


@pytest.mark.parametrize("name", STEPS)
def test_your_own_step_gives_the_levels(name):
    assert_states(search(H, 2, trotter=STEPS[name]), eigenvalues(H), 0.02, levels=2)


def test_your_own_step_from_one_state():
    signal = qspec.real_time_signal(H, "+++", trotter=STEPS["circuit"], points=41, seed=1)
    spectrum = qspec.estimate_spectrum(signal)
    assert abs(spectrum.energies[0] - eigenvalues(H)[0]) < 4 * spectrum.errors[0] < 0.02


@pytest.mark.parametrize("name", ["Lie", "circuit"])
def test_the_simulators_read_what_circuits_of_your_step_would(name):
    grid = Grid(times=np.array([0.1]))
    experiment = design_experiment(as_search(H, None, 2, None), grid, Target(1000), STEPS[name])
    truth = np.reshape([bias(circuit) for circuit in experiment.circuits()], experiment.shape)
    experiment = replace(experiment, shots=10**12)
    for kind in (StepMatrix, AerGates):
        counts = NoiselessEngine(kind).measure(experiment, np.random.default_rng(0))
        assert 2 * counts.zeros / counts.shots - 1 == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize(
    ("trotter", "message"),
    [
        (step(0.1), "needs its time"),
        (step(Parameter("t"), field=-2), "far from"),
        (qspec.Trotter(step=QuantumCircuit(2), step_size=0.1), "2 qubits"),
    ],
)
def test_a_wrong_step_is_refused(trotter, message):
    with pytest.raises(qspec.InputError, match=message):
        search(H, 2, trotter=trotter)


def counts_of(folder):
    """As a noiseless machine would return them."""
    rng, counts = np.random.default_rng(1), {}
    for path in folder.glob("*.qpy"):
        with path.open("rb") as file:
            for circuit in qpy.load(file):
                shots = circuit.metadata["shots"]
                zeros = int(rng.binomial(shots, np.clip((1 + bias(circuit)) / 2, 0, 1)))
                counts[circuit.name] = {"0": zeros, "1": shots - zeros}
    return counts


def test_the_counts_of_one_state_give_its_levels(command, tmp_path):
    (tmp_path / "h.txt").write_text("-1 ZZ - 0.7 XI - 0.7 IX + 3 II")
    command("circuits h.txt --state plus --points 9 --format qpy --out c")
    counts, truth = counts_of(tmp_path / "c"), 3 - np.hypot(1, 1.4)
    spectrum = qspec.estimate_spectrum(qspec.signal_from_counts(tmp_path / "c", counts))
    assert abs(spectrum.energies[0] - truth) < 3 * spectrum.errors[0] < 0.01
    fine = {name: own for name, own in counts.items() if not name.startswith("coarse")}
    spectrum = qspec.estimate_spectrum(qspec.signal_from_counts(tmp_path / "c", fine))
    assert "Trotter error is not in the error bars" in spectrum.warnings[-1]


SAMPLE = ROOT / "tests/samples/3/circuits"
RETURNED = ROOT / "tests/quantum/counts.json"
COUNTS = json.loads((RETURNED).read_text())
FIRST = next(iter(COUNTS))


def test_the_stored_sample_gives_its_levels(command):
    status, out, _ = command("fit --json", SAMPLE, "--counts", RETURNED)
    levels = json.loads(out)["spectra"]["fit"]["levels"]
    assert status == 0
    for level, truth in zip(levels, [-(5**0.5), -1], strict=True):
        assert abs(level["energy"] - truth) < 3 * level["error"] < 0.1


def test_the_stored_sample_of_rough_states_gives_levels_with_their_labels():
    folder, counts = ROOT / "tests/samples/4/circuits", ROOT / "tests/quantum/rough_counts.json"
    spectrum = qspec.estimate_spectrum(qspec.signal_from_counts(folder, counts))
    assert_states(spectrum, eigenvalues(qspec.models.heisenberg(4)), 0.02, levels=2)
    assert [label["spin"] for label in spectrum.labels] == [0, 1]


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (dict(list(COUNTS.items())[1:]), "missing for 1 of"),
        ({name[:-1] + "x": own for name, own in COUNTS.items()}, "not of this folder"),
        (COUNTS | {FIRST: {"01": 5}}, "reads one bit"),
        (COUNTS | {FIRST: {"0": 0.25, "1": 0.75}}, "not probabilities"),
        (COUNTS | {FIRST: {}}, "no shots"),
        (COUNTS | {f"{FIRST}.qasm": {"0": 1}}, "twice"),
        (list(COUNTS.values()), "for each circuit's name"),
    ],
)
def test_bad_counts_are_refused(counts, message, tmp_path):
    (tmp_path / "counts.json").write_text(json.dumps(counts))
    with pytest.raises(qspec.InputError, match=message):
        qspec.signal_from_counts(SAMPLE, tmp_path / "counts.json")


def test_an_earlier_export_must_be_made_again():
    with pytest.raises(qspec.InputError, match="Export the circuits again"):
        qspec.signal_from_counts(ROOT / "tests/samples/2/circuits", COUNTS)


@pytest.mark.long
def test_a_script_without_qspec_runs_the_exported_circuits(command, tmp_path):
    command("circuits ising:n=2,g=2,boundary=open --levels 2 --precision 0.03 --out c")
    run = subprocess.run([sys.executable, "-c", SCRIPT, "c"], capture_output=True, check=True)
    (tmp_path / "counts.json").write_bytes(run.stdout)
    spectrum = qspec.estimate_spectrum(qspec.signal_from_counts("c", "counts.json"))
    assert_states(spectrum, eigenvalues(qspec.models.ising(2, 2, boundary="open")), 0.04, levels=2)


def test_circuits_are_routed_for_the_backend_of_a_sampler(monkeypatch):
    backend = GenericBackendV2(5, coupling_map=CouplingMap.from_line(5), seed=1)
    sampler, sent, run = SamplerV2.from_backend(backend), [], SamplerV2.run
    monkeypatch.setattr(SamplerV2, "run", lambda *a, **k: sent.extend(a[1]) or run(*a, **k))
    signal = qspec.real_time_signal(H, "+++", times=[0.1], shots=10, backend=sampler, seed=1)
    pairs = [[c.find_bit(q).index for q in g.qubits] for c in sent for g in c if g.name == "cx"]
    assert {abs(a - b) for a, b in pairs} == {1}
    assert signal.record["cost"]["two_qubit_gates"] == max(c.count_ops()["cx"] for c in sent)
