"""Random numbers for the update, in loops that vectorise.

Each is a hash of its own index (SplitMix64: Steele, Lea and Flood, OOPSLA 2014), so that no draw
waits for the one before it. NumPy's generators took half of the time of a sweep.
"""

import numpy as np

from qspec.core.compiling import inlined, vectorised

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LOW, _MANTISSA, _ONE = np.uint64(2**32 - 1), np.uint64(2**52 - 1), np.uint64(1023 << 52)
_HALF_ROOT = np.uint64(0x3FE6A09E667F3BCD)
"""The bits of √½."""


@inlined
def hashed(number: np.uint64) -> np.uint64:
    """64 random bits for each multiple of `GOLDEN`."""
    number = (number ^ number >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    number = (number ^ number >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return number ^ number >> np.uint64(31)


@vectorised
def draw_events(key: np.uint64, waits: np.ndarray, picks: np.ndarray, spare: np.ndarray) -> None:
    """Fill in exponential waits of mean 1, and 32 random bits for each.

    Args:
        spare: As long as the waits, for the work.
    """
    patterns = waits.view(np.uint64)
    for index in range(waits.size):
        drawn = hashed(key + np.uint64(index) * GOLDEN)
        picks[index] = drawn >> np.uint64(32)
        waits[index] = (np.int64(drawn & _LOW) + 0.5) / 2**32
    # Each number is 2^e m, with m between √½ and √2. Then log m is a short series.
    for index in range(waits.size):
        moved = patterns[index] + (_ONE - _HALF_ROOT)
        spare[index] = np.int64(moved >> np.uint64(52)) - 1023
        patterns[index] = (moved & _MANTISSA) + _HALF_ROOT
    for index in range(waits.size):
        s = (waits[index] - 1) / (waits[index] + 1)
        q = s * s
        series = 1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11 + q / 13)))))
        waits[index] = -2 * s * series - spare[index] * np.log(2.0)


def alias_table(rates: np.ndarray) -> np.ndarray:
    """For drawing by these rates (Walker, 1977). A row has a limit out of 2³², and another index.

    An even draw of a row is kept if a second draw is below its limit, and else gives that index.
    """
    shares, others = (rates / rates.mean()).tolist(), list(range(rates.size))
    small = [index for index, share in enumerate(shares) if share < 1]
    large = [index for index, share in enumerate(shares) if share >= 1]
    while small and large:
        short, others[short] = small.pop(), large[-1]
        shares[large[-1]] -= 1 - shares[short]
        if shares[large[-1]] < 1:
            small.append(large.pop())
    limits = np.minimum(np.array(shares) * 2**32, 2**32 - 1)
    return np.column_stack([limits, others]).astype(np.uint32)
