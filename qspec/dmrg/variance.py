"""The energy variance of matrix product states, at about the cost of one sweep without its solves.

The vector (H - E)|ψ> is a sum of orthogonal parts: one for each site, at which it first leaves the
basis that ψ keeps to the right of it (Hubig, Haegeman and Schollwöck, Phys. Rev. B 97, 045125,
2018). The norm of a part would need H² on the sites to its left. In its place those sites are
projected on a few states: the heaviest Schmidt states, and random ones that stand for all others.
That keeps the norm on average, and keeps 0 exactly.
"""

from dataclasses import dataclass

import numpy as np

from qspec.trial.chains import SectorMps, basis_of
from qspec.trial.charge_blocks import Blocking, Charge
from qspec.trial.environments import Environment, Map, OperatorSite, operator_sites
from qspec.trial.product_operators import Operator

FEWEST_KEPT, MOST_KEPT = 32, 128
"""The number of states that the left sites are projected on is the bond dimension, within these."""


@dataclass(frozen=True, eq=False)
class Sketch:
    """Some states ψ on the sites to the left of a bond, projected on a few basis states.

    Attributes:
        plain: The states themselves, with the axes (ψ, basis state, bond).
        channels: By their shift, what the left parts of the terms of H make of them. The axes are
            (channel, ψ, basis state, bond).
    """

    plain: np.ndarray
    channels: dict[Charge, np.ndarray]

    def times(self, chain: SectorMps, site: int, blocking: Blocking) -> "Sketch":
        """The sketch times a site's tensor. Its last axis is then that of the bit and the bond."""
        tensor = chain.tensors[site].reshape(len(chain.tensors[site]), -1)
        groups = blocking.groups(chain.charges[site]).values() if site else [np.arange(len(tensor))]
        pairs = [(rows, np.flatnonzero(tensor[rows].any(axis=0))) for rows in groups]

        def product(array: np.ndarray) -> np.ndarray:
            flat = array.reshape(-1, len(tensor))
            if len(pairs) == 1:
                return (flat @ tensor).reshape(*array.shape[:-1], -1)
            result = np.zeros((len(flat), tensor.shape[1]), np.result_type(array, tensor))
            for rows, columns in pairs:
                result[:, columns] = flat[:, rows] @ tensor[rows[:, None], columns]
            return result.reshape(*array.shape[:-1], -1)

        channels = {shift: product(own) for shift, own in self.channels.items()}
        return Sketch(product(self.plain), channels)

    def project(self, site: OperatorSite, most: int, rng: np.random.Generator) -> "Sketch":
        """Act with H on the site that `times` has added, and project again on `most` states."""
        old, bond = self.plain.shape[1], self.plain.shape[2] // 2
        halves = slice(0, bond), slice(bond, None)
        plain = np.concatenate([self.plain[..., half] for half in halves], axis=1)
        projection, channels = _projection(plain, most, rng), dict[Charge, np.ndarray]()
        for shift, transitions in site.transitions.items():
            reached = [one for one in transitions if one.source in self.channels]
            if not reached:
                continue
            kind = np.result_type(reached[0].matrix, *self.channels.values())
            images = np.zeros((len(reached[0].matrix), len(plain), 2, old, bond), kind)
            for one in reached:
                own = self.channels[one.source][..., halves[one.ket]]
                image = one.matrix @ own.reshape(len(own), -1)
                images[:, :, one.bra] += image.reshape(len(images), len(plain), old, bond)
            channels[shift] = projection @ images.reshape(*images.shape[:2], 2 * old, bond)
        return Sketch(projection @ plain, channels)

    def image(self, right: Environment) -> np.ndarray:
        """H|ψ>, from the environment of the site that `times` added and all after it."""
        blocking = right.blocking
        kind = np.result_type(self.plain, *self.channels.values(), *right.blocks.values())
        image = np.zeros(self.plain.shape, kind)
        for (shift, ket), block in right.blocks.items():
            if (left := self.channels.get(blocking.add(blocking.zero, shift, -1))) is not None:
                part = np.tensordot(left[..., right.groups[ket]], block, ((0, 3), (0, 2)))
                image[..., right.groups[blocking.add(ket, shift)]] += part
        return image


def energies_and_variances(
    chain: SectorMps, operator: Operator, rng: np.random.Generator, spread: Map = map
) -> tuple[np.ndarray, np.ndarray]:
    """The energy of each state of a chain, and an estimate of its variance to a few percent."""
    widest, count = max(map(len, chain.tensors)), len(chain)
    blocking = Blocking.fastest(chain.moduli, widest, max(map(len, operator)))
    there, back = operator_sites(operator, chain.steps, blocking)
    most, units = int(np.clip(widest, FEWEST_KEPT, MOST_KEPT)), np.eye(count)[:, None]
    sketches = [Sketch(units, {blocking.zero: units[None]})]
    for site, crossing in enumerate(there[:-1]):
        sketches.append(sketches[-1].times(chain, site, blocking).project(crossing, most, rng))

    right, variances = Environment.empty(blocking), np.zeros(count)
    for site, crossing in zip(range(len(operator) - 1, 0, -1), back, strict=False):
        tensor, right = chain.tensors[site], right.enlarge(crossing)
        image = sketches.pop().times(chain, site, blocking).image(right)
        kept = tensor.reshape(len(tensor), -1)
        variances += _squares(image - image @ kept.conj().T @ kept)
        groups = blocking.groups((chain.charges[-1] - chain.charges[site]) % chain.moduli)
        right = right.project(basis_of(tensor.swapaxes(0, 2)), groups, spread)
    first = sketches[0].times(chain, 0, blocking)
    states, images = first.plain, first.image(right.enlarge(back[-1]))
    norms = _squares(states)
    energies = np.sum(states.conj() * images, axis=(1, 2)).real / norms
    return energies, (variances + _squares(images - energies[:, None, None] * states)) / norms


def _projection(states: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    """`most` rows P with a mean P†P of 1, of which half are the heaviest directions of `states`."""
    size, exact = states.shape[1], most // 2
    if size <= most:
        return np.eye(size)
    rows = states.swapaxes(0, 1).reshape(size, -1)
    light, heavy = np.split(np.linalg.eigh(rows @ rows.conj().T)[1], [size - exact], axis=1)
    drawn = np.linalg.qr(rng.normal(size=(size - exact, most - exact)))[0]
    return np.hstack([heavy, light @ drawn * np.sqrt((size - exact) / (most - exact))]).conj().T


def _squares(array: np.ndarray) -> np.ndarray:
    return np.sum(np.abs(array) ** 2, axis=(1, 2))
