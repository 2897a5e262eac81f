import numpy as np
import pytest

import qspec
from qspec import Signal


@pytest.mark.parametrize("find", [qspec.esprit, qspec.matrix_pencil])
@pytest.mark.parametrize(
    "poles", [[0.9, 0.5, 0.2], np.exp(1j * np.array([-1, 0.3, 2])) * [1, 0.99, 0.98]]
)
@pytest.mark.parametrize("choice", [{"order": 3}, {"truncation": 1e-8}])
def test_noiseless_poles(find, poles, choice):
    values = np.array(poles) ** np.arange(13)[:, None] @ [0.5, 0.3, 0.2]
    np.testing.assert_allclose(find(values, **choice), poles, atol=1e-9)


def test_the_filter_drops_a_faint_pole():
    values = np.exp(1j * np.outer(np.arange(41), [0.5, 2])) @ [1, 0.01]
    assert [qspec.esprit(values, truncation=cut).size for cut in (0.02, 0.005)] == [1, 2]


@pytest.mark.parametrize("method", ["esprit", "pencil"])
@pytest.mark.parametrize(("kind", "rate"), [("real", 1j), ("imaginary", 1)])
def test_the_papers_method_by_name(method, kind, rate):
    times = 0.1 * np.arange(21)
    signal = Signal(kind, times, np.exp(-rate * np.outer(times, [-1, 2])) @ [0.7, 0.3], shift=10)
    spectrum = qspec.estimate_spectrum(signal, method=method, order=2)
    np.testing.assert_allclose(
        [spectrum.energies, spectrum.weights], [[9, 12], [0.7, 0.3]], atol=1e-8
    )


def test_matching_distance():
    assert qspec.matching_distance([0, 1], [1.1, 0.3]) == pytest.approx(0.3 / (2 * np.pi))
    assert qspec.matching_distance([0.1, 3], [3, 6], period=6) == pytest.approx(0.1 / (2 * np.pi))


@pytest.mark.parametrize("arguments", [([1, 2, 3], 5), ([1, np.nan, 3], 1), ([1, 2, 3], 1, 0.1)])
def test_bad_arguments(arguments):
    with pytest.raises(qspec.InputError):
        qspec.esprit(*arguments)
