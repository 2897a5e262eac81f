"""The time signal: what every route produces and the spectral module consumes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.conditions import Evolution, Noise, Origin, Prior
from qspec.core.errors import InputError
from qspec.core.poles import KINDS, Poles


@dataclass(frozen=True, eq=False, repr=False)
class Signal:
    """Values of <Φ|f(H - shift)|Φ> at a list of times.

    Attributes:
        kind: "real" for f(A) = exp(-i A t), "imaginary" for exp(-A t), or "polynomial" for
            (1 - A / scale)^t with whole t.
        times, values: One value for each time.
        shift: What was subtracted from H. A fit adds it back to the levels.
        scale: The energy by which a polynomial signal divides H - shift.
        errors: The standard error of each value. For a real-time signal it is complex, one per
            part; a real number is taken for both parts. None if the noise is unknown.
        covariance: The covariance of the values, where they are correlated. For a real-time
            signal its rows are the real parts and then the imaginary parts.
        record: How the signal was made, for people to read: route, settings, seed and cost. No fit
            looks at it.
        coarse: The same signal at a larger Trotter step, from which the fit measures and
            removes the Trotter error. Both need an `evolution`.
        noise: Where the noise comes from.
        evolution: The product formula, if there was one.
        prior: What qspec knew of the levels beforehand.
        origin: The problem, route and seed, by which a joint fit tells signals apart.
        warnings: What the errors cannot cover. A fit passes them on.
    """

    kind: str
    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None = None
    covariance: np.ndarray | None = None
    shift: float = 0.0
    scale: float | None = None
    record: dict[str, Any] = field(default_factory=dict)
    coarse: "Signal | None" = None
    noise: Noise = Noise()
    evolution: Evolution | None = None
    prior: Prior = Prior()
    origin: Origin = Origin()
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        checks.choice("kind", self.kind, KINDS)
        times = checks.array("times", self.times)
        values = checks.array("values", self.values, complex if self.kind == "real" else float)
        if times.ndim != 1 or times.size == 0 or values.shape != times.shape:
            raise InputError(
                "times and values must be non-empty lists of one length; "
                f"got shapes {times.shape} and {values.shape}."
            )
        checks.instance("record", self.record, dict, "a dict")
        checks.instance("coarse", self.coarse, Signal | None, "a qspec.Signal")
        checks.instance("noise", self.noise, Noise, "a qspec.Noise")
        checks.instance("evolution", self.evolution, Evolution | None, "a qspec.Evolution")
        checks.instance("prior", self.prior, Prior, "that of another signal")
        checks.instance("origin", self.origin, Origin, "that of another signal")
        checks.instance("warnings", self.warnings, tuple | list, "a list of sentences")
        object.__setattr__(self, "warnings", tuple(map(str, self.warnings)))
        if self.kind == "polynomial":
            object.__setattr__(self, "scale", checks.positive("scale", self.scale))
            if np.any(times != np.abs(np.round(times))):
                raise InputError("The times of a polynomial signal are powers: 0, 1, 2, ...")
        covariance = self._checked_covariance(times.size)
        errors = self._checked_errors(times.size, covariance)
        arrays = {"times": times, "values": values, "errors": errors, "covariance": covariance}
        for name, array in arrays.items():
            if array is not None:
                array.flags.writeable = False
            object.__setattr__(self, name, array)
        object.__setattr__(self, "shift", checks.finite("shift", self.shift))

    def _checked_covariance(self, points: int) -> np.ndarray | None:
        if self.covariance is None:
            return None
        matrix = checks.array("covariance", self.covariance)
        size = points * (2 if self.kind == "real" else 1)
        if matrix.shape != (size, size):
            raise InputError(f"covariance must have shape {(size, size)}; got {matrix.shape}.")
        sigma = np.sqrt(np.abs(np.diag(matrix)))
        sigma[sigma == 0] = 1
        correlation = matrix / sigma / sigma[:, None]
        symmetric = np.allclose(correlation, correlation.T, atol=1e-6)
        if not symmetric or np.linalg.eigvalsh(correlation)[0] < -1e-6:
            raise InputError("covariance must be symmetric and have no negative eigenvalue.")
        return matrix

    def _checked_errors(self, points: int, covariance: np.ndarray | None) -> np.ndarray | None:
        if self.errors is None:
            if covariance is None:
                return None
            sigma = np.sqrt(np.diag(covariance))
            return sigma[:points] + 1j * sigma[points:] if self.kind == "real" else sigma
        errors = checks.array("errors", self.errors, complex if self.kind == "real" else float)
        if errors.shape not in ((), (points,)):
            raise InputError(f"errors must be one number or {points}; got shape {errors.shape}.")
        if np.any(errors.real < 0) or np.any(errors.imag < 0):
            raise InputError("errors are standard deviations, and must not be negative.")
        if self.kind == "real" and not np.iscomplexobj(self.errors):
            errors = errors * (1 + 1j)
        return np.broadcast_to(errors, (points,)).copy()

    @property
    def has_only_real_part(self) -> bool:
        """Whether this is a real-time signal whose imaginary parts are all 0, and so unmeasured.

        A true signal with errors on its imaginary parts never has them all exactly 0.
        """
        return self.kind == "real" and self.origin.problem is None and not self.values.imag.any()

    @property
    def poles(self) -> Poles:
        """The map between the energies of levels and their rates in this signal."""
        return Poles(self.kind, self.shift, self.scale)

    def with_shift(self, shift: float) -> "Signal":
        """This signal as it would be with another shift subtracted from H.

        In real time this mixes the two parts. Their errors are mixed with them, and the small
        correlation that arises between the parts is kept only if there is a covariance.
        """
        if self.kind == "polynomial":
            raise InputError("The shift of a polynomial signal is part of its definition.")
        exponent = (checks.finite("shift", shift) - self.shift) * self.times
        errors, covariance = self.errors, self.covariance
        if self.kind == "imaginary":
            factor = np.exp(exponent)
            errors = None if errors is None else errors * factor
            covariance = None if covariance is None else covariance * np.outer(factor, factor)
        else:
            factor = np.exp(1j * exponent)
            cos, sin = factor.real, factor.imag
            if errors is not None:
                re, im = errors.real, errors.imag
                errors = np.hypot(cos * re, sin * im) + 1j * np.hypot(sin * re, cos * im)
            if covariance is not None:
                turn = np.block([[np.diag(cos), -np.diag(sin)], [np.diag(sin), np.diag(cos)]])
                covariance = turn @ covariance @ turn.T
        return replace(
            self, values=self.values * factor, errors=errors, covariance=covariance, shift=shift
        )

    def __repr__(self) -> str:
        return (
            f"Signal({self.kind!r}, {self.times.size} points from {self.times.min():g} to "
            f"{self.times.max():g}, shift={self.shift:g})"
        )


def with_evolutions(signal: Signal, evolutions: Sequence[Evolution]) -> Signal:
    """Copy a signal that has no values yet, adding the Trotter formulas that will measure it.

    Args:
        evolutions: One formula, or two with the finer step first. The first becomes `evolution`.
            A second adds a `coarse` signal, also blank, for the values at that larger step.
    """
    coarse = with_evolutions(signal, evolutions[1:]) if len(evolutions) > 1 else None
    return replace(signal, evolution=evolutions[0], coarse=coarse)


def shot_errors(means: np.ndarray, shots: np.ndarray, zeros: np.ndarray | int = 0) -> np.ndarray:
    """The standard errors of means of measurement shots that each give +1, -1 or 0.

    Args:
        means: The mean outcome of each measurement.
        shots, zeros: The number of shots in each mean, and how many were discarded and count as 0.
    """
    # Laplace's rule of succession keeps an error on a value whose shots all agreed.
    return np.sqrt(
        (1 - zeros / (shots + 2) - (np.clip(means, -1, 1) * shots / (shots + 2)) ** 2) / shots
    )
