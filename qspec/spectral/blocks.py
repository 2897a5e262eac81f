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


@dataclass(frozen=True, eq=False)
class BlockSignal:
    """The signal between the trial states of one symmetry block.

    Attributes:
        values, errors: With the axes (time, a, b). In real time the errors are complex, one for
            each part. They are None if the noise is unknown.
        deviations: How each of some independent sources of unit noise moves the values, along a
            first axis: a square root of their covariance. None if the errors are independent.
        hamiltonian, hamiltonian_deviations: The same for the Hamiltonian matrix, if there is one.
        is_foreign: Whether it may be from another program, and so be periodic or have negative
            weights.
        energies: Those of the trial states, if each was made for one level.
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
    energies: tuple[float, ...] = ()

    @cached_property
    def pencils(self) -> dict[tuple[int, int], Pencil]:
        """Those that were made of it, by their length and rows. Several starts use each."""
        return {}

    @property
    def size(self) -> int:
        """The number of trial states."""
        return self.values.shape[1]

    @property
    def oscillates(self) -> bool:
        """Whether it is in real time. A signal of any other kind decays."""
        return self.poles.kind == "real"

    def at(self, kept: np.ndarray | slice) -> "BlockSignal":
        """At some of the times, and without a Hamiltonian matrix."""
        return replace(
            self,
            times=self.times[kept],
            values=self.values[kept],
            errors=None if self.errors is None else self.errors[kept],
            deviations=None if self.deviations is None else self.deviations[:, kept],
            hamiltonian=None,
            hamiltonian_deviations=None,
        )

    def of_first(self, count: int) -> "BlockSignal":
        """Between the first trial states only."""
        names = ("values", "errors", "deviations", "hamiltonian", "hamiltonian_deviations")
        arrays = {name: getattr(self, name) for name in names}
        return replace(
            self, **{n: a[..., :count, :count] for n, a in arrays.items() if a is not None}
        )


def blocks_of(signal: Signal | MatrixSignal) -> list[BlockSignal]:
    """The blocks, which are fitted one by one."""
    if isinstance(signal, MatrixSignal):
        pairs = zip(signal.parts, signal.blocks, strict=True)
        return [replace(_block(signal, part), energies=own.energies) for part, own in pairs]
    errors, deviations = signal.errors, None
    if signal.covariance is not None:
        deviations = _root(signal.covariance)
        errors = np.sqrt(np.diag(signal.covariance))
        if signal.kind == "real":
            errors, deviations = (_as_complex(rows) for rows in (errors, deviations))
        deviations = deviations[..., None, None]
    is_known = errors is not None and errors.any()
    return [
        BlockSignal(
            signal.poles,
            signal.times,
            signal.values[:, None, None],
            errors[:, None, None] if errors is not None and is_known else None,
            deviations if is_known else None,
            signal.noise,
            signal.evolution,
            not (signal.origin.problem or signal.prior.second_level),
            signal.prior,
        )
    ]


def scope_of(signal: Signal | MatrixSignal) -> Scope:
    """Which levels are wanted. A `Signal` is fitted for all that it holds."""
    return signal.scope if isinstance(signal, MatrixSignal) else Scope()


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
    """How each of some independent samples moves their mean."""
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
