"""Every signal as a list of blocks, each a square matrix for each time. A `Signal` is 1 × 1."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qspec.core.conditions import Evolution, Noise, Prior
from qspec.core.matrix_signal import MatrixSignal, Scope
from qspec.core.poles import Poles
from qspec.core.signal import Signal
from qspec.spectral.subspace import Pencil

NOISE_TERMS = frozenset({"damping", "dephasing", "phase", "origin", "widths", "bands"})
"""The terms of a `Model` that noise of an unknown kind may add to a signal in real time."""


@dataclass(frozen=True, eq=False)
class BlockSignal:
    """The signal g_ab(t) between the trial states a and b of one symmetry block.

    Attributes:
        poles: Says whether time is real or imaginary, and what shift was subtracted from H.
        values, errors: g and its errors, with the axes (time, a, b). A complex error holds those of
            the real and the imaginary part. `errors` is None if the noise is unknown.
        deviations: For correlated errors, the change of `values` under each independent source of
            noise, with the axes (source, time, a, b). Otherwise None.
        is_foreign: Whether the signal may be from another program, and so be periodic or have
            negative weights.
        prior: What was known of the levels before the measurement.
        hamiltonian, hamiltonian_deviations: Like `values` and `deviations`, for the matrices
            <a|H exp(-Hτ)|b>. None if those were not measured.
        terms: The effects, such as "damping", that the fit must add to its sum of exponentials.
        optional_terms: The effects that the fit adds only if they lower χ² enough.
        period: The period of imaginary time. Infinite if there is none, and None if not known.
        part: In real time, "real" or "imaginary" if only that part was measured.
        is_response: Whether a decay is to be read as lines with widths, and not as levels.
        is_mitigated: Whether it comes from a search on a device, whose noise is extrapolated away.
    """

    poles: Poles
    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None
    deviations: np.ndarray | None
    noise: Noise
    evolution: Evolution | None
    is_foreign: bool
    prior: Prior = Prior()
    hamiltonian: np.ndarray | None = None
    hamiltonian_deviations: np.ndarray | None = None
    terms: frozenset[str] = frozenset()
    optional_terms: frozenset[str] = frozenset()
    period: float | None = None
    part: str | None = None
    is_response: bool = False
    is_mitigated: bool = False

    @cached_property
    def pencils(self) -> dict[tuple[int, int], Pencil]:
        """A cache of this block's ESPRIT pencils, by their number of times and limit on rows."""
        return {}

    @property
    def size(self) -> int:
        """The number of trial states."""
        return self.values.shape[1]

    @property
    def oscillates(self) -> bool:
        """Whether the signal is in real time. A signal of any other kind decays."""
        return self.poles.kind == "real"

    def at(self, kept: np.ndarray | slice) -> "BlockSignal":
        """This block at the times that `kept` indexes or masks, without a Hamiltonian matrix."""
        return replace(
            self,
            times=self.times[kept],
            values=self.values[kept],
            errors=None if self.errors is None else self.errors[kept],
            deviations=None if self.deviations is None else self.deviations[:, kept],
            hamiltonian=None,
            hamiltonian_deviations=None,
        )

    def trace(self) -> "BlockSignal":
        """The trace of a real-time block with errors, as a 1 × 1 block with the same levels."""
        assert self.errors is not None
        errors = self.errors.diagonal(0, 1, 2)
        errors = np.linalg.norm(errors.real, axis=1) + 1j * np.linalg.norm(errors.imag, axis=1)
        values = np.trace(self.values, 0, 1, 2)
        return replace(
            self, values=values[:, None, None], errors=errors[:, None, None], deviations=None
        )

    def of_first(self, count: int) -> "BlockSignal":
        """This block between only its first `count` trial states."""
        names = ("values", "errors", "deviations", "hamiltonian", "hamiltonian_deviations")
        arrays = {name: getattr(self, name) for name in names}
        return replace(
            self, **{n: a[..., :count, :count] for n, a in arrays.items() if a is not None}
        )


def blocks_of(signal: Signal | MatrixSignal, period: float | None = None) -> list[BlockSignal]:
    """Split a signal into symmetry blocks, each listing effects to fit, such as damping.

    Args:
        period: The period of a correlator in imaginary time; infinite if it has none, and None if
            that is not known.
    """
    if isinstance(signal, Signal):
        return [_with_terms(replace(_lone_block(signal), period=period), False)]
    is_made = signal.scope.is_one_each or any(block.energies for block in signal.blocks)
    blocks = [_with_terms(_block(signal, part), is_made) for part in signal.parts]
    if signal.thermal:
        is_response = not signal.thermal.energies.size
        return [replace(b, period=signal.thermal.beta, is_response=is_response) for b in blocks]
    if signal.kind == "real":
        return [replace(block, is_mitigated=signal.scope.is_one_each) for block in blocks]
    return [replace(b, period=period, is_response=signal.scope.is_one_each) for b in blocks]


def scope_of(signal: Signal | MatrixSignal) -> Scope:
    """What the fit is told about the search that made a signal, such as how many levels to report.

    The result also holds known bounds on the energies, by which missed levels are detected. A
    plain `Signal` comes from no search, so its result just asks for every level that is found.
    """
    return signal.scope if isinstance(signal, MatrixSignal) else Scope()


def _with_terms(block: BlockSignal, is_made: bool) -> BlockSignal:
    """The block with the terms of the model, required and optional, that its source calls for.

    Args:
        is_made: Whether it is from the circuits of a search, which cancel any phase and offset.
    """
    device, terms, optional = block.noise.device, set(), set(NOISE_TERMS)
    if not block.oscillates:
        optional = {"signs"} if block.is_foreign else set()
    elif device is False:
        optional = set()
    elif is_made:
        terms, optional = {"origin"}, {"damping", "widths"}
    elif block.is_foreign:
        optional |= {"offset", "phases"}
    elif device:  # On a sampler, qspec swaps the outcomes of half its circuits, which leaves none.
        optional |= {"offset"}
    if device and block.oscillates:
        terms |= {"damping"}
    absent = set() if np.any(block.times == 0) else {"origin"}
    return replace(
        block, terms=frozenset(terms - absent), optional_terms=frozenset(optional - terms - absent)
    )


def _lone_block(signal: Signal) -> BlockSignal:
    errors, deviations = signal.errors, None
    if signal.covariance is not None:
        deviations = _root(signal.covariance)
        errors = np.sqrt(np.diag(signal.covariance))
        if signal.kind == "real":
            errors, deviations = (_as_complex(rows) for rows in (errors, deviations))
        deviations = deviations[..., None, None]
    is_known = errors is not None and errors.any()
    return BlockSignal(
        signal.poles,
        signal.times,
        signal.values[:, None, None],
        errors[:, None, None] if errors is not None and is_known else None,
        deviations if is_known else None,
        signal.noise,
        signal.evolution,
        not (signal.origin.problem or signal.prior.second_level),
        signal.prior,
        part="real" if signal.has_only_real_part else None,
    )


def _block(signal: MatrixSignal, part: slice) -> BlockSignal:
    def cut(array: np.ndarray) -> np.ndarray:
        own = array[..., part, part]
        is_real = signal.kind != "real" and not signal.values[:, part, part].imag.any()
        return own.real if is_real else own

    errors = None if signal.errors is None or not signal.errors.any() else cut(signal.errors)
    block = BlockSignal(
        Poles(signal.kind, signal.shift),
        signal.times,
        cut(signal.values),
        errors,
        None,
        signal.noise,
        signal.evolution,
        not signal.origin.problem,
    )
    if signal.samples is None:
        return block
    noise = replace(signal.noise, replicas=len(signal.samples))
    block = replace(block, noise=noise, deviations=deviations_of(cut(signal.samples)))
    if signal.slopes is None:
        return block
    slopes = cut(signal.slopes)
    return replace(
        block, hamiltonian=slopes.mean(axis=0), hamiltonian_deviations=deviations_of(slopes)
    )


def deviations_of(samples: np.ndarray) -> np.ndarray:
    """Each sample's contribution to the error of the mean: (sample - mean) / √(n (n - 1)).

    The n independent samples lie along the first axis, and the result has the same shape. Its norm
    along that axis is the standard error of the mean.
    """
    return (samples - samples.mean(axis=0)) / math.sqrt(len(samples) * (len(samples) - 1))


def _root(covariance: np.ndarray) -> np.ndarray:
    """Rows whose outer products add up to a covariance. Its variances may differ hugely."""
    sigma = np.sqrt(np.diag(covariance))
    units = np.where(sigma > 0, sigma, 1)
    variances, axes = np.linalg.eigh(covariance / units / units[:, None])
    return (axes * np.sqrt(variances.clip(0))).T * sigma


def _as_complex(rows: np.ndarray) -> np.ndarray:
    real, imaginary = np.split(rows, 2, axis=-1)
    return real + 1j * imaginary
