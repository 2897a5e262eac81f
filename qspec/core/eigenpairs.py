"""What a fit or a diagonalisation finds for each state of H."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qspec.core.labels import Label

PARALLEL = 0.95
"""Two states whose overlap vectors have a squared cosine above this cannot be told apart."""


@dataclass(frozen=True, eq=False)
class EffectiveEnergy:
    """The effective energy E(τ) of one state in imaginary time, which decays onto its level.

    Attributes:
        times, energies, errors: The times τ, and the measured E(τ) and its standard error at each.
        fitted: The fitted curve, at the same times.
        window: The first and last time that were fitted.
        chi2, dof: The goodness of fit, if E(τ) itself was fitted and not the signal.
    """

    times: np.ndarray
    energies: np.ndarray
    errors: np.ndarray
    fitted: np.ndarray
    window: tuple[float, float]
    chi2: float | None = None
    dof: int = 0

    def to_dict(self) -> dict[str, Any]:
        """The curve as plain data, without the times at which it is not defined."""
        columns = np.array([self.times, self.energies, self.errors, self.fitted])
        columns = columns[:, np.isfinite(columns[:3]).all(axis=0)]
        lists = [[x if math.isfinite(x) else None for x in row] for row in columns.tolist()]
        names = ("times", "energies", "errors", "fitted")
        return dict(zip(names, lists, strict=True)) | {"window": list(map(float, self.window))}


@dataclass(frozen=True, eq=False)
class Eigenpair:
    """One eigenstate of H as a fit finds it: its `energy`, errors, labels and overlaps.

    Attributes:
        noise: The statistical error as a vector, with an entry for each independent source of
            noise. Its norm is the standard error. The dot product of two such vectors from one
            signal is the covariance of the two energies.
        systematic: The error of the energy from the choice of model and from any extrapolation.
        labels: The labels of this state, and of each state that symmetry makes degenerate with it.
        block: The index of the symmetry block in which the state was found.
        overlaps: <Φ_a|E> for each trial state Φ_a of that block, up to a common phase.
        weight: Σ |<Φ_a|E>|². NaN if the signal does not determine it.
        is_clear: Whether the state stands out of the noise enough to be reported.
        is_resolved: False if this may be several states, or be mixed up with others.
        warnings: What a user must be told if the state is reported.
        depth: If the fit has merged a dense band of levels into this eigenpair, how far below
            `energy` the band may begin.
        curve: In imaginary time, the effective energy E(τ), which decays onto `energy`.
        members: If this is the mean of several fitted eigenpairs, those eigenpairs.
        variational: The energy that the trial states give before any evolution. NaN if unknown.
        width: A limit (95% confidence) on the rms spread of any levels that the fit has merged.
        step_shift: The Trotter error that was removed from `energy` by extrapolating to zero step.
    """

    energy: float
    noise: np.ndarray
    systematic: float
    labels: Sequence[Label] = ({},)
    block: int = 0
    overlaps: np.ndarray = field(default_factory=lambda: np.zeros(0))
    weight: float = np.nan
    weight_error: float = np.nan
    is_clear: bool = True
    is_resolved: bool = True
    warnings: tuple[str, ...] = ()
    depth: float = 0.0
    curve: EffectiveEnergy | None = None
    members: Sequence["Eigenpair"] = ()
    variational: float = np.nan
    width: float = 0.0
    step_shift: float = 0.0

    @property
    def statistical(self) -> float:
        """The statistical error of the energy, from the noise of the signal."""
        return float(np.linalg.norm(self.noise))

    @property
    def error(self) -> float:
        """One standard deviation of the energy, statistical and systematic together."""
        return float(np.hypot(self.statistical, self.systematic))


def gap_error(a: Eigenpair, b: Eigenpair) -> float:
    """The standard error of the difference of two energies, allowing for their shared noise."""
    return math.hypot(float(np.linalg.norm(a.noise - b.noise)), a.systematic, b.systematic)


def are_parallel(a: Eigenpair, b: Eigenpair) -> bool:
    """Whether two eigenpairs are in one block and have nearly proportional overlap vectors.

    The trial states then cannot tell whether they are two eigenstates or one.
    """
    if a.block != b.block or a.overlaps.shape != b.overlaps.shape:
        return False
    lengths = np.linalg.norm(a.overlaps) * np.linalg.norm(b.overlaps)
    return bool(abs(np.vdot(a.overlaps, b.overlaps)) ** 2 > PARALLEL * lengths**2)


def with_common_sources(pairs: Sequence[Eigenpair]) -> list[Eigenpair]:
    """Copies of one fit's eigenpairs whose `noise` vectors are padded with zeros to one length.

    Each vector has an entry for each independent source of noise in the energy. At equal lengths
    they can be subtracted, which gives the error of a gap.
    """
    size = max((pair.noise.size for pair in pairs), default=0)
    return [replace(pair, noise=np.pad(pair.noise, (0, size - pair.noise.size))) for pair in pairs]
