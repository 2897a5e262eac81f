"""Judging a run on a device by the fit of its own rehearsal."""

from typing import Any

import numpy as np

from qspec.core.hardware_run import Forecast
from qspec.core.turn_signal import TurnSignal
from qspec.quantum.hardware.rehearsing import Preview
from qspec.spectral.estimate import estimate_spectrum
from qspec.spectral.turns import turn_response

SHOWN = 4
"""The number of levels whose errors a forecast shows."""


def forecast_of(preview: Preview) -> Forecast:
    """The errors that a rehearsal predicts. Its energies are withheld, for the device to find."""
    caveats: tuple[str, ...] = (preview.caveat,) if preview.caveat else ()
    if not preview.signals:
        return Forecast("not known", caveats)
    if isinstance(signal := preview.signals[0], TurnSignal):
        return _of_lines(signal, caveats)
    whole, *halves = map(estimate_spectrum, preview.signals)
    if not all(map(len, (whole, *halves))):
        seen = "one only by luck" if any(map(len, (whole, *halves))) else "none"
        loss = (
            f"The run is likely to give no level: its rehearsal gave {seen}. "
            "Use fewer qubits or a better device, or try a local response with --probe."
        )
        return Forecast("no level", caveats, loss)
    wanted: Any = getattr(getattr(signal, "scope", None), "levels", None) or 1
    if len(whole) < wanted:
        caveats += (f"The rehearsal gave only {len(whole)} of the {wanted} levels.",)
    errors = ", ".join(f"{error:.2g}" for error in whole.errors[:SHOWN])
    return Forecast(f"{errors}, from the lowest level up", caveats)


def _of_lines(signal: TurnSignal, caveats: tuple[str, ...]) -> Forecast:
    lines = [one for one in turn_response(signal)[0] if len(one)]
    if not lines:
        loss = (
            "The run is likely to give no line: its rehearsal gave none. The response may be a "
            "continuum, or too slow for a record this short."
        )
        return Forecast("no line", caveats, loss)
    errors = np.array([one.gap_errors[0] for one in lines])
    shares = errors / [one.gaps[0] for one in lines]
    text = f"{shares[0]:.1%} of the lowest gap"
    if signal.periods:
        text = (
            f"{np.median(shares):.1%} of each lowest gap, and at most {shares.max():.1%}, at "
            f"{len(lines)} of {len(signal.stars)} momenta"
        )
    return Forecast(text, caveats)
