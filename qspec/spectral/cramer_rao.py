"""The least error with which any unbiased method can find levels from a signal."""

from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.core.signal import Signal
from qspec.spectral.blocks import blocks_of
from qspec.spectral.data import data_of
from qspec.spectral.linear import Columns, Factorisation


def cramer_rao(signal: Signal, energies: Any, weights: Any) -> np.ndarray:
    """The Cramér-Rao bound: how precisely a fit of energies and weights could find these levels.

    The measured values of `signal` play no part, so it may describe a run that is only planned.
    Levels that are left out are taken as known, which lowers the bound on the others.

    Args:
        signal: A signal of any kind, with errors or a covariance.
        energies, weights: The true levels, in the units of H, and their weights in the signal.

    Returns:
        For each energy, the least standard deviation that an unbiased estimate can have.

    Raises:
        InputError: The signal has no errors, or the levels are not valid.
    """
    if not isinstance(signal, Signal) or signal.errors is None or not signal.errors.any():
        raise InputError("The Cramér-Rao bound needs a qspec.Signal with errors or a covariance.")
    levels, sizes = checks.array("energies", energies), checks.array("weights", weights)
    if levels.ndim != 1 or levels.shape != sizes.shape or not np.all(sizes > 0):
        raise InputError("energies and weights must be lists of one length, the weights above 0.")
    data = data_of(blocks_of(signal)[0])
    if 2 * levels.size > data.size:
        return np.full(levels.size, np.inf)
    basis, rates = signal.poles.values(levels, signal.times), signal.poles.rates(levels)
    slopes = -signal.times[:, None] * basis / signal.poles.slopes(rates)
    curves = np.hstack([(slopes if signal.kind == "real" else slopes.real) * sizes, basis])
    span = Factorisation(data, [Columns(curves, np.ones((1, 1, 2 * levels.size)))])
    with np.errstate(over="ignore"):  # A level with no weight has an infinite error.
        return np.linalg.norm(span.inverse[: levels.size], axis=1)
