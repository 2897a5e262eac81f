"""The rehearsal against Aer, and the levels that come of it."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, thermal_relaxation_error
from qiskit_ibm_runtime import QiskitRuntimeService

import qspec
from qspec.circuits.timing import Protection
from qspec.core.matrix_signal import Scope
from qspec.formats.stored.hardware_runs import reading_of
from qspec.models import heisenberg, ising
from qspec.quantum.devices.compiling import Device
from qspec.quantum.hardware import record
from qspec.quantum.simulators.rehearsal import RehearsalEngine
from tests.quantum.stand_in import DEVICE, chances, program_of
from tests.reference import ROOT, shared_labels


def by_aer(circuit, backend, model):
    """The chance of each bit string, from a density matrix with Aer's noise and decaying waits."""
    noisy, measured = circuit.copy_empty_like(), {}
    for gate in circuit.data:
        qubit = circuit.find_bit(gate.qubits[0]).index
        if gate.name == "measure":
            measured[circuit.find_bit(gate.clbits[0]).index] = qubit
        elif gate.name == "delay":
            times, seconds = backend.target.qubit_properties[qubit], gate.params[0] * backend.dt
            decay = thermal_relaxation_error(times.t1, min(times.t2, 2 * times.t1), seconds)
            noisy.append(decay, [qubit])
        else:
            noisy.append(gate)
    qubits, confusion = [measured[bit] for bit in sorted(measured)], np.ones((1, 1))
    noisy.save_probabilities(qubits)
    result = AerSimulator(method="density_matrix", noise_model=model).run(noisy, shots=1).result()
    for qubit in qubits:
        known = backend.properties().qubit_property(qubit)
        rises, falls = known["prob_meas1_prep0"][0], known["prob_meas0_prep1"][0]
        confusion = np.kron([[1 - rises, falls], [rises, 1 - falls]], confusion)
    return confusion @ result.data()["probabilities"]


@pytest.mark.parametrize(
    ("hamiltonian", "state", "twirling"),
    [
        (heisenberg(3, boundary="open"), "010", False),
        pytest.param(ising(3, 2, boundary="open"), "+++", True, marks=pytest.mark.slow),
    ],
)
def test_the_rehearsal_agrees_with_aer_on_the_payload(server, hamiltonian, state, twirling):
    settings = {"times": [0.1, 0.8], "trotter": qspec.Trotter(2, 6), "twirling": twirling}
    run = qspec.submit(hamiltonian, state, backend=DEVICE, out="run", yes=True, **settings)
    backend, item = (
        QiskitRuntimeService().backend(DEVICE),
        program_of(server.jobs["job0"]["params"]).items[1],
    )
    model, rows = NoiseModel.from_backend(backend, readout_error=False), item.circuit_arguments[0]
    model._custom_noise_passes = []  # Waits get their decay in `by_aer`.
    bound = [item.circuit.assign_parameters(row) for row in rows]
    truth = np.mean([by_aer(c, backend, model)[:: (-1) ** i] for i, c in enumerate(bound)], axis=0)
    device = Device(backend, Protection(twirling))
    timed = device.schedule(record.load_circuits(run)[1:], run.phases[1:])
    outcomes = RehearsalEngine(device, 1).outcomes(timed, 40_000, np.random.default_rng(1))[0][0]
    size = item.circuit.num_clbits
    found = np.array([outcomes.get(f"{string:0{size}b}", 0) for string in range(2**size)]) / 40_000
    assert np.abs((found - truth) / np.sqrt(truth / 40_000)).max() < 5

    def signal(weights):
        counts = reading_of(run.design, 1).count_signs({f"{s:b}": w for s, w in enumerate(weights)})
        return counts[0] - counts[1]

    surviving = signal(truth) / signal(chances(bound[0]))
    assert surviving < 0.7
    assert 1 / 1.5 < run.design["record"]["survival"] / surviving < 1.5


def line(energy, step, exposure):
    times = 0.3 * np.arange(15)
    values = 0.9 * np.exp(
        -1j * (energy + 2 * step**2 + 0.05 * exposure) * times - exposure * times / 4
    )
    return qspec.MatrixSignal(
        "real",
        times,
        values[:, None, None],
        1e-3,
        scope=Scope(1, is_one_each=True),
        evolution=qspec.Evolution(2, step_size=step, remainder=0.01),
        noise=qspec.Noise(device=True),
        exposure=exposure,
    )


def test_a_level_is_taken_to_no_step_and_no_noise(tmp_path):
    signal = replace(line(1, 0.1, 0.9), coarse=line(1, 0.3, 0.4), amplified=line(1, 0.3, 1.1))
    qspec.write_signal(signal, tmp_path / "signal.json")
    spectrum = qspec.estimate_spectrum(qspec.read_signal(tmp_path / "signal.json"))
    assert spectrum.energies == pytest.approx([1], abs=1e-4)
    assert spectrum.errors[0] > 0.01  # Some of a correction of 0.045 is doubted.
    unmitigated = qspec.estimate_spectrum(replace(signal, amplified=None))
    assert unmitigated.energies[0] > 1.04


@pytest.mark.slow
def test_hydrogen_to_chemical_accuracy(command):
    path = ROOT / "tests/formats/hydrogen.fcidump"
    line = "submit --levels 2 --backend fake_manila --shots 256 --coherent --seed 1 --out run"
    assert command(line, path)[0] == 0
    assert "unmitigated" in command("fetch run --unmitigated")[1]
    found = qspec.read_spectrum("run/quantum.spectrum.json")
    exact = qspec.compare(qspec.read_hamiltonian(path), levels=2, routes=["exact"]).spectra["exact"]
    assert found.energies == pytest.approx(exact.energies, abs=0.0016)
    assert found.labels == exact.labels


@pytest.mark.slow
@pytest.mark.parametrize(
    "hamiltonian", [ising(5, 2, boundary="open"), heisenberg(4, boundary="open")]
)
def test_the_levels_of_a_chain(hamiltonian):
    spectra = qspec.compare(
        hamiltonian,
        levels=2,
        routes=["exact", "quantum"],
        backend="fake_marrakesh",
        shots=512,
        seed=1,
    ).spectra
    found, exact = spectra["quantum"], spectra["exact"]
    assert np.all(np.abs(found.energies - exact.energies) < 3 * found.errors)
    assert found.errors.max() < 0.06 and found.labels == shared_labels(exact)


@pytest.mark.slow
def test_coherent_errors_move_an_unprotected_level(tmp_path):
    def miss(**switches):
        settings = {"dt": 0.5, "points": 9, "trotter": qspec.Trotter(step_size=0.25), "seed": 3}
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        pair = heisenberg(3, boundary="open")
        qspec.submit(pair, "010", backend="fake_manila", out=folder, **settings, **switches)
        return qspec.fetch(folder).values

    plain = miss(twirling=False, decoupling=False)
    bare, guarded = miss(coherent=True, twirling=False, decoupling=False), miss(coherent=True)
    assert np.abs(np.angle(np.vdot(plain, bare))) > 3 * np.abs(np.angle(np.vdot(plain, guarded)))


@pytest.mark.slow
def test_a_faint_line_is_found_beside_a_jump_at_time_zero_and_a_fleeting_line():
    times, energy, rng = 0.28 * np.arange(11), 1.5, np.random.default_rng(1)
    lines = {energy - 0.5j: 0.25, energy + 5 - 2j: 0.2}
    clean = sum(weight * np.exp(-1j * pole * times) for pole, weight in lines.items())
    clean[0] = 0.65
    misses = []
    for _ in range(30):
        values = clean + [1, 1j] @ rng.normal(0, 0.02, (2, times.size))
        signal = qspec.MatrixSignal(
            "real", times, values[:, None, None], 0.02, scope=Scope(1, is_one_each=True)
        )
        found = qspec.estimate_spectrum(signal)
        assert found.errors[0] < 0.15
        misses.append((found.energies[0] - energy) / found.errors[0])
    assert np.abs(misses).max() < 3


@pytest.mark.parametrize("noise", ["plain", "coherent"])
def test_a_heavy_fleeting_line_does_not_lead_the_extrapolation_astray(noise):
    """Rehearsals of the open Ising chain of 12 at g = 2, on fake_marrakesh."""
    signal = qspec.read_signal(ROOT / f"tests/faults/files/fleeting_{noise}.signal.json")
    modes = np.linalg.svd(2 * np.eye(12) + np.eye(12, k=1), compute_uv=False)
    found = qspec.estimate_spectrum(signal)
    misses = found.energies + modes.sum() - [0, 2 * modes.min()]
    assert np.all(np.abs(misses) < 2 * found.errors) and found.errors.max() < 0.1


@pytest.mark.slow
def test_a_search_is_judged_by_the_fit_of_its_rehearsal(server, capsys):
    asked = {"levels": 1, "backend": DEVICE, "yes": True, "shots": 256, "points": 6, "seed": 1}
    qspec.submit(ising(2, 1.5), out="good", **asked)
    shown = capsys.readouterr().err
    assert "Expected errors" in shown and "only tests the device" in shown
    # Its signal survives, but at these times no line can be told from a constant.
    with pytest.raises(qspec.NotApplicableError, match="Nothing was submitted.*rehearsal gave"):
        qspec.submit(ising(3, 1.5, boundary="open"), out="bad", **asked | {"points": 3})
    assert len(server.jobs) == 1


def test_a_run_that_only_tests_the_device_says_so():
    def notes(hamiltonian, state):
        return " ".join(qspec.plan(hamiltonian, state, backend="fake_manila", points=4).notes)

    assert "only tests" not in notes(ising(3, 0.7, boundary="open"), "010")
    assert "folded the evolution" in notes(SparsePauliOp(["X", "Z"]), "0")
    assert "eigenstates already" in notes(heisenberg(3, boundary="open"), "000")


@pytest.mark.parametrize("name", ["fake_cairo", "fake_london", "fake_boeblingen"])
def test_a_device_that_cannot_be_compiled_for_is_refused(name, tmp_path):
    with pytest.raises(qspec.NotApplicableError, match=f"{name}.*choose"):
        qspec.submit(ising(3, 2, boundary="open"), "010", backend=name, out=tmp_path, points=3)
