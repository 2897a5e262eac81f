"""Levels as Stroeks, Helsen and Terhal find them: bare ESPRIT or matrix-pencil poles."""

import numpy as np

from qspec.core.errors import InputError
from qspec.core.signal import Signal
from qspec.core.spectrum import Spectrum
from qspec.spectral.esprit import esprit, matrix_pencil, pole_weights
from qspec.spectral.extrapolation import formula_warnings
from qspec.spectral.subspace import even_step

FINDERS = {"esprit": esprit, "pencil": matrix_pencil}


def published_spectrum(
    signal: Signal, method: str, order: int | None, truncation: float | None
) -> Spectrum:
    """Turn each pole into a level, with no error bar and no test of whether it is one."""
    step = even_step(signal.times)
    if step is None:
        raise InputError(f'method="{method}" needs evenly spaced times; "auto" takes any.')
    poles = FINDERS[method](signal.values, order, truncation)
    poles = poles[np.isfinite(poles) & (poles != 0)]
    amplitudes = pole_weights(signal.values, poles)
    rates = -np.log(poles) / step
    energies = signal.poles.energies(rates)
    warnings = ["The paper's method gives no error bars, and may report poles that are no levels."]
    if signal.kind != "real" and np.abs(rates.imag).max(initial=0) * step > 1e-6:
        warnings.append("Some poles are complex or negative, which no decaying signal has.")
    weights = (amplitudes * np.exp(rates * signal.times[0])).real
    fitted = np.exp(-np.outer(signal.times - signal.times[0], rates)) @ amplitudes
    ascending = np.argsort(energies)
    return Spectrum(
        energies[ascending],
        np.full(poles.size, np.nan),
        weights[ascending],
        (*warnings, *formula_warnings(signal)),
        fitted=(fitted if signal.kind == "real" else fitted.real,),
        record={"method": method},
    )
