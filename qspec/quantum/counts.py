"""What the circuits of an experiment measured, and the signal that this makes.

Simulators, samplers, IBM's jobs and files of counts all end here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from qspec.core.assembly import Assembly
from qspec.core.conditions import Noise
from qspec.core.signal import Signal, shot_errors


@dataclass(frozen=True)
class Counts:
    """How often the ancilla read 0 in each circuit of some Hadamard tests, as an engine returns it.

    The counts have three axes. The first runs through the tests, and within each test through its
    variants. The second is the time. The third is the part of the overlap, Re or Im.

    Attributes:
        zeros, shots: The number of shots that read 0, and the number of all shots.
        device: Whether a quantum device, real or fake, took the shots. None if that is not known.
        record, warnings: Notes and warnings from the engine, which are copied into the signal.
        discarded: The number of shots that were rejected, and so count as neither 0 nor 1.
        exposures: For each variant, the mean number of errors that a circuit is expected to have.
        phases: For each time t, the angle s t, where s is the energy shift subtracted from H. The
            measured overlap must still be multiplied by exp(i s t). None if the circuits included
            that factor.
        truncation: How far a simulator may be off in each overlap. It is added to the errors.
        products: If the tests also measure operators: the ancilla's outcome ±1 times an operator's
            value, summed over the shots. A fourth axis runs through the operators.
    """

    zeros: np.ndarray
    shots: np.ndarray
    device: bool | None
    record: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    discarded: np.ndarray | int = 0
    exposures: Sequence[float] = ()
    phases: np.ndarray | None = None
    truncation: np.ndarray | float = 0.0
    products: np.ndarray | None = None

    @cached_property
    def values(self) -> np.ndarray:
        """The measured complex overlaps, with the axes (test and variant, time)."""
        overlaps = self._means @ [1, 1j]
        return overlaps if self.phases is None else overlaps * np.exp(1j * self.phases)

    @cached_property
    def errors(self) -> np.ndarray:
        """The errors of the real and imaginary parts of `values`, as complex numbers.

        A phase in `phases` mixes the parts, so each then takes the larger error.
        """
        errors = shot_errors(self._means, self.shots, self.discarded)
        errors = np.hypot(errors, np.expand_dims(self.truncation, -1))
        return errors @ [1, 1j] if self.phases is None else errors.max(axis=-1) * (1 + 1j)

    @property
    def inserted(self) -> np.ndarray:
        """The measured <bra|U(t/2) O U(t/2)|ket>, by test and variant, time, and operator O."""
        assert self.products is not None
        means = self.products / self.shots[..., None]
        return means[:, :, 0] + 1j * means[:, :, 1]

    def plus(self, earlier: "Counts") -> "Counts":
        """These counts added to earlier ones of the same circuits."""
        zeros, shots = self.zeros + earlier.zeros, self.shots + earlier.shots
        return replace(self, zeros=zeros, shots=shots, discarded=self.discarded + earlier.discarded)

    @property
    def _means(self) -> np.ndarray:
        return (2 * self.zeros + self.discarded) / self.shots - 1


def fill_signal(blank: Any, assembly: Assembly, counts: Counts, variant: int = 0) -> Any:
    """Turn the counts of Hadamard tests into a signal, with its values and their errors.

    Args:
        blank: A `Signal` or `MatrixSignal` that has its times but no values. A filled copy is
            returned. Any signals that it holds for the other variants (a coarse Trotter step, or
            amplified noise) are filled too.
        assembly: The linear map from the overlaps of the tests to the entries of the signal.
        variant: The index of the variant whose counts fill `blank` itself.
    """
    variants = len(counts.zeros) // assembly.pairs
    values, errors = counts.values[variant::variants], counts.errors[variant::variants]
    cost = blank.record["cost"] | {"shots": int(counts.shots.sum())}
    signal = replace(
        blank,
        record=blank.record | counts.record | {"cost": cost},
        coarse=blank.coarse and fill_signal(blank.coarse, assembly, counts, variant + 1),
        noise=Noise(device=counts.device),
        warnings=blank.warnings + counts.warnings,
    )
    if isinstance(signal, Signal):
        return replace(signal, values=values[0], errors=errors[0])
    return replace(
        assembly.filled(signal, values, errors),
        amplified=blank.amplified and fill_signal(blank.amplified, assembly, counts, variants - 1),
        exposure=counts.exposures[variant] if counts.exposures else None,
    )
