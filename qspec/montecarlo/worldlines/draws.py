"""Random numbers for the cluster update of world lines, in loops that vectorise.

Each is a hash of its own index (SplitMix64: Steele, Lea and Flood, OOPSLA 2014), so that no draw
waits for the one before it. NumPy's generators would take half of the time of a sweep.
"""

import numpy as np

from qspec.core.compiling import inlined, vectorised

GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # The step of the counter that `hash_counter` scrambles.
LONGEST_MEAN = 2.0**24
"""The largest mean wait between proposals, in ticks. The longest wait, 22 means, fits 32 bits."""
_MANTISSA, _ONE, _HALF_ROOT = np.int32(2**23 - 1), np.int32(127 << 23), np.int32(0x3F3504F3)
"""In single precision: the mask of the mantissa, and the bits of 1 and of √½."""


@inlined
def hash_counter(number: np.uint64) -> np.uint64:
    """Scramble a counter into 64 pseudo-random bits, by the SplitMix64 hash."""
    number = (number ^ number >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    number = (number ^ number >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return number ^ number >> np.uint64(31)


@vectorised
def draw_events(key: np.uint64, mean: np.float32, waits: np.ndarray, picks: np.ndarray) -> None:
    """Draw the random waits in imaginary time between proposals to cut or join world lines.

    Args:
        key: The seed of the random numbers.
        mean: The mean wait, in ticks: the small unit in which world lines count time.
        waits: Receives the exponentially distributed waits, rounded to whole ticks.
        picks: Receives 32 random bits for each proposal, which later choose its sites and kind.
    """
    single = np.float32
    for index in range(waits.size):
        drawn = hash_counter(key + np.uint64(index) * GOLDEN)
        picks[index], waits[index] = drawn >> np.uint64(32), drawn & np.uint64(2**31 - 1)
    for index in range(waits.size):
        # Each number is 2^e m, with m between √½ and √2. Then log m is a short series.
        pattern = single(single(waits[index]) + single(0.5)).view(np.int32)
        moved = np.int32(pattern + (_ONE - _HALF_ROOT))
        exponent = single(np.int32((moved >> 23) - (127 + 31)))
        m = np.int32((moved & _MANTISSA) + _HALF_ROOT).view(single)
        s = (m - single(1)) / (m + single(1))
        q = s * s
        series = single(2 / 3) + q * (single(2 / 5) + q * (single(2 / 7) + q * single(2 / 9)))
        log = s * (single(2) + q * series) + exponent * single(np.log(2.0))
        waits[index] = np.int32(np.rint(-mean * log))


def alias_table(rates: np.ndarray) -> np.ndarray:
    """Walker's alias table (1977), for drawing an index in proportion to `rates` in constant time.

    Row i holds a limit out of 2³², and another index. Draw a row evenly: the result is i if a
    second draw is below the limit, and else the other index.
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
