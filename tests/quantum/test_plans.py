"""A plan foretells what the run then spends."""

import pytest

import qspec
from qspec.models import ising, xxz

CASES = {
    "one state": (xxz(6, 0.5), "010101", {}),
    "a precision": (ising(7, 4), "plus", {"precision": 1e-4}),
    "own states": (ising(4, 2), qspec.states.basis(["0000", "0101", "++++"]), {"levels": 2}),
    "a dispersion": (ising(4, 2), None, {"dispersion": True}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_plan_is_within_a_factor_of_two_of_the_run(name):
    hamiltonian, state, settings = CASES[name]
    planned = qspec.plan(hamiltonian, state, **settings).routes["quantum"]
    result = qspec.compare(hamiltonian, state, routes=["quantum"], seed=3, **settings)
    cost = result.signals["quantum"].record["cost"]
    assert 0.5 <= cost["circuits"] / planned["circuits"] <= 2
    assert 0.5 <= (cost["shots"] + cost["pilot_shots"]) / planned["shots"] <= 2


def test_a_plan_needs_no_state_vector():
    facts = qspec.plan(qspec.models.ising(40, 4, boundary="open"), levels=1).routes["quantum"]
    assert facts["qubits"] == 41 and facts["circuits"] > 0 and facts["seconds"] == float("inf")
