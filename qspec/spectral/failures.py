"""The checks by which a search knows that it failed.

Each tests the fitted states against a theorem. A failure means that a level is wrong or was
skipped, so no level above it has a known place in the list, and all those are withheld.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from qspec.core.eigenpairs import Eigenpair, gap_error
from qspec.core.matrix_signal import MatrixSignal, SearchedSector
from qspec.core.multiplets import AGREEMENT, spectrum_of
from qspec.core.printing import with_error
from qspec.core.wanted import momentum_sectors
from qspec.spectral.blocks import scope_of
from qspec.spectral.chances import BEYOND_DOUBT
from qspec.spectral.signal_fit import SignalFit

WIDEST_DOUBLET = 0.12
"""Ground states of one sector may be one level if its error is below this share of the distance to
the next state. Four such errors then stay in the lower half of that distance."""
MIXED = 0.05
"""Unless walkers start from the square of the guide, a Ritz energy is a mixed estimate, and may lie
below its level. It is allowed this share of the energy that it takes to disturb one qubit."""


@dataclass(frozen=True)
class Failure:
    """A sign that a search got a level wrong or skipped one, so that higher levels are withheld.

    Attributes:
        energy: Levels above this energy are not reported.
        cause: The text for the user's warning: what went wrong, and what would help.
        block: The index of the symmetry block at fault, if known. A search for the lowest level at
            each momentum then withholds only that block's momenta.
        slack: A level is withheld only if it exceeds `energy` by this many of its standard errors.
    """

    energy: float
    cause: str
    block: int | None = None
    slack: float = 0.0

    def withholds(self, level: Eigenpair, fit: SignalFit) -> bool:
        """Whether this failure keeps a level from being reported."""
        signal = fit.signal
        if self.block is not None and isinstance(signal, MatrixSignal) and signal.scope.periods:
            own = momentum_sectors(signal.blocks[self.block].labels, True)
            if set(own).isdisjoint(momentum_sectors(level.labels, True)):
                return False
        return level.energy - self.slack * level.error > self.energy


def find_failures(
    fit: SignalFit, placed: Sequence[Eigenpair], ground: Sequence[Eigenpair]
) -> list[Failure]:
    """Test a search's fitted levels against theorems, to detect a wrong or skipped level.

    For example, the ground level cannot lie above a variational energy.

    Args:
        placed: The eigenpairs that are precise enough to be ranked among the levels.
        ground: The eigenpairs of the lowest level.

    Returns:
        A `Failure` for each violation, the lowest in energy first. Each holds a warning, and the
        energy above which no level may be reported.
    """
    found = [*_check_ground_bound(fit), *_check_ritz_energies(fit)]
    for sector in scope_of(fit.signal).sectors:
        own = [pair for pair in placed if pair.block in sector.blocks]
        found += _check_variational(fit, sector)
        found += _check_symmetry(fit, sector, own)
        found += _check_single_ground(fit, sector, ground)
        found += _check_size(sector, own)
    return sorted(found, key=lambda failure: failure.energy)


def variational_states(fit: SignalFit, block: int) -> list[Eigenpair]:
    """The eigenpairs of H within the span of one block's trial states, in a Monte Carlo search.

    Their energies are variational bounds, against which the fitted levels are checked. `block` is
    the block's index. The errors include the extra noise from starting all walkers from one finite
    set of configurations.
    """
    sectors = scope_of(fit.signal).sectors
    reuse = next((sector.reuse for sector in sectors if block in sector.blocks), 0.0)
    return [
        replace(state, systematic=math.hypot(state.systematic, state.statistical * reuse**0.5))
        for state in fit.blocks[block].variational
    ]


def _check_ground_bound(fit: SignalFit) -> Iterator[Failure]:
    """Fail if the lowest fitted state lies above the variational energy of a product state."""
    bound = scope_of(fit.signal).ground_bound
    floors = [pair.energy - AGREEMENT * pair.error for pair in fit.clear]
    if bound is not None and min(floors, default=bound) > bound + 1e-12 * abs(bound):
        yield Failure(
            -math.inf,
            f"the lowest that was found lies above the energy of a product state, {bound:.8g}, so "
            "the search has missed the ground level. Try another seed, or a run from one state.",
        )


def _check_ritz_energies(fit: SignalFit) -> Iterator[Failure]:
    """Fail if the k-th state lies above DMRG's k-th Ritz energy, against MacDonald's theorem."""
    signal = fit.signal
    bounds = _ritz_energies(signal) if isinstance(signal, MatrixSignal) else []
    remedy = "shots, or a larger bond dimension" if signal.kind == "real" else "samples"
    floors = sorted(p.energy - BEYOND_DOUBT * p.error for p in fit.clear for _ in p.labels)
    for rank, (bound, floor) in enumerate(zip(bounds, floors, strict=False)):
        if floor > bound:
            yield Failure(
                bound,
                f"DMRG has {rank + 1} states at or below {bound:.7g}, and the run found only "
                f"{rank}. Take more {remedy}.",
            )
            return


def _ritz_energies(signal: MatrixSignal) -> Sequence[float]:
    """DMRG's Ritz energies as upper bounds; none for a fixed product formula or noisy circuits."""
    if signal.kind != "real":
        return signal.scope.ritz_energies
    is_fixed = signal.evolution and not (signal.evolution.is_exact or signal.coarse)
    # A rough state may have labels that the user did not ask for.
    has_others = any(not kind.labels for block in signal.blocks for kind in block.symmetries)
    if is_fixed or has_others or signal.noise.device is not False:
        return ()
    return sorted(e for block in signal.blocks for e in block.expected for _ in block.labels)


def _check_variational(fit: SignalFit, sector: SearchedSector) -> Iterator[Failure]:
    """Check that the k-th state of a block lies at or below its k-th Ritz energy.

    That is the theorem of MacDonald, Phys. Rev. 43, 830 (1933). It fails if noise swallows a state
    after τ = 0, for then the next takes its place, or none does.
    """
    for block in sector.blocks:
        pairs = fit.blocks[block].eigenpairs
        for index, state in enumerate(variational_states(fit, block)):
            bound = state.energy + BEYOND_DOUBT * state.error + MIXED * scope_of(fit.signal).scale
            if index >= len(pairs) or pairs[index].energy - AGREEMENT * pairs[index].error > bound:
                cause = (
                    f"a trial state has the variational energy "
                    f"{with_error(state.energy, state.error)}, but the projection found no level "
                    "for it at or below that. Take more samples or walkers, or try another seed."
                )
                yield Failure(bound, cause, block, AGREEMENT)
                break


def _check_symmetry(
    fit: SignalFit, sector: SearchedSector, placed: Sequence[Eigenpair]
) -> Iterator[Failure]:
    """Check that no state of a stoquastic sector is below its lowest symmetric one.

    That is the theorem of Perron and Frobenius. It holds even if H does not connect the sector.
    """
    others = [pair for pair in placed if pair.block not in (sector.symmetric or ())]
    if sector.symmetric is None or not others:
        return
    lowest = min(others, key=lambda pair: pair.energy)
    if all(
        pair.energy - pair.depth - lowest.energy > BEYOND_DOUBT * gap_error(pair, lowest)
        for pair in fit.eigenpairs
        if pair.block in sector.symmetric
    ):
        yield Failure(
            math.nextafter(lowest.energy - lowest.error, -math.inf),
            f"the lowest state found in a sector, at {with_error(lowest.energy, lowest.error)}, is "
            "not fully symmetric. By Perron and Frobenius it must be, so a lower one was missed. "
            "Try another seed, or search that sector alone.",
        )


def _check_single_ground(
    fit: SignalFit, sector: SearchedSector, ground: Sequence[Eigenpair]
) -> Iterator[Failure]:
    """Check that the ground state of a connected sector is single, by Perron and Frobenius.

    Several may still be one level, as the doublet of an ordered magnet is, but only if that level
    is sharp on the scale of the next state, or of the energy that it takes to disturb one qubit.
    """
    states = [state for pair in ground for state in pair.members or [pair]]
    own = [state for state in states if state.block in sector.blocks]
    if len(own) < 2:
        return
    level, nexts = spectrum_of([ground]), []
    for block in sector.blocks:
        taken = sum(state.block == block for state in own)
        nexts += [state.energy for state in fit.blocks[block].variational[taken : taken + 1]]
    energy, error = level.energies[0], level.errors[0]
    room = max(min(nexts, default=energy) - energy, scope_of(fit.signal).scale)
    if error > WIDEST_DOUBLET * room:
        yield Failure(
            -math.inf,
            f"{len(own)} states of one sector agree at {with_error(energy, error)}. By Perron and "
            "Frobenius the ground state of a connected sector is single, so these are levels that "
            "the run could not tell apart. Take more samples, or make a run from one state.",
        )


def _check_size(sector: SearchedSector, placed: Sequence[Eigenpair]) -> Iterator[Failure]:
    """Fail if a sector shows more states than it has configurations."""
    count = 0
    for pair in sorted(placed, key=lambda pair: pair.energy):
        count += len(pair.labels)
        if sector.size is not None and count > sector.size:
            yield Failure(
                math.nextafter(pair.energy - pair.error, -math.inf),
                f"a sector of at most {sector.size} states shows {count} up to "
                f"{with_error(pair.energy, pair.error)}, so some are noise. Take more samples, or "
                "try another seed.",
            )
            return
