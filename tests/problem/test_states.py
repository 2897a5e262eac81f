import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from scipy.stats import chisquare

import qspec
from qspec import states
from qspec.problem.states.build import as_state
from tests.reference import DATA, needs_data, optimal_vector, random_vector

ONES = np.bitwise_count(np.arange(16))
RNG = np.random.default_rng(3)
TENSORS = [RNG.normal(size=(a, 2, b, 2)) @ [1, 1j] for a, b in [(1, 2), (2, 3), (3, 2), (2, 1)]]
CIRCUIT = random_circuit(4, 4, max_operands=2, seed=5)
VECTOR = random_vector(1, 4)
CASES = {
    "label": ("0+r1", Statevector.from_label("0+r1").data),
    "neel": ("neel", np.eye(16)[0b0101]),
    "optimal": ("optimal", optimal_vector(4)),
    "dicke 1": ("dicke:1", ONES == 1),
    "dicke 2": ("dicke:2", ONES == 2),
    "dicke 3": ("dicke:3", ONES == 3),
    "vector": (VECTOR, VECTOR),
    "circuit": (CIRCUIT, Statevector(CIRCUIT).data),
    "mps": (states.mps(TENSORS), np.einsum("aib,bjc,ckd,dle->lkji", *TENSORS).ravel()),
    "function": (states.from_function(lambda x: 3 * VECTOR[x @ [1, 2, 4, 8]], 4), VECTOR),
    "fixed number": (states.from_function(lambda x: x.sum(axis=1) == 2, 4), ONES == 2),
}


@pytest.mark.parametrize("name", CASES)
def test_circuit_amplitudes_and_samples_are_of_one_state(name):
    given, expected = CASES[name]
    state, expected = as_state(given, 4), expected / np.linalg.norm(expected.astype(complex))
    for vector in (state.vector(), Statevector(state.circuit()).data):
        assert abs(np.vdot(expected, vector)) == pytest.approx(1, abs=1e-9)
    drawn = state.sample(20_000, np.random.default_rng(1)) @ [1, 2, 4, 8]
    counts, chances = np.bincount(drawn, minlength=16), np.abs(expected) ** 2
    assert not counts[chances < 1e-12].any()
    if (seen := chances > 1e-12).sum() > 1:
        assert chisquare(counts[seen], 20_000 * chances[seen]).pvalue > 1e-3
    assert not state.warnings


def test_optimal_state_scales():
    state = states.optimal(400)
    assert len(state.circuit().decompose()) < 20 * 400
    ones = state.sample(4000, np.random.default_rng(0)).sum(axis=1, dtype=int)
    assert np.mean(400 - 2 * ones) == pytest.approx(np.sqrt(400), abs=1.3)


def test_metropolis_tells_when_chains_do_not_mix():
    wells = states.from_function(lambda x: 0.1 * (1 - 2 * x).sum(axis=1) ** 2, 12, log=True)
    assert wells.r_hat > 2
    signal = qspec.imaginary_time_signal(
        qspec.models.ising(12), wells, dt=0.1, points=2, samples=16, method="paths", seed=0
    )
    assert any("did not converge" in warning for warning in signal.record["warnings"])


def test_amplitude_functions_are_told_apart():
    tilted = (
        states.from_function(lambda x, a=a: a ** x.sum(axis=1), 3, start=[0, 0, 0])
        for a in (0.5, 0.6)
    )
    assert len({state.fingerprint for state in tilted}) == 2


def test_bad_states():
    measured = QuantumCircuit(2)
    measured.h(0)
    measured.reset(0)
    for state in (
        "010",
        "nonsense",
        "dicke:3",
        np.ones(8),
        np.zeros(4),
        [1, np.nan, 0, 0],
        measured,
    ):
        with pytest.raises(qspec.InputError):
            as_state(state, 2)


@pytest.mark.parametrize(
    "model", [qspec.models.ising(8, 1), qspec.models.heisenberg(8), -qspec.models.ising(8, 2)]
)
def test_automatic_state_overlaps_the_ground_state(model):
    assert qspec.exact_spectrum(model).weights[0] > 0.3


@needs_data
def test_automatic_state_avoids_the_trap_of_h4():
    molecule = qspec.read_hamiltonian(DATA / "hamiltonians/openfermion_save_H4.data")
    assert qspec.exact_spectrum(molecule).weights[0] > 0.4
