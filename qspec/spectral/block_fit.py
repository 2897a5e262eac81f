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
        eigenpairs: Ascending, with the shift added. Those that are not clear are never reported.
        poles: The energies of all that was fitted.
        model: Gives the fitted signal at any times. None if only a part of it was fitted.
        chi2: None if the signal came without errors.
        details: For the record of the spectrum.
        variational: If there is a Hamiltonian matrix, the Ritz energies at τ = 0, ascending. They
            go on above the eigenpairs.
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
    """A fitted state's overlaps with the left trial states, and the trace of its weight matrix."""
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
