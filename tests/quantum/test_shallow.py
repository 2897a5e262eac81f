"""The circuits that a device gets, and the states that a search makes for it."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeMarrakesh, FakeNairobiV2

import qspec
from qspec.circuits import device_tests, targets
from qspec.circuits.shallow import AgainstReference, WithAncilla, shallow
from qspec.circuits.timing import Protection, ScheduledCircuit
from qspec.core.grid import Grid
from qspec.core.target import Target
from qspec.models import heisenberg, ising, xxz
from qspec.problem.search import as_search
from qspec.problem.trotter import as_trotter
from qspec.quantum.design import design_experiment
from qspec.trial.automatic import as_problem
from tests.quantum.stand_in import chances
from tests.reference import ROOT, bias, operator, random_operator, random_vector

HOPPING = SparsePauliOp.from_sparse_list(
    [(pair, [q, q + 1], 1 + q / 3) for q in range(3) for pair in ("XX", "YY")]
    + [("XY", [0, 1], 0.4), ("YX", [0, 1], -0.4), ("ZZ", [1, 2], 0.7), ("Z", [3], 0.2)],
    4,
)


def mean(test, circuit):
    outcomes = {f"{string:b}": chance for string, chance in enumerate(chances(circuit))}
    plus, minus, discarded = test.reading.count_signs(outcomes)
    return plus - minus, discarded


def assert_reads_as_the_plain_test(test, form):
    short = shallow(test)
    assert isinstance(short, form)
    for count in (0, 3):
        truth = bias(test.circuit(0.3, count, "re", 0.4))
        value, discarded = mean(short, short.circuit(0.3, count, 0.4))
        assert value == pytest.approx(truth, abs=1e-9)
        assert form is AgainstReference or discarded < 1e-9


@pytest.mark.parametrize(
    ("hamiltonian", "state", "order", "form"),
    [
        (random_operator(5), random_vector(5), 2, WithAncilla),
        (random_operator(6), random_vector(6), 1, WithAncilla),
        (ising(4, 1.3), "+0r1", 2, WithAncilla),
        (operator(XIIX=1, IZZI=0.5, ZIII=0.3, IXXI=0.2), "0110", 2, WithAncilla),
        (xxz(5, 0.4), "10010", 2, AgainstReference),
        (xxz(5, 0.4, boundary="open"), "01110", 4, AgainstReference),
        (HOPPING, "1001", 1, AgainstReference),
        (HOPPING, "0000", 2, AgainstReference),
    ],
)
def test_a_shallow_test_reads_what_the_plain_one_does(hamiltonian, state, order, form):
    experiment = design_experiment(
        as_problem(hamiltonian, state), Grid(), Target(), qspec.Trotter(order)
    )
    assert_reads_as_the_plain_test(experiment.tests[0], form)


@pytest.mark.parametrize(
    ("hamiltonian", "form"),
    [
        (ising(5, 2, boundary="open"), WithAncilla),
        (heisenberg(4, boundary="open"), AgainstReference),
        (HOPPING, AgainstReference),
        (qspec.read_hamiltonian(ROOT / "tests/formats/hydrogen.fcidump"), WithAncilla),
    ],
)
def test_a_search_makes_a_state_for_each_level(hamiltonian, form):
    trials, _ = device_tests.tests_of_shallow_states(
        as_search(hamiltonian, None, 2, None), as_trotter(None)
    )
    exact = qspec.compare(hamiltonian, levels=2, routes=["exact"]).spectra["exact"]
    for sector, energy in zip(trials.sectors, exact.energies, strict=True):
        [test] = sector.tests
        assert_reads_as_the_plain_test(test, form)
        own = test.hamiltonian
        energies, vectors = np.linalg.eigh(own.matrix().toarray())
        weights = np.abs(vectors.conj().T @ test.ket.vector()) ** 2
        assert weights[np.abs(energies + own.constant - energy) < 1e-8].sum() > 0.8


def test_a_shot_that_broke_a_conserved_parity_is_discarded():
    hamiltonian = operator(IXX=1, IYY=0.5, XII=0.3)
    test = design_experiment(
        as_problem(hamiltonian, "001"), Grid(), Target(), qspec.Trotter(1)
    ).tests[0]
    short = shallow(test)
    broken = QuantumCircuit(4, 4)
    broken.x(1)
    assert mean(short, broken.compose(short.circuit(0.3, 2, 0.0)))[1] == pytest.approx(1)


@pytest.mark.parametrize("fractional", [False, True])
def test_folds_twirls_and_echoes_change_no_outcome(fractional):
    target = FakeNairobiV2().target
    target.add_instruction(RZZGate(0.7), dict(target["cx"]))
    circuit, phase = QuantumCircuit(7, 3), Parameter("phase")
    circuit.sx([0, 1, 2])
    circuit.rz(phase + 0.2, 0)
    circuit.cx(0, 1)
    for angle in np.linspace(0.3, 2, 5):
        circuit.rzz(0.7, 1, 2) if fractional else circuit.cx(2, 1)
        circuit.rz(angle, [1, 2])
        circuit.sx([1, 2, 2])
    circuit.cx(0, 1)
    circuit.sx(0)
    circuit.measure([0, 1, 2], [2, 0, 1])
    timed = ScheduledCircuit(
        targets.fold_gates(circuit, 3), np.array([0.0, 1.1]), target, Protection()
    )
    sent, angles = timed.circuit(), timed.template.angles(3, np.random.default_rng(0))
    assert sent.count_ops()["x"] == 2 and sent.num_nonlocal_gates() == 21
    assert not np.allclose(angles[0, 0], angles[0, 1])
    for value, rows in zip((0.0, 1.1), angles, strict=True):
        for copy, row in enumerate(rows):
            assert chances(sent.assign_parameters(row))[:: (-1) ** copy] == pytest.approx(
                chances(circuit.assign_parameters([value]))
            )


def test_one_flipped_spin_in_a_chain_of_thirty():
    chain, trotter = heisenberg(30, boundary="open"), qspec.Trotter(2, steps=6)
    state = f"{1 << 15:030b}"
    plan = qspec.plan(chain, state, dt=0.5, points=2, trotter=trotter, backend=FakeMarrakesh())
    assert plan.routes["quantum"]["two_qubit_depth"] <= 74


def test_the_layout_avoids_qubits_of_short_t2():
    device = FakeMarrakesh()
    circuit = shallow(
        design_experiment(
            as_problem(ising(3, 2, boundary="open"), "+++"), Grid(), Target(), None
        ).tests[0]
    ).circuit(0.1, 30, 0.0)
    best = targets.active_qubits(*targets.transpile_together([circuit], device))
    properties = device.target.qubit_properties
    for qubit in best:
        properties[qubit].t2 = 5e-6
    device.target.qubit_properties = properties
    assert best.isdisjoint(targets.active_qubits(*targets.transpile_together([circuit], device)))
