"""How the bits of one shot on a device give +1, -1 or nothing."""

from collections.abc import Mapping
from dataclasses import dataclass

Outcomes = dict[str, int]
"""How often each bit string was read. Bit 0 is on the right."""


@dataclass(frozen=True)
class Reading:
    """How to turn the bits measured in one shot of a Hadamard test into +1 or -1, or discard them.

    Attributes:
        sign: Indices of bits. The outcome is +1 if an even number of these bits are 1, else -1.
        checks: Pairs (bit indices, parity) that detect a device's errors. A shot is discarded
            unless, for every pair, the sum of those bits modulo 2 equals the parity.
    """

    sign: tuple[int, ...] = (0,)
    checks: tuple[tuple[tuple[int, ...], int], ...] = ()

    def count_signs(self, outcomes: Mapping[str, int]) -> list[int]:
        """The numbers of shots that give +1, that give -1, and that are discarded.

        Args:
            outcomes: How often each bit string was read, with bit 0 on the right.
        """
        sign, counts = _mask(self.sign), [0, 0, 0]
        checks = [(_mask(bits), parity) for bits, parity in self.checks]
        for string, count in outcomes.items():
            value = int(string, 2)
            is_kept = all((value & mask).bit_count() % 2 == parity for mask, parity in checks)
            counts[(value & sign).bit_count() % 2 if is_kept else 2] += count
        return counts


def _mask(bits: tuple[int, ...]) -> int:
    return sum(1 << bit for bit in bits)
