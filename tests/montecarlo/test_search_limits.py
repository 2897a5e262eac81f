"""What a search knows of its sectors beforehand, and how it keeps to its samples and its time."""

import time

import numpy as np
import pytest

import qspec
from qspec.core.tally import Tally
from qspec.core.target import Target
from qspec.formats.stored.checkpoints import Settings
from qspec.models import heisenberg, ising, xxz
from qspec.montecarlo.projector.search.searched import most_configurations
from qspec.montecarlo.runner.collect import Job, collected
from qspec.montecarlo.runner.run import Runner
from qspec.problem.hamiltonian import as_hamiltonian
from qspec.problem.states.base import configurations_of
from qspec.problem.symmetries import conserved_quantities
from tests.reference import operator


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
    with Runner(Target(max_time=0.3), None, 1, 2).started(Settings("", "slow", 1)) as run:
        assert collected(job, run).record["samples"] == 2


@pytest.mark.slow
def test_a_search_that_cannot_fit_is_refused_before_it_measures():
    with pytest.raises(qspec.InputError, match=r"shortest search .* more than max_time"):
        qspec.imaginary_time_signal(ising(200, 1), levels=2, max_time=10, threads=2, seed=1)
