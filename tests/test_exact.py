import numpy as np
import pytest

import qspec
from tests import reference
from tests.reference import DATA, needs_data, random_operator, random_vector


@pytest.mark.parametrize("kind", ["real", "imaginary", "polynomial"])
def test_signal_and_levels_match_dense_algebra(kind):
    hamiltonian, vector = random_operator(1), random_vector(1)
    grid = {"points": 6} if kind == "polynomial" else {"times": [0.3, 0, 1.7]}
    signal = qspec.exact_signal(hamiltonian, vector, kind, **grid)
    np.testing.assert_allclose(
        signal.values, reference.signal_like(signal, hamiltonian, vector), atol=1e-12
    )
    spectrum = qspec.exact_spectrum(hamiltonian, vector)
    np.testing.assert_allclose(
        [spectrum.energies, spectrum.weights], reference.levels(hamiltonian, vector), atol=1e-12
    )


def test_sparse_levels_match_the_closed_form():
    spectrum = qspec.exact_spectrum(qspec.models.ising(13, 2), "optimal", levels=2)
    np.testing.assert_allclose(spectrum.energies, reference.ising_levels(13, 2), atol=1e-8)


def test_sparse_signal_of_free_spins():
    field = reference.SparsePauliOp.from_sparse_list([("X", [q], 0.3) for q in range(12)], 12)
    signal = qspec.exact_signal(field, "0" * 12, dt=0.5, points=4, shift=0)
    np.testing.assert_allclose(signal.values, np.cos(0.3 * signal.times) ** 12, atol=1e-10)


def test_a_missed_ground_level_is_named():
    assert "-1" in qspec.exact_spectrum(reference.operator(Z=1), "0").warnings[0]


@needs_data
@pytest.mark.parametrize("name", ["g2_optimal", "g4_optimal", "g5_optimal", "g4_plus"])
@pytest.mark.parametrize("kind", ["real", "imaginary"])
def test_published_signals(name, kind):
    published = qspec.read_signal(DATA / f"paper-signals/{name}_{kind}_exact.csv")
    g, state = int(name[1]), name[3:]
    ours = qspec.exact_signal(
        qspec.models.ising(7, g), state, kind, times=published.times, shift=-7 * np.hypot(1, g)
    )
    np.testing.assert_allclose(ours.values, published.values, rtol=0, atol=1e-10)
