import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile

import qspec
from qspec import Trotter
from tests import reference
from tests.reference import bias, formula_value, operator, random_operator, random_vector


def measured(hamiltonian, state, time, trotter=None):
    parts = (
        qspec.hadamard_test(hamiltonian, state, time, part=p, trotter=trotter) for p in ("re", "im")
    )
    return complex(*map(bias, parts))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 4),
    terms=st.integers(1, 8),
    order=st.sampled_from([1, 2, 4]),
    steps=st.integers(1, 3),
    time=st.floats(-2, 2),
)
def test_every_construction_gives_its_formula_with_its_phase(seed, n, terms, order, steps, time):
    hamiltonian, vector = random_operator(seed, n, terms), random_vector(seed, n)
    expected = formula_value(hamiltonian, vector, 1j * time, steps, order)
    assert measured(hamiltonian, vector, time, Trotter(order, steps)) == pytest.approx(
        expected, abs=1e-7
    )


@pytest.mark.parametrize("grouping", ["groups", "sites"])
@pytest.mark.parametrize("order", [1, 2, 4])
def test_groupings_agree_with_their_dense_formula(grouping, order):
    hamiltonian, vector = random_operator(4), random_vector(4)
    formula = Trotter(order, 2, grouping=grouping)
    dense = qspec.exact_signal(hamiltonian, vector, times=[0.9], shift=0, trotter=formula)
    assert measured(hamiltonian, vector, 0.9, formula) == pytest.approx(dense.values[0], abs=1e-9)


@pytest.mark.parametrize("order", [1, 2])
def test_sites_are_the_papers_factors(order):
    vector = random_vector(2, 4)
    expected = formula_value(reference.ring_sites(4, 2), vector, 0.8j, 3, order)
    found = measured(qspec.models.ising(4, 2), vector, 0.8, Trotter(order, 3, grouping="sites"))
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_error_falls_with_the_order(order):
    hamiltonian, vector = random_operator(2, 2, 5), random_vector(2, 2)
    energies, weights = reference.levels(hamiltonian, vector)
    exact = weights @ np.exp(-1j * energies)
    coarse, fine = (
        abs(measured(hamiltonian, vector, 1, Trotter(order, steps, grouping="groups")) - exact)
        for steps in (2, 4)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.6)


def test_the_sign_of_time():
    assert measured(operator(Z=0.7), "1", 2.0) == pytest.approx(np.exp(1.4j))


def test_initialize_and_vector_start_at_one():
    vector = np.array([1, 0, 0, 1j]) / np.sqrt(2)
    circuit = QuantumCircuit(2)
    circuit.initialize(vector)
    hamiltonian = random_operator(0, 2)
    assert measured(hamiltonian, vector, 0) == pytest.approx(1)
    assert measured(hamiltonian, circuit, 0) == pytest.approx(1)
    assert measured(hamiltonian, circuit, 1) == pytest.approx(measured(hamiltonian, vector, 1))


def test_steps_of_the_open_ising_chain_never_touch_the_ancilla():
    def gates(steps):
        chain = qspec.models.ising(6, 2, boundary="open")
        circuit = qspec.hadamard_test(chain, "plus", 1.0, trotter=Trotter(2, steps))
        lowered = transpile(circuit, basis_gates=["cx", "u"], optimization_level=0)
        return sum(lowered.qubits[6] in gate.qubits for gate in lowered.data)

    assert gates(2) == gates(20)


@pytest.mark.parametrize(
    "arguments", [{"order": 3}, {"steps": 0}, {"steps": 2, "step_size": 0.1}, {"grouping": "x"}]
)
def test_bad_formulas(arguments):
    with pytest.raises(qspec.InputError):
        Trotter(**arguments)
