"""Each recipe under "Where to extend it" in docs/architecture.md, followed to the letter."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import qspec
from qspec.core.tally import Tally
from qspec.core.target import Target
from qspec.formats.stored import documents, upgrades
from qspec.formats.stored.checkpoints import Settings
from qspec.montecarlo.runner.collect import Job, collect_signal
from qspec.montecarlo.runner.run import Runner
from qspec.problem.states.base import State
from qspec.quantum.counts import Counts
from qspec.quantum.simulators import backends
from qspec.spectral.fitter import Fitter
from tests import reference


class Uniform(State):
    def circuit(self):
        circuit = QuantumCircuit(self.num_qubits)
        circuit.h(circuit.qubits)
        return circuit

    def sample(self, count, rng):
        return rng.integers(2, size=(count, self.num_qubits), dtype=np.uint8)

    def log_amplitudes(self, configurations):
        return np.full(len(configurations), -self.num_qubits * np.log(2) / 2)


def test_a_state(tmp_path):
    result = qspec.compare(
        qspec.models.ising(3, 2), Uniform(3), samples=20_000, seed=1, out=tmp_path
    )
    assert len(result.spectra) == 3
    for spectrum in result.spectra.values():
        assert spectrum.energies[0] == pytest.approx(reference.ising_levels(3, 2)[0], abs=0.02)


class OneLevel:
    """An engine whose circuits all behave as if the energy were 0.25."""

    adaptive = False

    def __init__(self, threads):
        pass

    def forecast(self, experiment):
        return 0.0

    def measure(self, experiment, rng):
        phases = (experiment.shift - 0.25) * experiment.times
        chances = (1 + np.column_stack([np.cos(phases), np.sin(phases)])) / 2
        zeros = rng.binomial(experiment.shots, chances, experiment.shape)
        return Counts(zeros, np.full(experiment.shape, experiment.shots), device=False)


def test_an_engine(monkeypatch):
    monkeypatch.setitem(backends.ENGINES, "mine", OneLevel)
    signal = qspec.real_time_signal(SparsePauliOp("X"), "0", backend="mine", seed=1)
    reference.assert_level(qspec.estimate_spectrum(signal), 0, 0.25, 0.01)


@dataclass(frozen=True)
class Survivors:
    """A sampler of exp(-2 t): the share of lifetimes that are longer than t."""

    times: np.ndarray
    batch_size: int = 1000

    def batch(self, count, rng):
        alive = 1.0 * (rng.exponential(0.5, count) > self.times[:, None])
        return Tally.of(alive, alive, np.zeros(self.times.size), work=count)


def test_a_sampler(tmp_path):
    sampler = Survivors(0.1 * np.arange(1, 12))

    def signal(tally):
        values, covariance = tally.estimate()
        return qspec.Signal("imaginary", sampler.times, values, covariance=covariance)

    def run(target, folder):
        job = Job(sampler, signal, samples_each=1, seconds_each=1e-6, usual=2000, most=10**6)
        runner = Runner(target, Fitter().judge, seed=1, folder=folder)
        with runner.start_run(Settings("lifetimes", "survivors", groups=1)) as started:
            return collect_signal(job, started)

    run(Target(count=2000), tmp_path)
    resumed, whole = (run(Target(precision=0.02), folder) for folder in (tmp_path, None))
    assert np.array_equal(resumed.values, whole.values)
    reference.assert_level(qspec.estimate_spectrum(whole), 0, 2, 0.02)


def test_a_version_of_a_file(monkeypatch, tmp_path):
    old = reference.ROOT / "tests/samples/1/run/quantum.spectrum.json"
    newer = upgrades.current_version("spectrum") + 1
    with monkeypatch.context() as patch:
        steps = [*upgrades.UPGRADES["spectrum"], upgrades.add(colour="blue")]
        patch.setitem(upgrades.UPGRADES, "spectrum", steps)
        with documents.open_document(old, "spectrum") as document:
            assert document["colour"] == "blue"
        qspec.write_spectrum(qspec.read_spectrum(old), tmp_path / "new.json")
        assert json.loads((tmp_path / "new.json").read_text())["version"] == newer
        assert len(qspec.read_spectrum(tmp_path / "new.json")) == len(qspec.read_spectrum(old))
    with pytest.raises(qspec.InputError, match="Upgrade"):
        qspec.read_spectrum(tmp_path / "new.json")
