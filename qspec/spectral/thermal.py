"""Levels from the gaps of correlators at a low temperature, such as those of world lines."""

import math
from dataclasses import replace

import numpy as np

from qspec.core.conditions import Thermal
from qspec.core.eigenpairs import Eigenpair
from qspec.spectral.block_fit import BlockFit
from qspec.spectral.blocks import deviations_of


def above_ground(fits: list[BlockFit], thermal: Thermal, ones: np.ndarray) -> list[BlockFit]:
    """The ground level, from the mean energy; and then the lowest level of each fit, above it.

    Args:
        fits: Those of the correlators, whose poles are gaps.
        ones: The signal of the block that stands for the ground level.
    """
    gap = min((fit.eigenpairs[0].energy for fit in fits if fit.eigenpairs), default=thermal.gap)
    energy, noise = float(thermal.energies.mean()), deviations_of(thermal.energies)
    bias = gap * thermal.excited(gap)
    ground = Eigenpair(energy, noise, bias, overlaps=np.ones(1))

    def raised(pair: Eigenpair) -> Eigenpair:
        """The energy of the ground level is common to both, and so no part of the gap's error."""
        own = pair.noise + np.pad(noise, (0, pair.noise.size - noise.size))
        curve = pair.curve and replace(
            pair.curve, energies=pair.curve.energies + energy, fitted=pair.curve.fitted + energy
        )
        systematic = math.hypot(pair.systematic, bias)
        return replace(
            pair,
            energy=energy + pair.energy,
            noise=own,
            systematic=systematic,
            weight=np.nan,
            curve=curve,
        )

    first = BlockFit([ground], np.array([energy]), ones, None, 0)
    return [first, *(replace(f, eigenpairs=list(map(raised, f.eigenpairs[:1]))) for f in fits)]
