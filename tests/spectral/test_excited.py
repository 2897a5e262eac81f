"""The second level of a decaying signal, with and without a forecast of it."""

import numpy as np
import pytest

import qspec
from qspec import Signal, estimate_spectrum
from qspec.core.conditions import Prior, SecondLevel

TIMES = 0.1 * np.arange(41)
SINGLE = [0, 2, 7], [0.45, 0.45, 0.1]
BLEND = [0, 2, 2.7, 7], [0.5, 0.1, 0.3, 0.1]


def prior_of(forecast):
    return Prior(second_level=forecast and SecondLevel(*forecast))


def spectra(levels, noise, forecast=None, times=TIMES, runs=20):
    values = np.exp(-np.outer(times, levels[0])) @ levels[1]
    draws = np.random.default_rng(0).normal(values, noise, (runs, times.size))
    prior = prior_of(forecast)
    return [estimate_spectrum(Signal("imaginary", times, y, noise, prior=prior)) for y in draws]


def second(found):
    """The misses of E1 from 2, and its errors, in the runs that report it."""
    return (
        np.array([(s.energies[1] - 2, s.errors[1]) for s in found if len(s) > 1]).reshape(-1, 2).T
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("levels", "forecast"), [(SINGLE, None), (SINGLE, (2, 1)), (BLEND, None), (BLEND, (2, 0.2))]
)
@pytest.mark.parametrize("noise", [1e-3, 1e-4])
def test_the_error_covers_the_lowest_level_of_the_pole(levels, forecast, noise):
    misses, errors = second(spectra(levels, noise, forecast))
    assert misses.size >= 12
    assert np.mean(np.abs(misses) < 2 * errors) >= 0.9
    # Without a forecast the bar must span both cases, which the signal cannot tell apart.
    assert np.median(errors) < (2 * np.sqrt(np.mean(misses**2)) if forecast else 0.5)


@pytest.mark.long
@pytest.mark.parametrize("start", [0, 0.2])
def test_a_forecast_of_one_level_sharpens_it(start):
    alone, helped = (second(spectra(SINGLE, 3e-4, f, TIMES + start)) for f in (None, (2, 1)))
    assert np.median(helped[1]) < 0.6 * np.median(alone[1])
    assert np.mean(np.abs(helped[0]) < 2 * helped[1]) >= 0.9


def test_the_gap_of_a_forecast_does_not_move_the_level():
    near, far = (second(spectra(SINGLE, 1e-4, (gap, 1), runs=3)) for gap in (2.2, 3))
    np.testing.assert_array_equal(near, far)


def test_a_level_above_a_forecast_one_is_withheld():
    levels = [0, 1, 4], [0.5, 1e-5, 0.5]
    assert {len(s) for s in spectra(levels, 1e-3, runs=3)} == {2}
    assert {len(s) for s in spectra(levels, 1e-3, (1, 0.01), runs=3)} == {1}


def test_a_level_above_its_own_forecast_has_an_error_that_reaches_it():
    found = spectra(([0, 2.5], [0.5, 0.5]), 1e-3, (2, 1), runs=3)
    misses, errors = second(found)
    np.testing.assert_allclose(misses, [0.5] * 3, atol=0.1)
    assert np.all(misses < 2 * errors)


@pytest.mark.parametrize(
    ("weight", "forecast", "poles"), [(0.04, None, 3), (0.04, (4, 1), 2), (0.06, (4, 1), 3)]
)
def test_a_pole_below_the_forecast_needs_more_evidence(weight, forecast, poles):
    values = np.exp(-np.outer(TIMES, [0, 2, 4])) @ [0.5, weight, 0.5]
    signal = Signal("imaginary", TIMES, values, 1e-3, prior=prior_of(forecast))
    assert estimate_spectrum(signal).dof == TIMES.size - 2 * poles


def test_a_quiet_signal_gives_all_its_levels():
    [spectrum] = spectra(SINGLE, 1e-8, runs=1)
    assert np.all(np.abs(spectrum.energies - SINGLE[0]) < 4 * spectrum.errors)
    assert spectrum.errors.max() < 1e-4


def test_a_level_is_no_noisier_than_the_end_of_its_plateau():
    """All times share most of their noise, and earlier ones have a little more of their own."""
    rng, ratios = np.random.default_rng(0), []
    for _ in range(8):
        walk = np.cumsum(rng.normal(size=(16, 8))[:, ::-1], axis=1)[:, ::-1]
        noise = 1e-3 * (rng.normal(size=(16, 1)) + 0.05 * (walk - walk[:, -1:]))
        samples, slopes = np.ones((16, 8, 1, 1)), noise[..., None, None]
        signal = qspec.MatrixSignal.from_samples("imaginary", range(8), samples, slopes=slopes)
        last = noise[:, -2:].std(axis=0, ddof=1).max() / 4
        ratios.append(qspec.estimate_spectrum(signal).statistical_errors[0] / last)
    assert np.mean(ratios) < 1.07
