"""The few good states of a search by circuits, and what the search spends on them."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import Statevector

import qspec
from benchmarks import net
from benchmarks.hydrogen import molecule
from qspec.core.grid import Grid
from qspec.core.target import Target
from qspec.models import heisenberg, ising
from qspec.problem.hamiltonian import as_hamiltonian
from qspec.problem.search import as_search
from qspec.problem.states.family import Layout
from qspec.quantum.design import design_experiment
from qspec.quantum.simulators.noiseless import NoiselessEngine
from qspec.trial.product_operators import product_operator
from tests.quantum.test_lowest import H2, eigenvalues, search
from tests.reference import assert_states, random_operator


def hydrogen_chain(spacing):
    positions = np.outer(spacing * np.arange(4), [0, 0, 1])
    return qspec.Molecule(molecule(positions, interleaved=False), 4, 0)


def exact(hamiltonian, levels, **settings):
    return qspec.compare(hamiltonian, levels=levels, routes=["exact"], **settings).spectra["exact"]


def planned(hamiltonian, levels=3):
    return design_experiment(as_search(hamiltonian, None, levels, None), Grid(), Target(), None)


def test_the_product_operator_is_h():
    hamiltonian = as_hamiltonian(random_operator(4))
    matrix = np.ones((1, 1, 1))
    for tensor in product_operator(hamiltonian, Layout(np.arange(3)[::-1], np.zeros((0, 2), int))):
        size = 2 * matrix.shape[1]
        matrix = np.einsum("wab,wvst->vasbt", matrix, tensor).reshape(-1, size, size)
    assert matrix[0] == pytest.approx(hamiltonian.matrix().toarray())


@pytest.mark.parametrize(
    "hamiltonian",
    [hydrogen_chain(3.0), heisenberg(6), random_operator(5)],
    ids=["tapered electrons", "momenta", "complex"],
)
def test_the_circuits_prepare_states_of_the_energies_that_are_shown(hamiltonian):
    experiment = planned(hamiltonian)
    own = [test for test in experiment.tests if test.bra is test.ket]
    shown = [energy for block in experiment.trials.assembly.blocks for energy in block.energies]
    for test, energy in zip(own, shown, strict=True):
        vector, smaller = Statevector(test.ket.circuit()).data, test.hamiltonian
        assert vector == pytest.approx(test.ket.vector(), abs=1e-9)
        mean = np.vdot(vector, smaller.matrix() @ vector).real + smaller.constant
        assert mean == pytest.approx(energy, abs=1e-6)


def test_the_ring_of_seven_takes_few_circuits_as_planned():
    result = qspec.compare(ising(7, 4), levels=4, routes=["quantum"], seed=1)
    cost, spectrum = result.signals["quantum"].record["cost"], result.spectra["quantum"]
    assert cost["circuits"] <= 1500
    assert cost["shots"] + cost["pilot_shots"] <= 5e5
    assert cost["deepest_steps"] <= 576
    assert spectrum.errors.max() < 0.0019
    assert np.all(spectrum.variational_energies > spectrum.energies - 3 * spectrum.errors)
    plan = qspec.plan(ising(7, 4), levels=4).routes["quantum"]
    assert all(plan[key] == cost[key] for key in ("circuits", "shots", "two_qubit_gates"))


def test_the_gates_are_about_those_of_the_transpiled_circuit():
    experiment = planned(heisenberg(5, boundary="open"), 2)
    experiment = replace(experiment, times=experiment.times[:4])
    deepest = (test.circuit(*experiment.variants[0].cuts[-1], "re") for test in experiment.tests)
    lowered = transpile(list(deepest), basis_gates=["u", "cx"], optimization_level=0)
    largest = max(lowered, key=lambda circuit: circuit.count_ops()["cx"])
    depth = largest.depth(lambda gate: gate.name == "cx")
    truth = {"two_qubit_gates": largest.count_ops()["cx"], "two_qubit_depth": depth}
    assert experiment.gate_counts() == pytest.approx(truth, rel=0.1)


def test_the_cost_follows_the_precision():
    totals, truth = [], eigenvalues(ising(7, 4))
    for precision in (0.1, 0.01, 0.001):
        signal = qspec.real_time_signal(ising(7, 4), levels=2, precision=precision, seed=2)
        spectrum = qspec.estimate_spectrum(signal)
        assert_states(spectrum, truth, precision, levels=2)
        assert spectrum.errors.min() > precision / 2
        totals.append(signal.record["cost"]["evolution_time"])
    assert totals[2] > 30 * totals[0]


def test_the_classical_estimates_do_not_move_a_level():
    signal = qspec.real_time_signal(heisenberg(6), levels=2, seed=1)
    blocks = [replace(b, expected=tuple(e + 0.3 for e in b.expected)) for b in signal.blocks]
    scope = replace(signal.scope, unsearched=signal.scope.unsearched + 0.3)
    moved = qspec.estimate_spectrum(replace(signal, blocks=blocks, scope=scope))
    assert moved.energies.tolist() == qspec.estimate_spectrum(signal).energies.tolist()


def with_second_state(signal, factors):
    """The signal of the second level's trial state, times a factor for each time."""
    second = np.argsort([block.expected[0] for block in signal.blocks])[1]
    values = signal.values.copy()
    values[:, second, second] *= factors
    return replace(
        signal,
        values=values,
        coarse=None if not signal.coarse else (with_second_state(signal.coarse, factors)),
    )


def test_a_faint_line_is_a_level_all_the_same():
    signal = qspec.real_time_signal(ising(7, 4), levels=4, seed=1)
    spectrum = qspec.estimate_spectrum(with_second_state(signal, 0.3))
    assert_states(spectrum, eigenvalues(ising(7, 4)), 0.01, levels=4)
    assert "may have been missed" in spectrum.warnings[-1]


@pytest.mark.parametrize("is_silent", [True, False], ids=["no line", "a line too high"])
def test_no_level_is_listed_above_a_ritz_energy_that_has_none(is_silent):
    signal = qspec.real_time_signal(ising(7, 4), levels=4, seed=1)
    factors = 0.0 if is_silent else np.exp(-0.3j * signal.times)
    spectrum = qspec.estimate_spectrum(with_second_state(signal, factors))
    assert_states(spectrum, eigenvalues(ising(7, 4)), 0.01, levels=1)
    assert "DMRG has 2 states at or below -22.43" in spectrum.warnings[-1]


def test_later_rounds_keep_the_shots_of_earlier_ones(monkeypatch):
    rounds, measure = [], NoiselessEngine.measure
    monkeypatch.setattr(
        NoiselessEngine, "measure", lambda *a: rounds.append(measure(*a)) or rounds[-1]
    )
    signal = qspec.real_time_signal(ising(5, 2), levels=2, max_time=600, seed=1)
    cost = signal.record["cost"]
    assert len(rounds) > 2
    assert sum(counts.shots.sum() for counts in rounds) == cost["shots"]
    assert cost["pilot_shots"] == 0
    assert_states(qspec.estimate_spectrum(signal), eigenvalues(ising(5, 2)), 0.003, levels=2)


def test_when_the_time_is_up_the_levels_so_far_are_given():
    spectrum = search(ising(6, 2), 2, precision=1e-4, max_time=1e-3)
    assert_states(spectrum, eigenvalues(ising(6, 2)), 0.01, levels=2)
    assert spectrum.errors.min() > 2e-4
    assert "time ran out" in spectrum.warnings[0]


def test_a_state_vector_that_cannot_fit_is_refused_before_any_state_is_made(monkeypatch):
    monkeypatch.delattr("qspec.quantum.design.find_trial_space")
    with pytest.raises(qspec.TooLargeError, match="1000 qubits"):
        search(ising(1000, 2), 2)


@pytest.mark.slow
def test_spins_that_cannot_be_told_apart_are_not_merged_in_silence():
    spectrum = search(hydrogen_chain(9.0), 2, precision=0.002)
    assert spectrum.multiplicities[0] == 6
    assert any("Level 0 holds states that differ in spin" in text for text in spectrum.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hamiltonian", "spin"),
    [(heisenberg(6, boundary="open"), s) for s in (0, 2)]
    + [(-heisenberg(5), 0.5), (hydrogen_chain(3.0), 0), (hydrogen_chain(3.0), 1)],
)
def test_a_chosen_spin(hamiltonian, spin):
    every = exact(hamiltonian, 30)
    own = [index for index, label in enumerate(every.labels) if label["spin"] == spin][:2]
    chosen = exact(hamiltonian, 2, sector={"spin": spin})
    assert chosen.energies == pytest.approx(every.energies[own])
    assert chosen.multiplicities.tolist() == every.multiplicities[own].tolist()
    found = search(hamiltonian, 2, sector={"spin": spin})
    assert_states(found, np.repeat(chosen.energies, chosen.multiplicities), 0.01, levels=2)
    assert [label["spin"] for label in found.labels] == [spin] * 2


@pytest.mark.parametrize(
    ("hamiltonian", "spin", "message"),
    [
        (ising(4), 0, "no conserved quantity"),
        (heisenberg(4), 0.5, "from 0 to 2"),
        (H2, 2, "from 0 to 1"),
    ],
)
def test_a_spin_that_no_state_has(hamiltonian, spin, message):
    hamiltonian = qspec.read_hamiltonian(H2) if hamiltonian is H2 else hamiltonian
    with pytest.raises(qspec.InputError, match=message):
        search(hamiltonian, 1, sector={"spin": spin})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["glass", "gauge", "zigzag", "fermions"])
def test_random_problems_of_fourteen_qubits(name):
    _, hamiltonian = net.problem(1, [name], [14])
    assert net.solve(name, hamiltonian, net.lowest_energies(hamiltonian), 1, "quantum").is_sharp
