"""The lowest levels of H by circuits, with no state to choose."""

import json
import shutil

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit_aer.primitives import SamplerV2

import qspec
from benchmarks import random_levels
from benchmarks.families import FAMILIES
from benchmarks.references import disordered_chain, ising_ring
from qspec.core.grid import Grid
from qspec.core.target import Target
from qspec.models import heisenberg, ising, xxz
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.search import as_search
from qspec.quantum.design import design_experiment
from qspec.quantum.simulators.backends import engine_for
from qspec.quantum.simulators.in_sector import SectorEmulator
from qspec.quantum.simulators.noiseless import NoiselessEngine
from qspec.quantum.simulators.vectors import AerGates
from tests.reference import ROOT, assert_states, bias, operator, random_operator

H2 = ROOT / "tests/formats/hydrogen.fcidump"


def search(hamiltonian, levels, state=None, **settings):
    settings = {"routes": ["quantum"], "seed": 1, "threads": 1} | settings
    return qspec.compare(hamiltonian, state, levels=levels, **settings).spectra["quantum"]


def eigenvalues(hamiltonian):
    return np.linalg.eigvalsh(hamiltonian.to_matrix())


def test_the_ring_of_seven_without_any_matrix_of_h(monkeypatch):
    monkeypatch.delattr(Hamiltonian, "matrix")
    spectrum = search(ising(7, 4), 4)
    assert_states(spectrum, ising_ring(7, 4), 0.01, levels=4)
    assert spectrum.multiplicities.tolist() == [1, 1, 2, 2]
    assert spectrum.labels[2] == {"parity": -1, "momentum": [[1], [6]]}


@pytest.mark.parametrize(
    "hamiltonian",
    [heisenberg(6), xxz(5, 0.5), operator(YYI=-1, IYY=-1, YIY=-1, ZII=0.4, IZI=0.4, IIZ=0.4)],
    ids=["spin", "odd ring", "frame of Y"],
)
def test_states_and_labels_are_those_of_diagonalisation(hamiltonian):
    spectra = qspec.compare(hamiltonian, levels=3, routes=["exact", "quantum"], seed=1).spectra
    assert_states(spectra["quantum"], eigenvalues(hamiltonian), 0.01, levels=3)
    assert spectra["quantum"].multiplicities.tolist() == spectra["exact"].multiplicities.tolist()
    for found, exact in zip(spectra["quantum"].labels, spectra["exact"].labels, strict=True):
        for name in exact.keys() & {"spin", "magnetisation", "momentum", "parity"}:
            assert sorted(map(str, np.ravel(found[name]))) == sorted(
                map(str, np.ravel(exact[name]))
            )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(FAMILIES)))
def test_one_random_problem_of_each_family(seed):
    outcome = random_levels.solve("quantum", seed, sizes=[4, 5, 6])
    assert outcome.is_complete
    assert outcome.precision < 0.01


def test_a_degeneracy_that_no_label_explains_is_counted_by_rank():
    """Two copies of one qubit, turned so that no symmetry that is sought relates them."""
    hamiltonian = operator(IZ=0.6, IX=0.8, ZI=0.8, YI=0.6)
    assert search(hamiltonian, 3).multiplicities.tolist() == [1, 2, 1]


@pytest.mark.slow
def test_couplings_that_lower_a_string_by_less_than_its_rounding():
    for field in np.linspace(0.1, 0.2, 7):
        hamiltonian = operator(ZZ=-1, IZ=field, XI=1e-7, IX=1e-7)
        assert_states(search(hamiltonian, 1), eigenvalues(hamiltonian), 0.01, levels=1)


def test_a_sector_in_a_turned_frame():
    spectrum = search(ising(6, 3), 1, sector={"parity": -1, "momentum": 2})
    exact = qspec.compare(
        ising(6, 3), levels=1, sector={"parity": -1, "momentum": 2}, routes=["exact"]
    )
    assert_states(spectrum, exact.spectra["exact"].energies, 0.01, levels=1)


@pytest.mark.slow
def test_a_finer_precision_splits_a_doublet_at_the_heisenberg_limit():
    hamiltonian, totals = ising(6, 0.3), []
    truth = eigenvalues(hamiltonian)
    for precision in (1e-4, 1e-6):
        signal = qspec.real_time_signal(hamiltonian, levels=2, precision=precision, seed=1)
        assert_states(qspec.estimate_spectrum(signal), truth, precision, levels=2)
        totals.append(signal.record["cost"]["evolution_time"])
    assert qspec.estimate_spectrum(signal).labels[1]["parity"] == -1
    assert signal.record["shots"] == pytest.approx(2048, rel=0.05)
    assert totals[1] / totals[0] < 100**1.2


@pytest.mark.parametrize("precision", [3e-4, 1e-4, 3e-5, 1e-5])
def test_a_fine_precision_takes_later_times_and_no_more_circuits(precision):
    signal = qspec.real_time_signal(ising(7, 4), levels=3, precision=precision, seed=1)
    assert_states(qspec.estimate_spectrum(signal), ising_ring(7, 4), precision, levels=3)
    assert signal.record["cost"]["circuits"] < 600


@pytest.mark.long
@pytest.mark.parametrize(("backend", "qubits"), [("aer", 13), ("mps", 8)])
def test_a_disordered_chain(backend, qubits):
    hamiltonian, truth = disordered_chain(qubits, 3, fields=(2, 3))
    assert_states(search(hamiltonian, 2, backend=backend, points=65), truth, 0.05, levels=2)


@pytest.mark.slow
def test_a_users_sampler():
    spectrum = search(qspec.read_hamiltonian(H2), 2, backend=SamplerV2(), points=12, shots=2000)
    exact = qspec.compare(qspec.read_hamiltonian(H2), levels=2, routes=["exact"]).spectra["exact"]
    assert_states(spectrum, exact.energies, 0.01, levels=2)


def entangled():
    circuit = QuantumCircuit(3, global_phase=0.7)
    circuit.ry(0.4, 0)
    circuit.cx(0, 2)
    circuit.t(2)
    return circuit


CASES = {
    "translations": (ising(4, 2), None, None),
    "charges": (heisenberg(4), None, None),
    "tapered": (qspec.read_hamiltonian(H2), None, None),
    "complex": (random_operator(2), None, None),
    "first order": (xxz(3, 0.5), None, qspec.Trotter(1)),
    "sites": (ising(3, 2), None, qspec.Trotter(grouping="sites")),
    "own states": (random_operator(3), qspec.states.basis(["010", "+0r", entangled()]), None),
}


@pytest.mark.parametrize("name", CASES)
def test_the_simulators_read_what_the_circuits_would(name):
    hamiltonian, states, trotter = CASES[name]
    question = as_search(hamiltonian, states, 3, None)
    experiment = design_experiment(question, Grid(times=np.array([0.3])), Target(10**12), trotter)
    experiment = type(experiment)(**vars(experiment) | {"angle": 3.0})
    truth = np.reshape([bias(circuit) for circuit in experiment.circuits()], experiment.shape)
    engines = [engine_for(backend, 1) for backend in ("aer", "mps")]
    engines += [NoiselessEngine(AerGates)] + [NoiselessEngine(SectorEmulator)] * (name != "sites")
    for engine in engines:
        counts = engine.measure(experiment, np.random.default_rng(0))
        assert 2 * counts.zeros / counts.shots - 1 == pytest.approx(truth, abs=1e-4)


def test_the_signal_between_your_own_states_has_their_phases():
    hamiltonian, prepared = random_operator(3), [QuantumCircuit(3), entangled()]
    signal = qspec.real_time_signal(
        hamiltonian, qspec.states.basis(prepared), levels=1, times=[0, 0.5], shots=10**8, seed=1
    )
    energies, axes = np.linalg.eigh(hamiltonian.to_matrix())
    overlaps = axes.conj().T @ np.array([Operator(circuit).data[:, 0] for circuit in prepared]).T
    truth = overlaps.conj().T * np.exp(-0.5j * (energies - signal.shift)) @ overlaps
    assert signal.values[1] == pytest.approx(truth, abs=2e-3)


def test_the_formula_keeps_the_magnetisation():
    experiment = design_experiment(as_search(xxz(5, 0.5), None, 1, None), Grid(), Target(), None)
    test = experiment.tests[0]
    step = Operator(test.bare_steps(0.7, 1)).data
    total = SparsePauliOp.from_sparse_list([("Z", [q], 1) for q in range(5)], 5).to_matrix()
    assert np.allclose(step @ total, total @ step)


def test_symmetry_and_tapering_save_circuits_and_qubits():
    ring = qspec.plan(ising(7, 4), levels=2).routes["quantum"]
    assert ring["pairs"] <= 10  # Each of two sectors has eight strings, and so 64 entries.
    assert qspec.plan(qspec.read_hamiltonian(H2), levels=2).routes["quantum"]["qubits"] == 2


def test_a_large_dt_is_warned_of():
    assert "Aliasing" in search(ising(3, 2), 1, dt=1, points=20).warnings[0]


def test_exported_circuits_add_up_to_the_blocks(command, tmp_path):
    command("circuits ising:n=4,g=2 --dispersion --time 0.2 --out", tmp_path)
    index = json.loads((tmp_path / "circuits.json").read_text())
    with open(tmp_path / "circuits.qpy", "rb") as file:
        overlaps = np.reshape(list(map(bias, qpy.load(file))), (-1, 2)) @ [1, 1j]
    [block] = [b for b in index["blocks"] if b["labels"] == [{"parity": -1, "momentum": [0]}]]
    terms = block["factor"] * overlaps[block["pair"]]
    entry = terms[np.add(block["a"], block["b"]) == 0].sum()
    # The block's first state is DMRG's, as in any search, and here that is the second eigenstate.
    assert entry == pytest.approx(np.exp(-0.2j * eigenvalues(ising(4, 2))[1]), abs=0.01)


@pytest.mark.slow
def test_a_rehearsal_is_submitted_and_fetched(tmp_path):
    hydrogen = qspec.read_hamiltonian(H2)
    qspec.submit(
        hydrogen, levels=2, backend="fake_manila", points=13, out=tmp_path, seed=1, yes=True
    )
    spectrum = qspec.estimate_spectrum(qspec.fetch(tmp_path))
    exact = qspec.compare(hydrogen, levels=2, routes=["exact"]).spectra["exact"]
    assert spectrum.energies == pytest.approx(exact.energies, abs=0.03)
    assert spectrum.labels == exact.labels


def test_the_stored_samples_open(tmp_path):
    signal = qspec.fetch(shutil.copytree(ROOT / "tests/samples/2/hardware", tmp_path / "run"))
    assert signal.noise.device
    assert [label["spin"] for label in qspec.estimate_spectrum(signal).labels] == [0, 1]
