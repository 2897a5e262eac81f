"""The means and correlations of Z in a tensor network of a density matrix, contracted exactly.

Sites are taken in one by one. The work grows with the bonds that are cut between those taken and
the rest: two on a ring, and as many as a lattice is wide.
"""

from collections.abc import Sequence

import numpy as np

from qspec.trial.networks import Network

Legs = list[frozenset[int]]


def sweep_of(neighbours: Sequence[Sequence[int]]) -> tuple[list[int], int]:
    """An order in which to contract the sites of a tensor network, so that few bonds are open.

    Args:
        neighbours: For each site, the sites that it shares a bond with.

    Returns:
        The sites in that order, and the most bonds that are open at once.
    """

    def from_site(site: int) -> tuple[list[int], int]:
        changes, order, cut, widest = dict(enumerate(map(len, neighbours))), [], 0, 0
        while True:
            cut += changes.pop(site)
            order.append(site)
            widest = max(widest, cut)
            for other in changes.keys() & set(neighbours[site]):
                changes[other] -= 2
            if not changes:
                return order, widest
            site = min(
                changes, key=lambda one: (changes[one] == len(neighbours[one]), changes[one])
            )

    ends = sorted(range(len(neighbours)), key=lambda site: len(neighbours[site]))
    return min(map(from_site, ends[:4]), key=lambda found: found[1])


def spin_moments(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The mean of Z on each site of a noisy state, and the covariance of Z between sites.

    Args:
        network: A tensor network of density matrices in the Pauli basis. It holds several states
            of the same lattice at once.

    Returns:
        <Z> with the axes (state, site); and the covariance, with the axes (site, site), of the
        first state only.
    """
    order = sweep_of(network.neighbours)[0]
    tensors = [network.weighted_tensor(site, network.neighbours[site], 0.5) for site in order]
    legs = [[frozenset((site, other)) for other in network.neighbours[site]] for site in order]
    rows = [_moments([t[i] for t in tensors], legs, not i) for i in range(len(tensors[0]))]
    back = np.argsort(order)
    means, products = np.array([np.diag(row) for row in rows]), rows[0] + rows[0].T
    np.fill_diagonal(products, 1)
    return means[:, back], (products - np.outer(means[0], means[0]))[np.ix_(back, back)]


def _moments(tensors: list[np.ndarray], legs: list[Legs], has_pairs: bool) -> np.ndarray:
    """<Z_i> on the diagonal, and if asked <Z_i Z_j> below it."""
    afters: list[tuple[np.ndarray, Legs]] = [(np.ones(1), [])]
    for tensor, own in zip(tensors[:0:-1], legs[:0:-1], strict=True):
        edge, cut = _absorb_site(*afters[-1], tensor[..., 0], own)
        afters.append((edge / np.abs(edge).max(), cut))
    # The first row has no Z. Each of the others has one, on a site that was taken.
    stack, cut, found = np.ones(1), Legs(), np.zeros((len(tensors), len(tensors)))
    for site, (tensor, own) in enumerate(zip(tensors, legs, strict=True)):
        spins = _absorb_site(stack, cut, tensor[..., 3], own)[0]
        stack, cut = _absorb_site(stack, cut, tensor[..., 0], own)
        after, its = afters.pop()
        after = after[0].transpose([its.index(leg) for leg in cut]).ravel()
        values = spins.reshape(len(spins), -1) @ after / (stack[0].ravel() @ after)
        found[site, site], found[site, : len(values) - 1] = values[0], values[1:]
        stack = (np.concatenate([stack, spins[:1]]) if has_pairs else stack) / np.abs(
            stack[0]
        ).max()
    return found


def _absorb_site(
    stack: np.ndarray, cut: Legs, tensor: np.ndarray, own: Legs
) -> tuple[np.ndarray, Legs]:
    """Contract one more site into each row of a stack; also return the bonds that are then cut."""
    shared = [leg for leg in own if leg in cut]
    axes = [1 + cut.index(leg) for leg in shared], [own.index(leg) for leg in shared]
    return np.tensordot(stack, tensor, axes), [leg for leg in cut + own if leg not in shared]
