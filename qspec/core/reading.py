"""How the bits of one shot on a device give +1, -1 or nothing."""

from collections.abc import Mapping
from dataclasses import dataclass

Outcomes = dict[str, int]
"""How often each bit string was read. Bit 0 is on the right."""


@dataclass(frozen=True)
class Reading:
    """The rule that reads a shot as +1 or -1 by a parity of its bits, or as 0 if it fails a check.

    Attributes:
        sign: The indices of the bits whose parity is the outcome of the Hadamard test: +1 if even.
        checks: Sets of bit indices, each with the parity (0 or 1) that a shot needs to be kept.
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
