"""Building a `Signal` from the columns of another program's file, or of our own CSV."""

from dataclasses import replace

import numpy as np

from qspec.core import checks
from qspec.core.conditions import Noise, Prior, RoughLevels, SecondLevel
from qspec.core.errors import InputError
from qspec.core.signal import Signal, shot_errors
from qspec.formats.foreign.columns import Columns
from qspec.formats.foreign.notes import note
from qspec.formats.stored.documents import CSV_VERSION
from qspec.formats.stored.records import repeat_conditions_in_record

NOISE_SHARE = 0.05
"""Roughness above this share of a signal's largest value is no noise, but an oscillation."""


def signal_of(columns: Columns, kind: str | None, dt: float | None, shift: float | None) -> Signal:
    """Build a `Signal` from a file's columns. The other arguments give what the file does not say.

    Args:
        columns: An array for each column, keyed by names such as "t", "re", "im" and "error".
        kind: "real" or "imaginary" time, or "polynomial" for a signal of powers of H. None lets the
            columns decide.
        dt: The time between the rows, if there is no column of times.
        shift: The energy that was subtracted from H, if there is no column for it.
    """
    if "version" in columns and columns["version"][0] != CSV_VERSION:
        raise InputError("this CSV is of a later version. Upgrade qspec-hamiltonian.")
    if "re" in columns and "im" not in columns:
        columns = columns | {"im": np.zeros(columns["re"].size)}
        if "re_error" in columns and "im_error" not in columns:
            columns = columns | {"im_error": columns["re_error"]}
    if not {"re", "value"} & set(columns) or ("im" in columns and "re" not in columns):
        raise InputError("a signal needs the columns t,re,im or t,re or tau,value.")
    values = columns["re"] + 1j * columns["im"] if "re" in columns else columns["value"]
    found = (
        "real"
        if "re" in columns or values.imag.any()
        else "polynomial"
        if "scale" in columns
        else None
    )
    if kind and found and kind != found:
        raise InputError(
            f"the columns are those of a {found} signal, but its kind is given as {kind}."
        )
    is_assumed = not (kind or found or "tau" in columns)
    kind = kind or found or "imaginary"
    if kind == "real" and not values.imag.any():
        note("took the values for the real part alone, so each level shows at both E and -E")
    times = columns.get("tau" if kind != "real" and "tau" in columns else "t", columns.get("tau"))
    if times is not None and dt is not None:
        raise InputError("the file has its own times, so dt does not apply.")
    if times is None:
        if dt is None and kind != "polynomial":
            raise InputError("the file has no column of times. Add one, or give --dt.")
        times = columns.get("k", np.arange(values.size)) * (dt or 1)
    if "shift" in columns and shift is not None:
        raise InputError("there must be one shift, but several are given.")
    errors = _errors(columns, values, kind)
    if is_assumed:
        _require_decay(times.real, values.real, errors)
    shift, scale = shift or _constant(columns, "shift") or 0.0, _constant(columns, "scale")
    signal = Signal(kind, times, values, errors, columns.get("covariance"), shift, scale)
    return repeat_conditions_in_record(_with_conditions(signal, columns))


def _with_conditions(signal: Signal, columns: Columns) -> Signal:
    """The signal, with what the further columns of our own CSV say about it."""
    replicas = _constant(columns, "replicas")
    count = None if replicas is None else checks.whole("replicas", replicas, 2)
    rough, second, warnings = RoughLevels(), None, []
    if {"rough_gap", "rough_weight"} <= set(columns):
        kept = columns["rough_weight"] != 0
        rough = RoughLevels.of(columns["rough_gap"][kept], columns["rough_weight"][kept])
    if names := [name for name in ("forecast_gap", "forecast_ratio") if name in columns]:
        if len(names) < 2:
            raise InputError("forecast_gap and forecast_ratio belong together, but one is missing.")
        second = SecondLevel(*(_constant(columns, name) or 0.0 for name in names))
    if "trotter_step" in columns:
        step = columns["trotter_step"][0].real
        warnings.append(
            f"These are the levels of a product formula with step {step:.4g}. "
            "Trotter error is not in the error bars; the JSON file has what is needed to remove it."
        )
    noise = Noise(count, supported_until=_constant(columns, "supported_until"))
    return replace(signal, noise=noise, prior=Prior(None, rough, second), warnings=tuple(warnings))


def _constant(columns: Columns, name: str) -> float | None:
    if name not in columns:
        return None
    if np.any(columns[name] != columns[name][0]):
        raise InputError(f"there must be one {name}, but several are given.")
    return float(columns[name][0].real)


def _require_decay(times: np.ndarray, values: np.ndarray, errors: np.ndarray | None) -> None:
    """Refuse real values at times of no stated kind, unless they curve like a sum of decays.

    A sum of decays lies below all its chords, and the real part of an oscillation does not.
    """
    order = np.argsort(times)
    times, values = times[order], values[order]
    scale = np.abs(values).max()
    roughness = np.median(np.abs(np.diff(values, 3))) / 3 if values.size > 3 else scale
    noise = min(roughness, NOISE_SHARE * scale) if errors is None else np.abs(errors).max()
    bulge = 0.0
    for reach in 2 ** np.arange(int(np.log2(max(values.size - 1, 1)))):
        left, middle, right = slice(None, -2 * reach), slice(reach, -reach), slice(2 * reach, None)
        share = (times[middle] - times[left]) / np.maximum(times[right] - times[left], 1e-300)
        chord = values[left] + share * (values[right] - values[left])
        bulge = max(bulge, float(np.max(values[middle] - chord)))
    if bulge > 6 * noise + 1e-6 * scale or values.min() < -0.2 * values.max():
        raise InputError(
            "the values are real, but do not fall like a sum of decays. Give --kind imaginary if "
            "they are one. In real time add the column im, or give --kind real to see each level "
            "at both E and -E."
        )
    note("took the real values for a signal in imaginary time (--kind)")


def _errors(columns: Columns, values: np.ndarray, kind: str) -> np.ndarray | None:
    if ("re_error" in columns) != ("im_error" in columns):
        raise InputError("there are errors for only one of the two parts.")
    if "re_error" in columns:
        return columns["re_error"] + 1j * columns["im_error"]
    if "error" in columns:
        return columns["error"] if columns["error"].imag.any() else columns["error"].real
    if "shots" not in columns or kind != "real":
        return None
    shots = columns["shots"].real
    if shots.min() < 1 or max(np.abs(values.real).max(), np.abs(values.imag).max()) > 1.5:
        raise InputError("shots must be at least 1, and their values must lie within ±1.")
    return shot_errors(values.real, shots) + 1j * shot_errors(values.imag, shots)
