"""The runs whose folders a release stored, and the calls that it took."""

import numpy as np
from qiskit import QuantumCircuit

import qspec
from qspec.formats.stored.folders import question_for
from qspec.models import heisenberg, ising
from tests import reference

CHAIN = ising(3, 1.5, boundary="open")
METHODS = {
    "population": {"dt": 0.25, "points": 4},
    "paths": {"dt": 0.25, "points": 4},
    "polynomial": {"points": 4},
}
FIRST_SAMPLES, RESUMED_SAMPLES = 40_000, 90_000


class Tilted(qspec.states.State):
    """A state of a user's own."""

    def __init__(self):
        super().__init__(3, "tilted")

    def circuit(self):
        circuit = QuantumCircuit(3)
        circuit.ry(1.0, range(3))
        return circuit

    def sample(self, count, rng):
        return (rng.random((count, 3)) < np.sin(0.5) ** 2).astype(np.uint8)

    def log_amplitudes(self, configurations):
        return np.log(np.where(configurations, np.sin(0.5), np.cos(0.5))).sum(axis=1)

    def _content(self):
        return [[1.0]]


def entangling():
    circuit = QuantumCircuit(3)
    circuit.ry(1.2, range(3))
    circuit.cry(0.4, 0, 1)
    return circuit


def tensors():
    rng = np.random.default_rng(1)
    return [rng.uniform(0.2, 1, shape) for shape in ((1, 2, 2), (2, 2, 2), (2, 2, 1))]


STATES = {
    "automatic": lambda: None,
    "string": lambda: "+0+",
    "optimal": lambda: "optimal",
    "dicke": lambda: qspec.states.dicke(3, 1),
    "vector": lambda: np.abs(reference.random_vector(1)),
    "circuit": entangling,
    "mps": lambda: qspec.states.mps(tensors()),
    "function": lambda: qspec.states.from_function(lambda x: -0.1 * x.sum(axis=1), 3, log=True),
    "own": Tilted,
}
RUNS = {
    f"{method}-{state}": (method, state, METHODS[method]) for method in METHODS for state in STATES
}
RUNS["population-piloted"] = ("population", "optimal", {"estimator": "median-of-means"})
RUNS["paths-formula"] = ("paths", "optimal", {"points": 6, "trotter": qspec.Trotter(1, 20)})


TROTTER_ERRORS = {name: 0.003 for name in RUNS if name.startswith("paths")}
"""As shares of the signal. The errors of a signal do not cover them."""


def vector_of(name):
    """The state of one of `RUNS`."""
    return question_for(None, CHAIN, STATES[RUNS[name][1]](), None, None, False).state.vector()


def run(name, folder, samples, seed=None):
    """One of `RUNS`, into a folder or on from what it holds."""
    method, state, settings = RUNS[name]
    settings = settings | {"samples": samples, "seed": seed, "checkpoint": folder}
    if method == "polynomial":
        return qspec.polynomial_signal(CHAIN, STATES[state](), **settings)
    return qspec.imaginary_time_signal(CHAIN, STATES[state](), method=method, **settings)


TIMES = 0.1 * np.arange(21)
SEEDED = {
    "default": (ising(4, 2), None, {}),
    "sector": (heisenberg(4), None, {"precision": 0.003}),
    "random": (reference.random_stoquastic(1), None, {"samples": 20_000, "shots": 500}),
    "paths": (CHAIN, "optimal", {"method": "paths", "points": 21}),
    "formula": (
        CHAIN,
        "plus",
        {"method": "paths", "times": TIMES, "trotter": qspec.Trotter(1, 30)},
    ),
    "polynomial": (reference.random_operator(1), "000", {"method": "polynomial", "points": 9}),
    "device": (ising(2, 1.5), "01", {"routes": ["quantum"], "backend": "fake_manila"}),
}


def seeded(name, out=None):
    """One of `SEEDED`."""
    hamiltonian, state, settings = SEEDED[name]
    return qspec.compare(hamiltonian, state, seed=7, out=out, **settings)
