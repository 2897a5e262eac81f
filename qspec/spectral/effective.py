"""The effective energy E(τ) of a fitted state, by which a reader can judge the fit."""

import numpy as np

from qspec.core.eigenpairs import EffectiveEnergy
from qspec.spectral.refinement import Fit


def effective_energy(fit: Fit, state: int) -> EffectiveEnergy:
    """The measured and the fitted curve E(τ) = -d log c / dτ of one level, in imaginary time.

    A good fit shows as a curve that falls onto the level's energy. Here c(τ) is the signal of the
    mixture of trial states that best isolates the level, less the fitted levels below it.

    Args:
        state: The index of the level among the fit's states.
    """
    data, block, size = fit.data, fit.data.block, fit.data.block.size
    order = np.unique(block.times, return_index=True)[1]
    directions = fit.states.directions
    curves = fit.model.curves(data, fit.states.table)[order]
    left, right = (
        np.linalg.pinv(side[:, state : state + max(size - state, 1)])[0]
        for side in (directions[:size], directions[-size:])
    )
    shares = ((left @ directions[:size]) * (right @ directions[-size:]).conj()).real * fit.weights
    lower, pattern = curves[:, :state] @ shares[:state], np.outer(left, right.conj())
    measured = np.sum(block.values[order] * pattern, axis=(1, 2)).real - lower
    noise = np.zeros((1, order.size))
    if block.deviations is not None:
        noise = np.sum(block.deviations[:, order] * pattern, axis=(2, 3)).real
    elif block.errors is not None:
        noise = np.diag(np.linalg.norm(np.abs(block.errors[order] * pattern), axis=(1, 2)))
    times = block.times[order]

    def rates(values: np.ndarray) -> np.ndarray:
        logs = np.log(values / (shares[state] * curves[:, state]))
        return fit.rates[state] / data.span - np.diff(logs) / np.diff(times)

    errors = np.linalg.norm(np.diff(noise / measured), axis=0) / np.diff(times)
    return EffectiveEnergy(
        (times[1:] + times[:-1]) / 2,
        block.poles.energies(rates(measured)),
        errors * np.abs(block.poles.slopes(rates(measured))),
        block.poles.energies(rates(curves @ shares - lower)),
        (times[0], times[-1]),
    )
