"""The sectors of H, and the blocks and labels of the states in each.

Diagonal conserved quantities cut the configurations into sectors, which H does not connect. Within
a sector, translations or rotations, and flips of sets of qubits, sort the states into blocks. A
block is named by its character: for each of those, the k of its eigenvalue exp(-2πi k / period).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from qspec.core.labels import Label
from qspec.problem import bits
from qspec.problem.labelling import Symmetries, flip_name
from qspec.problem.permutations import orbits
from qspec.problem.translations import Axis, momentum_maps

MAX_FLIPS = 6
"""The most spin-flip symmetries that split a sector, each doubling its blocks. Any further ones
only lose their labels."""
MAX_COPIES = 4096
"""The most symmetry copies of a sector that are listed. A multiplicity is only a lower bound."""
Character = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Move:
    """A symmetry of H that permutes the qubits or flips some. Call it on rows of configurations.

    Attributes:
        permutation: The qubit to which each qubit goes; the identity for a flip.
        flipped: A 1 for each qubit that is flipped; all 0 for a permutation.
        period: The number of times that the move must be applied to give the identity.
    """

    permutation: np.ndarray
    flipped: np.ndarray
    period: int

    def __call__(self, configurations: np.ndarray) -> np.ndarray:
        return configurations[..., np.argsort(self.permutation)] ^ self.flipped


class Sector:
    """One sector of H, with the symmetries that act within it and split it into blocks.

    Attributes:
        member: One configuration of the sector, whose conserved quantities define the sector.
        permutations: Generators of the qubit permutations that keep both H and the sector.
        moves: The commuting symmetries whose eigenvalues name the blocks. Translations or rotations
            come first, and then spin flips.
        required_flips: The products of X's that act within the sector and whose values the user
            chose. Each is a pair (bit mask of the qubits, ±1).
        mixing: How to combine the sector with its copies, if the user chose the value of a product
            of X's that leads out of the sector. A wanted state is Σ sign × flip |ψ>, with ψ in this
            sector. Each term is a pair (row of bits to flip, sign), and the first flips nothing.
    """

    def __init__(self, symmetries: Symmetries, member: np.ndarray) -> None:
        self.symmetries, self.member, self.key = symmetries, member, symmetries.key(member)
        qubits, none = np.arange(member.size), np.zeros(member.size, np.uint8)
        self._axes: list[Axis] = [
            axis
            for axis in symmetries.axes
            if self._keeps(axis.permutation[None])[0]
            and all((f[axis.permutation] == f).all() for f in symmetries.wanted_flips.values())
        ]
        self.mixing, self.required_flips = self._sort_wanted_flips()
        kept = [f for f in symmetries.flips if symmetries.key(member ^ f) == self.key]
        masks = [mask for mask, _ in self.required_flips]
        others = [bits.masks_of(flip[None])[0] for flip in kept if self._commutes(flip)]
        chosen = bits.independent(masks + others)[: max(MAX_FLIPS, len(bits.independent(masks)))]
        if set(chosen) <= set(others):
            chosen.sort(key=others.index)
        self.flips = list(bits.rows_of(chosen, member.size))
        self.moves = [Move(axis.permutation, none, axis.period) for axis in self._axes]
        self.moves += [Move(qubits, flip, 2) for flip in self.flips]
        self.permutations = [p for p in symmetries.permutations if self._keeps(p[None])[0]]
        self.permutations += [axis.permutation for axis in self._axes]

    @cached_property
    def copies(self) -> dict[bytes, np.ndarray]:
        """The sectors that spin-flip symmetries map this one to, itself included.

        Returns:
            For the `Symmetries.key` of each, a row of bits with the qubits to flip to get there.
        """
        found = {self.key: np.zeros_like(self.member)}
        for flip in self.symmetries.flips:
            images = {self.symmetries.key(self.member ^ f ^ flip): f ^ flip for f in found.values()}
            found |= {key: flip for key, flip in images.items() if key not in found}
            if len(found) >= MAX_COPIES:
                break
        return found

    @property
    def copies_keep_spin(self) -> bool:
        """Whether each copy is reached by flipping all qubits, which keeps the electrons' spin."""
        return all(flip.all() or not flip.any() for flip in self.copies.values())

    def holds(self, configurations: np.ndarray) -> np.ndarray:
        """Whether each configuration lies in this sector."""
        values = self.symmetries.conserved.values
        return (values(configurations) == values(self.member[None])).all(axis=1)

    @property
    def is_wanted(self) -> bool:
        """Whether this sector or a copy has the diagonal quantum numbers that the user chose."""
        return not all(self.symmetries.mismatch(self.member ^ f) for f in self.copies.values())

    def blocks(self) -> Iterator[tuple[Character, list[Label]]]:
        """The wanted blocks of the sector: one of each set that symmetry gives the same levels.

        Returns:
            For each, its character, and the labels of all the blocks that it stands for. A
            character has for each of the `moves` the k of its eigenvalue exp(-2πi k / period).
        """
        seen: set[Character] = set()
        symmetries, masks = self.symmetries, [bits.masks_of(f[None])[0] for f in self.flips]
        signs = {name: symmetries.wanted[name] for name in symmetries.wanted_flips}
        odd = self._required_characters(masks)
        if odd is None or not set(signs.values()) <= {1, -1}:
            return
        choices = [range(axis.period) for axis in self._axes] + [odd.get(m, (0, 1)) for m in masks]
        wanted, families = symmetries.wanted.items(), self._families()

        def labels_of(characters: list[Character]) -> list[Label]:
            labels = [
                _shared_label([self._label(character, flip) for flip in family]) | signs
                for family in families
                for character in characters
            ]
            return [one for one in labels if all(one.get(k) == v for k, v in wanted)]

        for character in product(*choices):
            # The block that stands for the others must itself have the wanted labels.
            if character not in seen and labels_of([character]):
                seen.update(star := self.star(character))
                yield character, labels_of(star)

    def plain_labels(self) -> list[Label]:
        """The labels of a state whose block is unknown: one for each wanted copy of the sector."""
        symmetries = self.symmetries
        signs = {name: symmetries.wanted[name] for name in symmetries.wanted_flips}
        labels = [
            _shared_label([symmetries.diagonal_label(self.member ^ flip) for flip in family])
            for family in self._families()
        ]
        return [one | signs for one in labels if symmetries.wanted.items() <= (one | signs).items()]

    @property
    def has_momentum(self) -> bool:
        """Whether H has translations and each maps the sector to itself."""
        return self.symmetries.has_momentum and len(self._axes) == len(self.symmetries.axes)

    def is_kept_by(self, permutation: np.ndarray) -> bool:
        """Whether a rotation or reflection keeps this sector, its translations and its flips."""
        flips = (*self.flips, *self.symmetries.wanted_flips.values())
        has_axes = len(self._axes) == len(self.symmetries.axes)
        commutes = all(np.array_equal(flip[permutation], flip) for flip in flips)
        return has_axes and commutes and bool(self._keeps(permutation[None])[0])

    def images(self, configurations: np.ndarray) -> np.ndarray:
        """The orbit of some configurations under the `moves`, without repeats, with those first."""
        for move in self.moves:
            powers = [configurations]
            for _ in range(move.period - 1):
                powers.append(move(powers[-1]))
            configurations = bits.distinct(np.concatenate(powers))
        return configurations

    def block_states(
        self, steps: list[np.ndarray], size: int
    ) -> Iterator[tuple[sparse.csc_array, list[Label]]]:
        """For each block, its orthonormal states as columns over configurations, and its labels.

        Args:
            steps: For each of the `moves`, the index of the image of each configuration.
            size: The number of configurations, which the moves must map to each other.
        """
        firsts = np.unique(orbits(steps, size), return_index=True)[1]
        images = firsts[None]
        for step, move in zip(reversed(steps), reversed(self.moves), strict=True):
            powers = [images]
            for _ in range(move.period - 1):
                powers.append(step[powers[-1]])
            images = np.concatenate(powers)
        periods = [move.period for move in self.moves]
        turns = np.array(list(product(*map(range, periods)))) / periods
        places = images.ravel(), np.tile(np.arange(firsts.size), len(images))
        for character, labels in self.blocks():
            phases = np.real_if_close(np.exp(2j * np.pi * turns @ np.array(character)), tol=1e-9)
            states = sparse.csc_array((np.repeat(phases, firsts.size), places), (size, firsts.size))
            lengths = np.sqrt((abs(states) ** 2).sum(axis=0))
            # An orbit either has a state of this character, of length 1 or more, or cancels.
            if (kept := np.flatnonzero(lengths > 0.5)).size:
                yield states[:, kept] @ sparse.diags_array(1 / lengths[kept]), labels

    def _sort_wanted_flips(self) -> tuple[list[tuple[np.ndarray, int]], list[tuple[int, int]]]:
        """Split the wanted flips into `mixing`, with this sector first, and `required_flips`."""
        symmetries, required = self.symmetries, []
        reached = {self.key: (np.zeros_like(self.member), 1)}
        for name, flip in symmetries.wanted_flips.items():
            value = symmetries.wanted[name]
            if back := reached.get(symmetries.key(self.member ^ flip)):
                required.append((bits.masks_of((flip ^ back[0])[None])[0], value * back[1]))
            else:
                reached |= {
                    symmetries.key(self.member ^ other ^ flip): (other ^ flip, sign * value)
                    for other, sign in reached.values()
                }
        return list(reached.values()), required

    def _required_characters(self, masks: list[int]) -> dict[int, Sequence[int]] | None:
        """The character of each flip whose value is wanted. None if those values contradict."""
        cured = bits.masks_of(self.symmetries.cured[None])[0]
        odd = [(m, ((value < 0) + (m & cured).bit_count()) % 2) for m, value in self.required_flips]
        return None if bits.solve(odd)[1] else {m: (bit,) for m, bit in odd if m in masks}

    def _families(self) -> list[list[np.ndarray]]:
        """The sets of sector copies that the wanted flips mix. Each holds one wanted state."""
        families, seen = [], set[bytes]()
        for key, flip in self.copies.items():
            if key not in seen:
                families.append([flip ^ other for other, _ in self.mixing])
                seen.update(self.symmetries.key(self.member ^ one) for one in families[-1][1:])
        return families

    def _keeps(self, permutations: np.ndarray) -> np.ndarray:
        return self.holds(self.member[permutations])

    def _commutes(self, flip: np.ndarray) -> bool:
        return all(np.array_equal(flip[axis.permutation], flip) for axis in self._axes)

    @cached_property
    def _maps(self) -> list[np.ndarray]:
        listed = self.symmetries.listed
        kept = self._keeps(listed)
        for flip in self.flips:
            kept &= (flip[listed] == flip).all(axis=1)
        maps = momentum_maps(self._axes, listed[kept])
        if not self.symmetries.hamiltonian.amplitudes.imag.any():
            maps += [-matrix for matrix in maps]  # A real H has the same levels at k and -k.
        return maps

    def star(self, character: Character) -> list[Character]:
        """This character, and those of the other blocks that symmetry gives the same levels.

        A character has for each of the `moves` the k of its eigenvalue exp(-2πi k / period).
        """
        count = len(self._axes)
        periods, momentum = np.array([axis.period for axis in self._axes]), character[:count]
        images = (np.round(periods * (a @ (momentum / periods))) % periods for a in self._maps)
        return sorted({character, *((*map(int, k), *character[count:]) for k in images)})

    def _label(self, character: Character, flip: np.ndarray) -> Label:
        """The label of a block, in the copy of the sector that `flip` leads to."""
        symmetries, member, count = self.symmetries, self.member ^ flip, len(self._axes)
        label, cured = symmetries.diagonal_label(member), symmetries.cured
        for row, odd in zip(self.flips, character[count:], strict=True):
            label[flip_name(row)] = -1 if (odd + int((row & cured).sum())) % 2 else 1
        if self.has_momentum and self._commutes(flip):
            label["momentum"] = []
            for axis, k in zip(self._axes, character, strict=False):
                # The signs that cure H move too, and can add π to a momentum.
                turns = int(((cured ^ cured[axis.permutation]) & member).sum()) % 2
                label["momentum"].append((k + turns * axis.period // 2) % axis.period)
        return label


def _shared_label(labels: list[Label]) -> Label:
    """The quantum numbers on which all these labels agree, and which a superposition keeps."""
    return {k: v for k, v in labels[0].items() if all(other.get(k) == v for other in labels[1:])}
