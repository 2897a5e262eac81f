"""What a search knows of its sectors beforehand, and how it keeps to its samples and its time."""

import time
from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qspec
from benchmarks import net
from qspec.core.tally import Tally
from qspec.core.target import Target
from qspec.formats.stored.checkpoints import Settings
from qspec.models import heisenberg, ising, xxz
from qspec.montecarlo.projector.search import planning
from qspec.montecarlo.projector.search.searched import most_configurations
from qspec.montecarlo.runner.collect import Job, collect_signal
from qspec.montecarlo.runner.run import Runner
from qspec.problem.hamiltonian import as_hamiltonian
from qspec.problem.states.base import configurations_of
from qspec.problem.symmetries import conserved_quantities
from tests.reference import ROOT, operator


@pytest.mark.parametrize(
    "hamiltonian", [xxz(4, 0.5), operator(XXII=-1, IIXX=-1), operator(IXXI=-1, IYYI=1, XIIX=0.0)]
)
def test_the_size_of_a_sector_bounds_its_count(hamiltonian):
    conserved = conserved_quantities(as_hamiltonian(hamiltonian))
    every = configurations_of(np.arange(16), 4)
    numbers = conserved.sectors(every)
    counts, sizes = (
        np.bincount(numbers)[numbers],
        [most_configurations(conserved, x) for x in every],
    )
    assert np.all(counts <= sizes) and min(sizes) < 8
    assert len(conserved.parities) > 1 or np.array_equal(counts, sizes)


def test_the_symmetric_block_holds_the_lowest_state_of_each_sector():
    """The signs of a ring of six put its ground state at the momentum π."""
    hamiltonian = heisenberg(6)
    result = qspec.compare(hamiltonian, levels=2, routes=["montecarlo"], seed=1, samples=20_000)
    signal, spectrum = result.signals["montecarlo"], result.spectra["montecarlo"]
    found = {s.size: signal.blocks[s.symmetric[0]].labels[0] for s in signal.scope.sectors}
    assert {size: label["momentum"] for size, label in found.items()} == {20: [3], 30: [0]}
    truth = np.linalg.eigvalsh(hamiltonian.to_matrix())[:2]
    assert spectrum.variational_energies == pytest.approx(truth, abs=0.01)
    assert "variational" in repr(result)
    assert "missed" not in repr(result) and "Warning" not in repr(result)


def test_a_steady_search_takes_about_the_samples_that_were_asked_for():
    signal = qspec.imaginary_time_signal(ising(14, 2), levels=2, samples=30_000, seed=1)
    assert 30_000 <= signal.record["samples"] < 34_200 and not signal.warnings


class Slow:
    batch_size = 1

    def batch(self, count, rng):
        time.sleep(0.2)
        return Tally.of(rng.random((1, 1)), np.zeros((1, 1)), np.zeros(1), work=0, correlated=False)


def test_no_estimate_is_begun_that_would_end_after_the_deadline():
    job = Job(Slow(), lambda _: qspec.Signal("imaginary", [0, 1], [1, 1]), 1, 0.2, 2, 2)
    with Runner(Target(max_time=0.3), None, 1, 2).start_run(Settings("", "slow", 1)) as run:
        assert collect_signal(job, run).record["samples"] == 2


@pytest.mark.slow
def test_a_search_that_cannot_fit_is_refused_before_it_measures():
    with pytest.raises(qspec.InputError, match=r"shortest search .* more than max_time"):
        qspec.imaginary_time_signal(
            ising(200, 1), levels=2, method="population", max_time=10, threads=2, seed=1
        )


@pytest.mark.long
def test_a_gauge_ladder_has_its_levels_in_many_sectors():
    name, hamiltonian = net.problem(1, ["gauge"], [17])
    outcome = net.solve(name, hamiltonian, net.lowest_energies(hamiltonian), 1, samples=20_000)
    assert outcome.is_sharp and not outcome.warnings


@pytest.mark.parametrize(("levels", "warns"), [(1, False), (2, True)])
def test_unsearched_sectors_are_named_only_if_the_levels_reach_them(levels, warns, tmp_path):
    signal = qspec.read_signal(ROOT / "tests/samples/3/search/montecarlo.signal.json")
    between = qspec.estimate_spectrum(signal).energies.mean()
    scope = replace(signal.scope, levels=levels, unsearched=between)
    qspec.write_signal(replace(signal, scope=scope), tmp_path / "signal.json")
    spectrum = qspec.estimate_spectrum(qspec.read_signal(tmp_path / "signal.json"))
    assert any("more conserved sectors" in text for text in spectrum.warnings) == warns


@pytest.mark.slow
def test_a_search_that_runs_out_of_sectors_says_so(monkeypatch):
    """Eight qubits in equal fields are never flipped, so the third level lies in 28 sectors."""
    monkeypatch.setattr(planning, "LOOKING_SECONDS", 0)
    terms = [("Z", [qubit], 1) for qubit in range(8)] + [("X", [8], -5)]
    hamiltonian = SparsePauliOp.from_sparse_list(terms, 9)
    result = qspec.compare(hamiltonian, levels=3, routes=["montecarlo"], seed=1, samples=2)
    assert any("more conserved sectors" in text for text in result.spectra["montecarlo"].warnings)
