"""The eigenpairs of correlators at a low temperature, such as those of world lines."""

import math
from dataclasses import replace

import numpy as np

from qspec.core.conditions import Thermal
from qspec.core.eigenpairs import Eigenpair
from qspec.spectral.block_fit import BlockFit
from qspec.spectral.blocks import BlockSignal, deviations_of
from qspec.spectral.lowest_line import FASTEST, NEAREST, lowest_line

UNIFORM = 1.0
"""Where all sites are alike, one mode sees only the states of its own momentum. The next of those
has more excitations than the first, and so lies at least this share of the gap higher."""


def thermal_fits(blocks: list[BlockSignal], thermal: Thermal) -> list[BlockFit]:
    """That of each block. With energies, the first is the ground level, and any other a level."""
    if not thermal.energies.size:
        return [lowest_line(block, thermal.beta) for block in blocks]
    # These times suit the gap, so the band above it may have all but decayed by the first of them.
    fits = [
        lowest_line(b, thermal.beta, NEAREST if b.size > 1 else UNIFORM, FASTEST)
        for b in blocks[1:]
    ]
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

    first = BlockFit([ground], np.array([energy]), blocks[0].values, None, 0)
    return [
        first,
        *(replace(fit, eigenpairs=list(map(raised, fit.eigenpairs[:1]))) for fit in fits),
    ]
