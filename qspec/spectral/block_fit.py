"""What the fit of one block found, in the form in which fits are corrected and combined."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qspec.core.eigenpairs import Eigenpair
from qspec.spectral.refinement import Fit


@dataclass(frozen=True)
class BlockFit:
    """The eigenpairs that were fitted in one symmetry block, with the goodness of the fit.

    Attributes:
        eigenpairs: Ascending in energy. They may include some that are too faint to report.
        poles: The energy of every fitted exponential, whether it became an eigenpair or not.
        model: A function from times to the fitted signal. None if the fit does not describe the
            whole signal.
        chi2, dof: χ² and its degrees of freedom. χ² is None if the signal came without errors.
        details: Facts for the spectrum's record, such as the fitted "damping" or "window" of times.
        variational: The eigenpairs of H within the span of the trial states, ascending. Only a
            signal that also measures <a|H exp(-Hτ)|b>, from τ = 0, has them.
    """

    eigenpairs: list[Eigenpair]
    poles: np.ndarray
    model: Callable[[np.ndarray], np.ndarray] | None
    chi2: float | None
    dof: int
    warnings: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    variational: tuple[Eigenpair, ...] = ()

    def with_warnings(self, *warnings: str) -> "BlockFit":
        """A copy of this fit with more warnings."""
        return replace(self, warnings=self.warnings + warnings)


def overlaps_of(fit: Fit, state: int, weight: float) -> tuple[np.ndarray, float]:
    """The overlaps <Φ_a|E> of a fitted eigenstate |E> with the trial states, and its total weight.

    Args:
        state: The index of the eigenstate in the fit.
        weight: The fitted coefficient of the eigenstate's exponential, which sets the size of the
            overlaps.

    Returns:
        The overlaps, with the largest made real and positive; and the weight Σ_a |<Φ_a|E>|². If
        the signal's bras differ from its kets, the overlaps are with the bras, and the weight is
        Σ_a <bra_a|E><E|ket_a>.
    """
    direction, size = fit.states.directions[:, state], fit.data.channels.size
    left, right = direction[:size], direction[-size:]
    largest = left[np.abs(left).argmax()]
    balance = np.sqrt(abs(weight) * np.linalg.norm(right) / np.linalg.norm(left))
    return left * balance * abs(largest) / largest, weight * float(np.vdot(right, left).real)


def fit_warnings(fit: Fit) -> list[str]:
    """A warning if a fit has too few points to be tested, or too large a χ²."""
    if fit.dof < 1:
        return [
            "There are too few points to test the fit, so the error bars do not cover any level "
            "that it leaves out. Take more points."
        ]
    if not fit.is_good():
        return [
            f"The fit is poor: χ² is {fit.chi2:.0f} for {fit.dof} degrees of freedom, so the "
            f"errors were widened {fit.noise**0.5:.2g} times. Check the signal's errors, or take "
            "more points so that more levels can be fitted."
        ]
    return []
