"""The entry point of the fit, which takes one or more signals to a spectrum."""

import math
from collections.abc import Sequence

import numpy as np

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.core.matrix_signal import MatrixSignal
from qspec.core.signal import Signal
from qspec.core.spectrum import Spectrum
from qspec.core.turn_signal import TurnSignal
from qspec.spectral.esprit import esprit, matrix_pencil, pole_weights
from qspec.spectral.extrapolation import formula_warnings
from qspec.spectral.joint import joint_spectrum
from qspec.spectral.levels import levels_of
from qspec.spectral.signal_fit import fit_signal
from qspec.spectral.subspace import even_step

FINDERS = {"esprit": esprit, "pencil": matrix_pencil}


def estimate_spectrum(
    *signals: Signal | MatrixSignal,
    method: str = "auto",
    order: int | None = None,
    truncation: float | None = None,
    period: float | None = None,
) -> Spectrum:
    """The levels in a signal, or those that several independent signals of one H give jointly.

    A `MatrixSignal` is fitted alone, in the same way, and its levels have multiplicities.

    Args:
        signals: One `MatrixSignal`, or one or more of `Signal`.
        method: "auto" chooses the number of poles from the noise, polishes them by a weighted
            fit, and reports only what the data resolve. "esprit" and "pencil" are the paper's
            methods, for one evenly spaced signal.
        order, truncation: For the paper's methods; see `esprit`.
        period: For a correlator that is periodic in imaginary time, whose every level E has an
            image exp(-E (period - t)). By default a `Signal` that looks periodic gives no level,
            and the period of a `MatrixSignal` is fitted. `math.inf` says that it is not periodic.

    Returns:
        The levels with their errors. If none can be trusted it is empty, and its warnings say why.

    Raises:
        InputError: An argument is not valid, or the signals do not belong together.

    >>> exact = qspec.exact_signal(qspec.models.ising(2), "plus")
    >>> qspec.estimate_spectrum(exact).energies.round(3)
    array([-2.236,  2.236])
    """
    checks.choice("method", method, ("auto", *FINDERS))
    if any(isinstance(signal, TurnSignal) for signal in signals):
        raise InputError("This is the signal of a local response: fit it with estimate_response.")
    scalars = [signal for signal in signals if isinstance(signal, Signal)]
    is_matrix = len(signals) == 1 and isinstance(signals[0], MatrixSignal)
    if not is_matrix and (not signals or len(scalars) < len(signals)):
        got = ", ".join(type(signal).__name__ for signal in signals) or "nothing"
        raise InputError(
            f"estimate_spectrum takes one or more qspec.Signal, or one MatrixSignal; got {got}."
        )
    if is_matrix and (method, order, truncation) != ("auto", None, None):
        raise InputError("A matrix signal takes no method, order or truncation.")
    if period is not None:
        _check_period(period, signals, method)
    if method != "auto":
        if len(signals) > 1:
            raise InputError(f'method="{method}" takes one signal; "auto" fits several jointly.')
        return published_spectrum(scalars[0], method, order, truncation)
    if order is not None or truncation is not None:
        raise InputError("order and truncation belong to the methods esprit and pencil.")
    if len(signals) > 1:
        return joint_spectrum(scalars, period)
    return levels_of(fit_signal(signals[0], period))


def _check_period(period: float, signals: Sequence[Signal | MatrixSignal], method: str) -> None:
    if method != "auto" or any(signal.kind != "imaginary" for signal in signals):
        raise InputError('period is for signals in imaginary time, and for method="auto".')
    last = max(float(signal.times.max()) for signal in signals)
    if period != math.inf and checks.positive("period", period) < last:
        raise InputError(f"period must be at least the last time, {last:g}; got {period!r}.")


def published_spectrum(
    signal: Signal, method: str, order: int | None, truncation: float | None
) -> Spectrum:
    """The spectrum of an evenly spaced signal by the paper's ESPRIT or matrix pencil.

    Each pole becomes a level, with no error bar and no test of whether it is one.

    Args:
        method: "esprit" or "pencil".
        order: The number of poles.
        truncation: Instead of `order`, keep the Hankel matrix's singular values above this fraction
            of the largest.
    """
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
