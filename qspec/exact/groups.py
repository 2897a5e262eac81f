"""The symmetry blocks of a sector, split as far as its rotations and reflections allow.

A block is a group of symmetries g with a phase χ(g) for each: its states have ψ(g x) = χ(g) ψ(x).
The translations and spin flips give the first blocks. Each is then split by its little group: the
rotations and reflections that keep its momentum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from qspec.core.labels import Label
from qspec.problem.permutations import products
from qspec.problem.point_group import PointGroup
from qspec.problem.sectors import Character, Move, Sector

Phases = dict[bytes, complex]
"""The phase of each of some permutations, by the permutation's bytes."""


@dataclass(frozen=True, eq=False)
class SymmetryBlock:
    """The states of a sector on which each of a group of symmetries acts as a phase.

    Attributes:
        permutations, flips: Each symmetry as a row: the qubit to which each qubit goes, and a 1 for
            each qubit that is then flipped. The first is the identity.
        phases: The phase of each symmetry.
        labels: The quantum numbers of this block, and of each that symmetry gives the same levels.
    """

    permutations: np.ndarray
    flips: np.ndarray
    phases: np.ndarray
    labels: list[Label]

    @classmethod
    def of(cls, n: int, moves: list[Move], character: Character) -> "SymmetryBlock":
        """The block of n qubits with a character under commuting symmetries. It has no labels."""
        permutations, flips, phases = np.arange(n)[None], np.zeros((1, n), np.uint8), np.ones(1)
        for move, number in zip(moves, character, strict=True):
            powers = [(permutations, flips)]
            for _ in range(move.period - 1):
                powers.append((move.permutation[powers[-1][0]], move(powers[-1][1])))
            permutations, flips = map(np.concatenate, zip(*powers, strict=True))
            phases = np.outer(_roots_of_one(number, move.period), phases).ravel()
        return cls(permutations, flips, phases, [])

    @property
    def generators(self) -> list[np.ndarray]:
        """A few permutations whose products are all those of the block."""
        found: list[np.ndarray] = []
        reached = {bytes(self.permutations[0])}
        for one in self.permutations:
            if bytes(one) not in reached:
                found.append(one)
                reached = set(map(bytes, products(found, one.size, len(self.permutations) + 1)))
        return found

    def split(self, points: Phases, labels: list[Label]) -> "SymmetryBlock":
        """The part of this block in which further permutations have these phases."""
        first = [np.frombuffer(one, self.permutations.dtype) for one in points]
        permutations = np.concatenate([self.permutations[:, one] for one in first])
        phases = np.outer(list(points.values()), self.phases).ravel()
        return SymmetryBlock(permutations, np.tile(self.flips, (len(first), 1)), phases, labels)


def blocks_of(sector: Sector, skips_partners: bool) -> Iterator[SymmetryBlock]:
    """The wanted blocks of a sector: one of each set that symmetry gives the same levels.

    Args:
        skips_partners: Whether one block stands for both senses of rotation, where a reflection
            exchanges them.
    """
    symmetries, n = sector.symmetries, sector.member.size
    group, wanted = symmetries.point_group, symmetries.wanted_points
    turns, mirrors = (list(filter(sector.is_kept_by, own)) for own in (group.turns, group.mirrors))
    turns = turns or group.turns[:1]
    if wanted.keys() == {"reflection"}:  # A rotation would mix its two values.
        turns, mirrors = turns[:1], mirrors[:1]
    is_paired = skips_partners and not wanted and "momentum" not in symmetries.wanted
    steps = [move for move in sector.moves if not move.flipped.any()]
    # A flip that leads to a copy of the sector may change what a rotation does.
    has_labels = all((f[p] == f).all() for f in sector.copies.values() for p in turns + mirrors)
    for character, labels in sector.blocks():
        whole, momentum = SymmetryBlock.of(n, sector.moves, character), character[: len(steps)]
        stars = _star(turns + mirrors, steps, momentum, sector)
        keeping = {
            one
            for (one, is_conjugate), own in stars.items()
            if own == momentum and not is_conjugate
        }
        own_turns = [one for one in turns if bytes(one) in keeping]
        own_mirrors = [one for one in mirrors if bytes(one) in keeping]
        for points, has_partner in _representations(own_turns, own_mirrors, is_paired):
            named = [
                label | (_point_label(group, points, stars, label, is_other) if has_labels else {})
                for label in labels
                for is_other in (False, True)[: 1 + has_partner]
            ]
            if named := [label for label in named if wanted.items() <= label.items()]:
                yield whole.split(points, named)


def _star(
    points: list[np.ndarray], steps: list[Move], momentum: Character, sector: Sector
) -> dict[tuple[bytes, bool], Character]:
    """The momentum that each permutation makes of this one, alone or with complex conjugation."""
    translations = SymmetryBlock.of(sector.member.size, steps, momentum)
    phases = dict(zip(map(bytes, translations.permutations), translations.phases, strict=True))
    is_real, found = not sector.symmetries.hamiltonian.amplitudes.imag.any(), {}
    for point, sign in product(points, (1, -1)[: 1 + is_real]):
        own = [phases[bytes(np.argsort(point)[step.permutation[point]])] for step in steps]
        numbers = (_number_of(one**sign, step.period) for one, step in zip(own, steps, strict=True))
        found[point.tobytes(), sign < 0] = tuple(numbers)
    return found


def _representations(
    turns: list[np.ndarray], mirrors: list[np.ndarray], is_paired: bool
) -> Iterator[tuple[Phases, bool]]:
    """The phases of each block of a cyclic or dihedral group, and whether it stands for two."""
    order = len(turns)
    for number in range(order):
        phases = dict(zip(map(bytes, turns), _roots_of_one(number, order), strict=True))
        if mirrors and not 2 * number % order:
            for sign in (1, -1):
                mirrored = {bytes(turn[mirrors[0]]): sign * phases[bytes(turn)] for turn in turns}
                yield phases | mirrored, False
        elif not (mirrors and is_paired):
            yield phases, False
        elif 2 * number < order:
            yield phases, True


def _point_label(
    group: PointGroup,
    points: Phases,
    stars: dict[tuple[bytes, bool], Character],
    label: Label,
    is_partner: bool,
) -> Label:
    """The rotation and reflection numbers of the image of a block that has a label's momentum.

    Args:
        points, stars: The block's phases, and the momentum of each of its images.
        is_partner: Whether it is the image of the block with the opposite sense of rotation.
    """
    momentum = tuple(label.get("momentum", ()))
    image = next((key for key, own in stars.items() if own == momentum), None)
    if image is None:
        return {}
    point, found = np.frombuffer(image[0], group.turns[0].dtype), Label()
    for name, generator in group.generators.items():
        if (phase := points.get(bytes(np.argsort(point)[generator[point]]))) is not None:
            phase = phase.conjugate() if image[1] != is_partner else phase
            is_sign = name == "reflection"
            found[name] = round(phase.real) if is_sign else _number_of(phase, len(group.turns))
    return found


def _roots_of_one(number: int, period: int) -> np.ndarray:
    """The powers of exp(2πi number / period), real if they can be."""
    return np.real_if_close(np.exp(2j * np.pi * (number * np.arange(period) % period) / period))


def _number_of(phase: complex, period: int) -> int:
    return round(np.angle(phase) * period / (2 * np.pi)) % period
