"""Exported circuits of a local response, after other people's tools have run them."""

import json

import numpy as np
import pytest
from qiskit import qasm3, qpy, transpile
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qspec
from qspec.core.grid import Grid
from qspec.models import ising
from qspec.quantum.turns.export import export_turns
from qspec.study.questions import response_question

CHAIN = ising(4, 2.5, boundary="open")
GATES = ["cx", "rz", "sx", "x"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out, grid = tmp_path_factory.mktemp("exported"), Grid.of(None, 7, None)
    export_turns(response_question(CHAIN, "Z0", None), grid, None, None, out, "both", "fake_manila")
    return out


def circuits_in(folder):
    with open(folder / "circuits.qpy", "rb") as file:
        return qpy.load(file)


def run(circuits):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.004, 2), "cx")
    simulator = AerSimulator(method="density_matrix", noise_model=noise, seed_simulator=1)
    result = simulator.run(transpile(circuits, basis_gates=GATES), shots=20_000).result()
    return {circuit.name: dict(result.get_counts(i)) for i, circuit in enumerate(circuits)}


@pytest.fixture(scope="module")
def counts(folder):
    return run(circuits_in(folder))


def test_amplified_noise_outlasts_a_transpiler(folder, counts):
    *_, folded, _ = circuits_in(folder)
    for circuit in (folded, qasm3.load(folder / f"{folded.name}.qasm")):
        again = transpile(circuit, basis_gates=GATES, optimization_level=3)
        assert again.count_ops()["cx"] > 0.9 * folded.count_ops()["cx"]
    signal = qspec.signal_from_counts(folder, counts)
    assert (signal.variants[-1].fold, signal.warnings) == (3, ())


def test_noise_that_did_not_grow_is_not_extrapolated(folder):
    circuits = circuits_in(folder)
    for circuit in circuits:
        circuit.data = [gate for gate in circuit.data if gate.name != "barrier"]
    signal = qspec.signal_from_counts(folder, run(circuits))
    assert {variant.fold for variant in signal.variants} == {1}
    assert "no noisier than the others" in qspec.estimate_response(signal).warnings["quantum"][0]


@pytest.mark.parametrize(
    "written",
    [
        lambda bits: bits[::-1],
        lambda bits: int(bits, 2),
        lambda bits: int(bits[::-1], 2),
        lambda bits: f"{bits[:1]} {bits[1:]}",
        lambda bits: tuple(map(int, bits[::-1])),
    ],
    ids=["left", "integer", "big-endian integer", "registers", "tuple"],
)
def test_counts_in_any_form_and_order(folder, counts, written, tmp_path):
    truth = qspec.signal_from_counts(folder, counts).values
    theirs = {name: {written(k): n for k, n in own.items()} for name, own in counts.items()}
    as_text = {name: {str(k): str(n) for k, n in own.items()} for name, own in theirs.items()}
    (tmp_path / "counts.json").write_text(json.dumps(as_text))
    for source in (theirs, tmp_path / "counts.json"):
        assert np.allclose(qspec.signal_from_counts(folder, source).values, truth)


def test_the_order_can_be_chosen_but_not_against_the_counts(folder, counts):
    truth = qspec.signal_from_counts(folder, counts).values
    with pytest.raises(qspec.InputError, match="bit 0 is on the right"):
        qspec.signal_from_counts(folder, counts, bit_order="left")
    *names, marker = counts
    theirs = {name: {k[::-1]: n for k, n in counts[name].items()} for name in names}
    with pytest.raises(qspec.InputError, match="--bit-order"):
        qspec.signal_from_counts(folder, theirs)
    assert np.allclose(qspec.signal_from_counts(folder, theirs, bit_order="left").values, truth)
    with pytest.raises(qspec.InputError, match="neither order"):
        qspec.signal_from_counts(folder, theirs | {marker: {"0101": 100}})


def test_older_versions_of_qiskit_can_read_the_circuits(folder):
    with open(folder / "circuits.qpy", "rb") as file:
        assert qpy.get_qpy_version(file) == qpy.QPY_COMPATIBILITY_VERSION
