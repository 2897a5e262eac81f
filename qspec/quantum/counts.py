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
    """The ancilla counts of some Hadamard tests, with the axes (test and variant, time, Re or Im).

    Attributes:
        zeros, shots: The shots that read 0, and all shots.
        device: Whether a quantum device, real or fake, took the shots. None if that is not known.
        record, warnings: What the engine adds to those of the signal.
        discarded: Shots that count as neither 0 nor 1, and so add nothing to the signal.
        exposures: For each variant, the errors that a circuit is expected to have, on average.
        phases: For each time, the phase shift × time from the energy shift of H, if the circuits
            did not apply it.
        truncation: How far a simulator may be off in each value. It is added to the errors.
        products: If the tests also read operators: the sum over the shots of the ancilla's sign
            times the value of each operator, along a last axis.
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
    """A blank signal, filled with the overlaps and errors that the counts give.

    Args:
        blank: A `Signal` or `MatrixSignal` without values. The result is of the same type. Its
            twins at a coarse step or amplified noise are filled too.
        assembly: The linear map from the overlaps of the tests to the entries of the signal.
        variant: The index of the variant in the counts that `blank` stands for.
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
