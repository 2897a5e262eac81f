"""From the shots of a local response to its signal.

A tally is a row of whole numbers: the shots, and then for each site how many of them read a 1. Each
circuit has one for each sense of the local rotation and each copy. Copies differ in their twirls,
so their scatter measures what is left of coherent errors as well as the noise of the shots.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qspec.core.errors import InputError
from qspec.core.turn_signal import TurnSignal, Window
from qspec.quantum.devices.compiling import TWIRLS

COPIES = TWIRLS


def tally_of(outcomes: Mapping[str, int]) -> np.ndarray:
    """Count the shots of a circuit, and how many of them read a 1 on each site.

    Args:
        outcomes: How often each bit string was read.

    Returns:
        An array whose entry 0 is the number of shots, and whose entry 1 + i is the count of site i.
    """
    return _bits(outcomes).T @ np.array(list(outcomes.values()))


def dealt(outcomes: Mapping[str, int], rng: np.random.Generator) -> np.ndarray:
    """Split the shots of one circuit at random into equal groups, whose scatter gives an error bar.

    There are as many groups as a device would run Pauli-twirled copies of the circuit.

    Args:
        outcomes: How often each bit string was read.

    Returns:
        A row for each group: its number of shots, and then how many read a 1 on each site.
    """
    shots = rng.permutation(np.repeat(np.arange(len(outcomes)), list(outcomes.values())))
    if shots.size < COPIES:
        raise InputError(f"Each circuit of a local response needs at least {COPIES} shots.")
    bits = _bits(outcomes)
    return np.array([bits[shots[copy::COPIES]].sum(axis=0) for copy in range(COPIES)])


def draw_tallies(
    means: np.ndarray, covariance: np.ndarray, shots: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw the results of `shots` shots of each twirled copy of a circuit, with Gaussian noise.

    Args:
        means: The mean of each spin ±1, with the axes (copy, site).
        covariance: The covariance of the spins in one shot, with the axes (site, site).

    Returns:
        A row for each copy: the number of shots, and then how many read a 1 on each site.
    """
    variances, axes = np.linalg.eigh(covariance)
    noise = rng.normal(size=means.shape) * np.sqrt(variances.clip(0) / shots) @ axes.T
    ones = np.floor(shots * (1 - means - noise) / 2 + rng.random(means.shape)).clip(0, shots)
    return np.insert(ones.astype(int), 0, shots, axis=1)


def signal_of(blank: TurnSignal, window: Window, tallies: np.ndarray) -> TurnSignal:
    """Compute the signal of a local response, with its errors, from the counts of its shots.

    Args:
        blank: A signal with the times and variants but no values. A filled copy is returned.
        window: The weights with which the measured spins add up to the signal.
        tallies: The counts, with the axes (variant, time, sense of the rotation, twirled copy,
            entry). Entry 0 is the number of shots, and entry 1 + i is how many read a 1 on site i.
    """
    shots, factors = tallies[..., 0], window.at(blank.times)
    spins = 1 - 2 * tallies[..., 1:] / shots[..., None]
    scales = 1 / np.sin([variant.angle for variant in blank.variants])[:, None, None]
    moves = np.einsum("vtci,tsi->cvts", spins[:, :, 0] - spins[:, :, 1], factors)
    copies = 1j * scales * moves.conj()
    # Eight copies tell a variance only roughly, so each time takes its share of that of all times.
    shapes = np.mean(1 / shots, axis=(2, 3))[..., None] * np.sum(np.abs(factors) ** 2, axis=2)
    shapes = shapes.clip(1e-30)
    levels = np.mean(copies.var(axis=0, ddof=1) / shapes, axis=1, keepdims=True)
    cost = {"circuits": int(shots[..., 0].size), "shots": int(shots.sum())}
    cost |= {key: blank.record[key] for key in blank.record if key.startswith("two_qubit")}
    return replace(
        blank,
        values=copies.mean(axis=0),
        errors=np.sqrt(levels * shapes / (2 * len(copies))),
        record=blank.record | {"cost": cost},
    )


def _bits(outcomes: Mapping[str, int]) -> np.ndarray:
    """The tally of one shot of each string."""
    text = "".join(f"{string}1" for string in outcomes).encode()
    return (np.frombuffer(text, np.uint8).reshape(len(outcomes), -1)[:, ::-1] == ord("1")).astype(
        int
    )
