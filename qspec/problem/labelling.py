"""The symmetries of H, the labels that they give, and those that a user wants."""

import math
from collections.abc import Sequence

import numpy as np

from qspec.core.errors import InputError, NotApplicableError
from qspec.core.labels import POINT_LABELS, Label, plain
from qspec.problem import bits
from qspec.problem.choices import read_quantity
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.permutations import TermGraph, products
from qspec.problem.point_group import PointGroup, find_point_group, is_whole_group
from qspec.problem.signs import conjugate_by_z
from qspec.problem.symmetries import conserved_quantities
from qspec.problem.translations import find_axes, qubit_distances

MAX_LISTED = 5e6
"""The most permutations times qubits that are listed: the whole group of a 700-site lattice."""


class Symmetries:
    """Finds the symmetries of H, and holds them with the quantum numbers that the user chose.

    Args:
        cured: The qubits on which to replace H by Z H Z, to remove a sign problem.
        wanted: The quantum numbers to which the user restricted the search, by name.
        uses_point_group: Whether rotations and reflections are labels too, and so may be chosen.

    Attributes:
        hamiltonian: H after that change of signs. Labels still refer to the original H.
        conserved: The products and sums of Z's that commute with H.
        flips: The products of X's that commute with H. Each is a row with a 1 for each X.
        axes: Commuting symmetries that permute the qubits, such as translations or rotations.
        has_momentum: Whether `axes` are translations of the original H, and so define a momentum.
        wanted_flips: The products of X's whose values the user chose. Maps each name to its row.
        point_group, wanted_points: The rotation and reflection that label states, if they are used;
            and the values that the user chose for them. `wanted` has the user's other choices.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        cured: Sequence[int] = (),
        wanted: Label | None = None,
        uses_point_group: bool = False,
    ) -> None:
        n = hamiltonian.num_qubits
        self.cured = np.isin(np.arange(n), cured).astype(np.uint8)
        self.hamiltonian = conjugate_by_z(hamiltonian, cured)
        self.conserved = conserved_quantities(hamiltonian)
        flips = bits.null_space(hamiltonian.z, n)
        if not any(z.bit_count() & 1 for z in hamiltonian.z):
            flips = bits.independent([2**n - 1, *flips])
        self.flips = bits.rows_of(flips, n)
        graph = TermGraph(self.hamiltonian)
        self.permutations = graph.generators()
        self.hops = qubit_distances(hamiltonian)
        self.listed = products(self.permutations, n, int(min(MAX_LISTED / n, 20 * n + 400)))
        # To exchange the orbitals of a molecule is no translation.
        self.axes, are_translations = (
            ([], False) if hamiltonian.filling else find_axes(hamiltonian, graph, self.listed)
        )
        users = TermGraph(hamiltonian)
        self.has_momentum = are_translations and all(
            users.is_symmetry(axis.permutation) for axis in self.axes
        )
        self._names = _diagonal_names(self)
        self.wanted_flips: dict[str, np.ndarray] = {}
        wanted = dict(wanted or {})
        self.wanted_points = {name: wanted.pop(name) for name in POINT_LABELS if name in wanted}
        self.point_group = PointGroup([np.arange(n)])
        if uses_point_group and not hamiltonian.filling:
            self._use_point_group("momentum" in wanted)
        self._check_wanted_points(uses_point_group)
        self.wanted = self._check_wanted(wanted)

    @property
    def names(self) -> list[str]:
        """The names of the quantum numbers by which states of H are labelled."""
        flips = dict.fromkeys([*map(flip_name, self.flips), *self.wanted_flips])
        spatial = [*["momentum"] * self.has_momentum, *self.point_group.generators]
        return [*self._names, *flips, *spatial]

    @property
    def wanted_parities(self) -> dict[int, int]:
        """The value ±1 that the user chose for each product of Z's, by the mask of its qubits."""
        return {
            bits.masks_of(row[None])[0]: self.wanted[name]
            for name, (row, is_product) in self._names.items()
            if is_product and self.wanted.get(name) in (1, -1)
        }

    @property
    def is_contradictory(self) -> bool:
        """Whether the quantum numbers that the user chose are impossible, alone or together."""
        sums = {name: row for name, (row, is_product) in self._names.items() if not is_product}
        for name in sums.keys() & self.wanted:
            row, value = np.abs(sums[name]), self.wanted[name]
            value -= row.size / 2 if name == "electrons" else 0
            if abs(value) > row.sum() or (row.sum() - value) % (2 if row.max() >= 1 else 1):
                return True
        if any(self.wanted[k] not in (1, -1) for k in self.wanted.keys() - {*sums, "momentum"}):
            return True
        zs = self.wanted_parities.items()
        xs = [(bits.masks_of(f[None])[0], self.wanted[k]) for k, f in self.wanted_flips.items()]
        if any(bits.solve((mask, int(value < 0)) for mask, value in own)[1] for own in (xs, zs)):
            return True
        return any((x & z).bit_count() & 1 for x, _ in xs for z, _ in zs)

    @property
    def keeps_momentum(self) -> bool:
        """Whether each permutation in `axes` leaves the diagonal conserved quantities unchanged."""
        rows = (*self.conserved.parities, *self.conserved.charges)
        return all((row[a.permutation] == row).all() for a in self.axes for row in rows)

    @property
    def has_global_flip(self) -> bool:
        """Whether H is the same with every 0 and 1 exchanged."""
        return bool(self.flips.size and self.flips[0].all())

    @property
    def parity_string(self) -> str:
        """The Pauli string that the label "parity" stands for: "X0 X1 …" or "Z0 Z1 …"."""
        letter = "X" if self.has_global_flip else "Z"
        return " ".join(f"{letter}{qubit}" for qubit in range(self.hamiltonian.num_qubits))

    def key(self, configuration: np.ndarray) -> bytes:
        """A key for the sector of a configuration: its diagonal conserved quantities, as bytes."""
        return self.conserved.values(configuration[None]).tobytes()

    def diagonal_label(self, configuration: np.ndarray) -> Label:
        """The values of the diagonal conserved quantities in one configuration, by name."""
        return self.diagonal_labels(configuration[None])[0]

    def diagonal_labels(self, configurations: np.ndarray) -> list[Label]:
        """The values of the diagonal conserved quantities in each configuration, by name."""
        columns = []
        for name, (row, is_product) in self._names.items():
            qubits = np.flatnonzero(row)
            spins = 1 - 2 * configurations[:, qubits].astype(int)
            # The row of the electrons counts the ones, less half of the qubits.
            offset = row.size / 2 if name == "electrons" else 0
            values = spins.prod(axis=1) if is_product else spins @ row[qubits] + offset
            columns.append(values.tolist() if is_product else list(map(plain, values)))
        states = zip(*columns, strict=True) if columns else [()] * len(configurations)
        return [dict(zip(self._names, values, strict=True)) for values in states]

    def mismatch(self, configuration: np.ndarray) -> float:
        """The summed distance of a configuration's conserved quantities from the user's choice.

        It is 0 if every diagonal quantity that the user chose has the chosen value.
        """
        label = self.diagonal_label(configuration)
        return sum(abs(label[name] - self.wanted[name]) for name in label.keys() & self.wanted)

    def _use_point_group(self, wants_momentum: bool) -> None:
        """Find the point group. It takes the place of any `axes` that are no translations."""
        if not (self.has_momentum or is_whole_group(self.listed, self.permutations)):
            return  # So large a group is that of no lattice, and any choice would be arbitrary.
        group = find_point_group(self.listed, self.axes if self.has_momentum else [], self.hops)
        is_larger = len(group) >= math.prod(axis.period for axis in self.axes)
        if self.has_momentum or is_larger or self.wanted_points:
            self.point_group = group
            # A rotation or a reflection mixes most momenta, unless one is chosen that it keeps.
            if not self.has_momentum or (self.wanted_points and not wants_momentum):
                self.axes, self.has_momentum = [], False

    def _check_wanted_points(self, uses_point_group: bool) -> None:
        for name in self.wanted_points:
            if not uses_point_group:
                raise NotApplicableError(f"This route cannot keep to one {name}.")
            if (move := self.point_group.generators.get(name)) is None:
                raise InputError(f"No {name} of the qubits was found that leaves H unchanged.")
            rows = (*self.conserved.parities, *self.conserved.charges, *self.flips)
            if any((row[move] != row).any() for row in rows):
                raise NotApplicableError(
                    f"The {name} cannot be chosen: it changes the other conserved quantities of "
                    "this H, by which its states are sorted."
                )
        if "rotation" in self.wanted_points:
            self.wanted_points["rotation"] %= len(self.point_group.turns)

    def _check_wanted(self, wanted: Label) -> Label:
        wanted = dict(wanted)
        if "electrons" in wanted.keys() - self._names.keys() and "magnetisation" in self._names:
            wanted["magnetisation"] = self.hamiltonian.num_qubits / 2 - wanted.pop("electrons")
        known = self.names
        for name in sorted(wanted.keys() - self._names.keys() - ({"momentum"} & set(known))):
            kind, row = read_quantity(name, self.hamiltonian, self.conserved, known)
            if kind == "X":
                self.wanted_flips[name] = row
            else:
                self._names[name] = row, kind == "Z"
        if "momentum" in wanted:
            periods = [axis.period for axis in self.axes]
            if len(wanted["momentum"]) != len(periods):
                raise InputError(
                    f"A momentum of this H has a whole number for each of its periods, {periods}; "
                    f"got {wanted['momentum']}."
                )
            for name, flip in self.wanted_flips.items():
                if any((flip[axis.permutation] != flip).any() for axis in self.axes):
                    raise InputError(
                        f"A translation moves {name}, so a sector cannot be chosen by both that "
                        "and a momentum."
                    )
            wanted["momentum"] = np.mod(wanted["momentum"], periods).tolist()
        return wanted


def flip_name(flip: np.ndarray) -> str:
    """The name in labels of a product of X's: "parity" if it is on all qubits, else like "X0 X2".

    Args:
        flip: A row of bits, with a 1 for each qubit of the product.
    """
    return "parity" if flip.all() else " ".join(f"X{qubit}" for qubit in np.flatnonzero(flip))


def _diagonal_names(symmetries: Symmetries) -> dict[str, tuple[np.ndarray, bool]]:
    """Independent diagonal conserved quantities: the factor on each Z, and if it is a product."""
    charges, n = symmetries.conserved.charges, symmetries.hamiltonian.num_qubits
    parities = symmetries.conserved.parities
    names: dict[str, tuple[np.ndarray, bool]] = {}
    has_flip = symmetries.has_global_flip
    if symmetries.hamiltonian.filling:
        names["electrons"] = np.full(n, -0.5), False
        names["ms2"] = np.repeat([-0.5, 0.5], n // 2), False
        charges = charges[:0]
    elif charges.size and symmetries.conserved.has_sum(np.ones(n)):
        if not has_flip:  # Otherwise 0 and 1 are alike, as in a magnet with no field.
            names["electrons"] = np.full(n, -0.5), False
        names["magnetisation"] = np.full(n, 0.5), False
        charges = charges[:-1]
    for row in charges:
        terms = (
            f"{row[q]:+d}Z{q}".replace("+1Z", "+Z").replace("-1Z", "-Z")
            for q in np.flatnonzero(row)
        )
        names["".join(terms).removeprefix("+")] = row, False
    implied = bits.independent(bits.masks_of(symmetries.conserved.charges % 2))
    is_even = not any(x.bit_count() & 1 for x in symmetries.hamiltonian.x)
    everything = [2**n - 1] if is_even else []
    strings = bits.independent([*implied, *everything, *bits.masks_of(parities)])[len(implied) :]
    for row in bits.rows_of(strings, n):
        letters = " ".join(f"Z{qubit}" for qubit in np.flatnonzero(row))
        names["parity" if row.all() and not has_flip else letters] = row, True
    return names
