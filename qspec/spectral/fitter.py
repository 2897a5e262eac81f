"""The fit as a run sees it: a verdict on the signal so far."""

from dataclasses import replace

import numpy as np

from qspec.core.matrix_signal import MatrixSignal
from qspec.core.signal import Signal
from qspec.core.spectrum import Spectrum
from qspec.core.target import Verdict
from qspec.spectral.levels import levels_of, verdict_on
from qspec.spectral.signal_fit import SignalFit, fit_signal


class Fitter:
    """Fits a run's signal as it grows: `judge` says whether to go on, and `spectrum` gives levels.

    The last fit is cached, so asking for both on the same signal costs one fit.
    """

    def __init__(self) -> None:
        self._last: SignalFit | None = None

    def judge(self, signal: Signal | MatrixSignal) -> Verdict:
        """Fit the signal so far, and return the verdict that a stopping rule needs."""
        return verdict_on(self.fit(signal))

    def spectrum(self, signal: Signal | MatrixSignal) -> Spectrum:
        """The levels of a signal, as `estimate_spectrum(signal)` gives them."""
        return levels_of(self.fit(signal))

    def fit(self, signal: Signal | MatrixSignal) -> SignalFit:
        """The fit of each block of a signal. The last fit is reused if the numbers are equal."""
        if self._last is None or not _same_numbers(self._last.signal, signal):
            self._last = fit_signal(signal)
        return replace(self._last, signal=signal)


def _same_numbers(a: Signal | MatrixSignal, b: Signal | MatrixSignal) -> bool:
    """Whether two signals have the same data, and also the same shift, noise, route and scope.

    A pilot run's signal can have the values of the real one, if Φ is an eigenstate.
    """
    return (
        (a.shift, a.noise, a.origin.route) == (b.shift, b.noise, b.origin.route)
        and getattr(a, "scope", None) == getattr(b, "scope", None)
        and all(
            np.array_equal(getattr(a, name, ()), getattr(b, name, ()))
            for name in ("times", "values", "samples")
        )
    )
