"""The local response, against dense algebra, closed forms and Aer."""

import json
import shutil

import numpy as np
import pytest
import rustworkx
from qiskit import QuantumCircuit, qpy
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.fake_provider import FakeKingston

import qspec
from qspec.circuits.local_turns import append_gates
from qspec.circuits.targets import require_native
from qspec.circuits.timing import Protection
from qspec.core.grid import Grid
from qspec.core.turn_signal import TurnSignal, TurnVariant
from qspec.models import heisenberg, ising, xxz
from qspec.problem.bonds import bonds_of
from qspec.problem.hamiltonian import as_hamiltonian
from qspec.quantum.devices.compiling import Device
from qspec.quantum.hardware import record
from qspec.quantum.simulators.device_noise import DeviceNoise
from qspec.quantum.simulators.pauli_network import PauliNetwork
from qspec.quantum.turns.design import turn_experiment
from qspec.quantum.turns.rehearsal import largest_bond
from qspec.study.questions import response_question
from qspec.trial.shallow_ground import shallow_grounds
from tests.quantum.noisy_aer import spins_by_aer
from tests.quantum.stand_in import DEVICE, program_of
from tests.reference import ROOT, on_sites, response_lines, wave

CHAIN = ising(3, 2.5, boundary="open")


def strongest(hamiltonian, probe):
    """The gap and the weight of the strongest line, by dense algebra."""
    energies, vectors = np.linalg.eigh(hamiltonian.to_matrix())
    weights = np.abs(vectors.conj().T @ probe.to_matrix() @ vectors[:, 0])[1:] ** 2
    return energies[1 + weights.argmax()] - energies[0], weights.max()


def uniform(n, phases=1):
    factors = np.broadcast_to(phases, n) / n**0.5
    return SparsePauliOp.from_sparse_list([("Z", [i], factors[i]) for i in range(n)], n)


def assert_near(lines, gap, share):
    assert abs(lines.gaps[0] - gap) < 3 * lines.gap_errors[0] < 3 * share * gap


@pytest.mark.parametrize(
    "hamiltonian", [ising(7, 1.5, h=0.3, boundary="open"), heisenberg(6, boundary="open")]
)
def test_the_shallow_ground_state_has_the_energy_that_it_claims(hamiltonian):
    states, matrix = shallow_grounds(as_hamiltonian(hamiltonian)), hamiltonian.to_matrix()
    for state in states:
        circuit = QuantumCircuit(hamiltonian.num_qubits)
        append_gates(circuit, state.gates)
        assert Statevector(circuit).expectation_value(hamiltonian) == pytest.approx(
            state.energy, abs=1e-3
        )
    assert states[-1].energy < 0.99 * np.linalg.eigvalsh(matrix)[0]


def test_the_second_layer_leaves_its_saddle():
    states = shallow_grounds(as_hamiltonian(ising(12, 3)))
    exact = -np.sqrt(10 - 6 * np.cos((2 * np.arange(12) + 1) * np.pi / 12)).sum()
    assert states[2].energy - exact < (states[1].energy - exact) / 3


def test_mps_gives_the_gaps_and_weights_of_a_ring_that_tells_left_from_right(tmp_path):
    twist = [(p, [i, (i + 1) % 6], c) for i in range(6) for p, c in (("ZY", 0.2), ("YZ", -0.2))]
    ring = ising(6, 2.5) + SparsePauliOp.from_sparse_list(twist, 6)
    found = qspec.response(ring, "Z", routes=["quantum"], backend="mps", seed=1, out=tmp_path)
    for lines in qspec.read_response(tmp_path).lines["quantum"]:
        gap, weight = strongest(
            ring, uniform(6, np.exp(-2j * np.pi * lines.momentum[0] * np.arange(6) / 6))
        )
        assert_near(lines, gap, 0.03)
        assert lines.weights[0] == pytest.approx(weight, rel=0.1)
    assert abs(found.lines["quantum"][1].gaps[0] - found.lines["quantum"][5].gaps[0]) > 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hamiltonian", "momentum"), [(ising(6, 0.2), 0), (xxz(6, 5), 3)], ids=["ferro", "neel"]
)
def test_mps_gives_the_line_of_a_doublet_that_is_too_slow_for_its_signal(hamiltonian, momentum):
    found = qspec.response(hamiltonian, "Z", routes=["quantum"], backend="mps", seed=1)
    lines = found.lines["quantum"][momentum]
    gap, weight = response_lines(hamiltonian, wave(6, "Z", momentum))[0]
    assert abs(lines.gaps[0] - gap) < 2 * lines.gap_errors[0] < 1.2
    assert abs(lines.weights[0] - weight) < 3 * lines.weight_errors[0] < 0.1 * weight


def test_a_stored_signal_with_totals_gives_its_doublet():
    signal = qspec.read_signal(ROOT / "tests/samples/4/turns.signal.json")
    assert qspec.estimate_response(signal).lines["quantum"][0].weights == pytest.approx([5.9], 0.02)


@pytest.mark.slow
def test_far_apart_turns_share_a_circuit():
    found = qspec.response(ising(44, 3), "Z", routes=["quantum"], backend="mps", points=10, seed=1)
    assert len(found.signals["quantum"].record["turned_sites"]) == 2
    for m, lines in enumerate(found.lines["quantum"]):
        assert_near(lines, 2 * np.sqrt(10 - 6 * np.cos(2 * np.pi * m / 44)), 0.02)


@pytest.mark.slow
def test_from_submit_to_the_lines_and_the_rehearsal_of_the_payload(server, command, capsys):
    run = qspec.submit(CHAIN, probe="Z", backend=DEVICE, out="run", yes=True, points=7, shots=4000)
    assert "of the lowest gap" in capsys.readouterr().err
    backend = QiskitRuntimeService().backend(DEVICE)
    item = program_of(server.jobs["job0"]["params"]).items[-1]
    index, angles = run.parts[0].circuits[-1], item.circuit_arguments[:, 0]
    device = Device(backend, Protection(is_paired=True))
    [timed] = device.schedule([record.load_circuits(run)[index]], [run.phases[index]])
    ours = PauliNetwork(DeviceNoise(backend), 16).moments(timed, angles)[0]
    for own, row in zip(ours, angles, strict=True):
        sent = item.circuit.assign_parameters(row)
        assert own == pytest.approx(
            spins_by_aer(sent, backend, "density_matrix", 1)[:, 0], abs=1e-3
        )
        assert np.abs(own - spins_by_aer(sent, None, "statevector", 1)[:, 0]).max() > 0.02
    server.finish()
    assert "unknowable" in command("fetch run")[1]
    [lines] = qspec.read_response("run").lines["quantum"]
    assert_near(lines, strongest(CHAIN, uniform(3))[0], 0.05)
    assert np.isnan(lines.weights).all() and np.isnan(lines.total)


@pytest.mark.long
def test_a_rehearsal_with_coherent_errors_on_a_ring_with_no_swaps(tmp_path):
    settings = {"backend": "fake_kingston", "out": tmp_path, "seed": 1, "coherent": True}
    run = qspec.submit(ising(12, 3), probe="Z", **settings)
    assert len(run.design["record"]["physical_qubits"]) == 12
    for m, lines in enumerate(qspec.estimate_response(qspec.fetch(tmp_path)).lines["quantum"]):
        assert_near(lines, 2 * np.sqrt(10 - 6 * np.cos(2 * np.pi * m / 12)), 0.04)


@pytest.mark.long
def test_a_patch_of_120_qubits_is_accepted(server, capsys):
    server.device = FakeKingston
    patch = ising((3, 4), 2, lattice="heavy-hex", boundary="open")
    run = qspec.submit(patch, probe="Z", backend=DEVICE, out="run", yes=True)
    shown = " ".join(capsys.readouterr().err.split())
    assert "A patch of 20 of its qubits" in shown
    assert set(server.states()) == {"Queued"} and run.design["record"]["two_qubit_depth"] <= 198
    target = QiskitRuntimeService().backend(DEVICE).target
    for job in server.jobs.values():
        assert len(json.dumps(job["params"])) < 300e6
        for item in program_of(job["params"]).items:
            require_native(item.circuit, target)


def test_exported_circuits_that_ran_elsewhere(command, tmp_path):
    line = "circuits ising:n=3,g=2.5,boundary=open --probe Z --points 7 --format qpy --out out"
    assert command(line)[0] == 0
    counts = {}
    with open(tmp_path / "out/circuits.qpy", "rb") as file:
        circuits = qpy.load(file)
    for seed, circuit in enumerate(circuits):
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        state.seed(seed)
        counts[circuit.name] = {bits: int(n) for bits, n in state.sample_counts(4000).items()}
    (tmp_path / "counts.json").write_text(json.dumps(counts))
    assert command("fit out --counts counts.json --out fit")[0] == 0
    [lines] = qspec.read_response("fit").lines["quantum"]
    assert_near(lines, strongest(ising(3, 2.5, boundary="open"), uniform(3))[0], 0.05)
    with pytest.raises(qspec.InputError, match="reads 3 bits"):
        qspec.signal_from_counts("out", {name: {"0": 100} for name in counts})


def made_up(poles):
    """Each fault moves every line, and noise also damps it."""
    times, rng = 0.375 * np.arange(1, 10), np.random.default_rng(0)
    variants = (
        TurnVariant(0.1875, 1, 2, 1, 1, 4),
        TurnVariant(0.375, 1, 2, 1, 1, 2.4),
        TurnVariant(0.375, 1, 1, 10, 1, 2),
        TurnVariant(0.375, 1, 2, 1, 3, 7),
    )
    rows = []
    for one in variants:
        moved = np.array(poles) - one.step**2 + 0.02 * one.exposure + 0.01 * one.excess
        rows.append(
            -2j * np.sin(np.outer(times, moved)).mean(axis=1) * np.exp(-0.1 * one.exposure * times)
        )
    values = np.array(rows)[..., None] + 0.003j * rng.normal(size=(4, 9, 1))
    shared = "O", (), [None], [0], qspec.Evolution(2, step_size=0.1875)
    signal = TurnSignal(times, values, np.full(values.shape, 0.002), variants, *shared)
    return qspec.estimate_response(signal).lines["quantum"][0]


def test_a_line_is_taken_to_no_fault_and_a_band_is_not_sharp():
    assert made_up([3.0]).gaps == pytest.approx([3], abs=0.01)
    assert made_up([2.0, 5.0]).gaps == pytest.approx([2, 5], abs=0.03)
    band = made_up(np.linspace(2.4, 3.6, 30))
    assert np.all(band.gap_errors > 0.1)


def test_heavy_hex_patches_are_part_of_a_device():
    device = FakeKingston().coupling_map.graph.to_undirected(multigraph=False)
    for shape, can_rehearse in (((1, 2), True), ((3, 4), False)):
        bonds = bonds_of(as_hamiltonian(ising(shape, 2, lattice="heavy-hex", boundary="open")))
        assert len(bonds) == 10 * np.prod(shape) and len(bonds.rounds) == 3
        assert rustworkx.is_subgraph_isomorphic(device, bonds.graph, induced=False, id_order=False)
        assert bool(largest_bond(bonds)) == can_rehearse


@pytest.mark.parametrize(
    ("hamiltonian", "asked", "message"),
    [
        (ising(5), {"probe": "Z"}, "takes no swaps"),
        (CHAIN, {"probe": "Z0 Z1"}, "must act on one qubit"),
        (CHAIN + SparsePauliOp("ZZZ"), {"probe": "Z"}, "one or two qubits"),
        (CHAIN, {"probe": "Z", "levels": 2}, "give no state, levels"),
        (CHAIN, {"probe": "Z", "points": 3}, "at least 6 times"),
    ],
)
def test_what_a_local_response_cannot_do(hamiltonian, asked, message):
    with pytest.raises(qspec.InputError, match=message):
        qspec.plan(hamiltonian, backend="fake_manila", **asked)


def test_the_stored_samples(tmp_path):
    shutil.copytree(ROOT / "tests/samples/3/hardware", tmp_path / "run")
    stored = qspec.read_signal(ROOT / "tests/samples/3/turns.signal.json")
    assert np.allclose(qspec.fetch(tmp_path / "run").values, stored.values)
    [lines] = qspec.estimate_response(stored).lines["quantum"]
    assert_near(lines, strongest(ising(3, 2.5, boundary="open"), uniform(3))[0], 0.2)


def test_the_shallow_state_of_a_magnet_in_a_field_has_the_magnetisation_of_the_ground_state():
    hamiltonian = heisenberg(6, h=1.5)
    experiment = turn_experiment(
        response_question(hamiltonian, "Z", None), Grid(), None, None, False
    )
    moment = sum(on_sites(6, "Z", site) for site in range(6))
    state = Statevector(experiment.circuits.start(experiment.grounds[-1].gates, 0.0))
    ground = np.linalg.eigh(hamiltonian.to_matrix())[1][:, 0].copy()
    truth = Statevector(ground).expectation_value(moment)
    assert state.expectation_value(moment) == pytest.approx(truth)
    assert state.expectation_value(moment @ moment) == pytest.approx(truth**2)
