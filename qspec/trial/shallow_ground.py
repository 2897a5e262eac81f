"""A rough ground state from a few layers of gates, at a cost that grows with the number of bonds.

It starts as a product of spins, or of the ground states of disjoint bonds. A layer then evolves it
with the couplings, less their mean field, round by round; and rotates each spin about its own
direction. The times of these are shared by all sites, and are chosen for the least energy (the
Hamiltonian variational ansatz of Wecker, Hastings and Troyer, Phys. Rev. A 92, 042303).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from qspec.core import checks, progress
from qspec.problem.bonds import (
    SIGMA,
    Bonds,
    Gate,
    Pair,
    along,
    bonds_of,
    coupling_matrix,
    time_evolution,
)
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.states.guesses import mean_fields, qubits_along
from qspec.trial.networks import Network

LAYERS = 2
LARGEST_BOND, FAINTEST = 8, 1e-6
STARTS, ROUNDS, NUDGE = 24, 30, 1e-4
"""The number of random starting angles, the optimiser's iterations from the best of them, and the
finite-difference step of its gradient."""
STALLED, RESTARTS = 0.005, 3
"""A layer that gains less than this share of what the others did is tried from so many starts."""
WORTHWHILE = 0.005
"""The share of the energy that a start from dimers must gain over a start from single spins."""
_CX = np.eye(4)[[0, 1, 3, 2]]


@dataclass(frozen=True, eq=False)
class ShallowState:
    """An approximate ground state that a shallow circuit prepares, for use on a device.

    Attributes:
        gates: The gates to apply to |0…0>, in order. Each is a pair (qubits, unitary matrix).
        energy: The state's <H>, without the constant of H.
    """

    gates: list[Gate]
    energy: float


@dataclass(frozen=True, eq=False)
class _Ansatz:
    """A Hamiltonian variational ansatz for the ground state of fields and bonds.

    The first parameter tilts each spin from its field (0) to its mean field (1).

    Attributes:
        free, ordered: The direction of each spin in its field alone, and in its mean field.
        dimers: The bonds that start in their own ground states.
        is_magnet: Whether the spins lie along Z, and every gate keeps the magnetisation.
        unit: The energy by which the other parameters are made times.
    """

    bonds: Bonds
    free: np.ndarray
    ordered: np.ndarray
    unit: float
    dimers: tuple[Pair, ...] = ()
    is_magnet: bool = False

    def paired(self, pairs: list[Pair]) -> "_Ansatz":
        """The ansatz with dimers on these bonds, but for those that a magnetisation polarises."""
        if not self.is_magnet:
            return replace(self, dimers=tuple(pairs))
        moment = round(self.ordered[np.ravel(pairs), 2].sum() / 2)
        places = ((np.arange(abs(moment)) + 0.5) * len(pairs) / (abs(moment) or 1)).astype(int)
        spins = self.ordered.copy()
        spins[np.array(pairs)[places].ravel(), 2] = np.sign(moment)
        dimers = tuple(pair for index, pair in enumerate(pairs) if index not in places)
        return replace(self, free=spins, ordered=spins, dimers=dimers)

    def gates(self, parameters: np.ndarray) -> Iterator[Gate]:
        """The gates of the circuit in order, each with a matrix for each row of parameters."""
        spins = self.free + parameters[:, :1, None] * (self.ordered - self.free)
        spins = (spins / np.linalg.norm(spins, axis=2, keepdims=True).clip(1e-12)).swapaxes(0, 1)
        yield from self._start(spins)
        fields = np.repeat(self.bonds.fields[:, None], len(parameters), axis=1)
        for (a, b), coupling in self.bonds.couplings.items():
            fields[a] += spins[b] @ coupling.T
            fields[b] += spins[a] @ coupling
        turns = -along(spins * np.linalg.norm(fields, axis=2, keepdims=True))
        deviations = SIGMA - spins[..., None, None] * np.eye(2)
        rounds = sorted(self.bonds.rounds, key=lambda pairs: not set(pairs).isdisjoint(self.dimers))
        for *times, last in parameters[:, 1:].T.reshape(-1, len(rounds) + 1, len(parameters)):
            for pairs, time in zip(rounds, times, strict=True):
                terms = [
                    coupling_matrix(self.bonds.couplings[p], *deviations[list(p)]) for p in pairs
                ]
                yield from zip(
                    pairs, time_evolution(np.array(terms), time / self.unit), strict=True
                )
            yield from (
                ((i,), gate) for i, gate in enumerate(time_evolution(turns, last / self.unit))
            )

    def _start(self, spins: np.ndarray) -> Iterator[Gate]:
        """The gates that prepare the spins and dimers. Each dimer's <σ> is written into `spins`."""
        paired, count = {site for pair in self.dimers for site in pair}, spins.shape[1]
        for site in sorted(set(range(len(spins))) - paired):
            up, down = qubits_along(spins[site].clip(-1, 1)).T
            yield (site,), np.moveaxis(np.array([[up, -down.conj()], [down, up.conj()]]), 2, 0)
        for a, b in self.dimers:
            allowed = np.eye(4)[:, 1:3] if self.is_magnet else np.eye(4)
            terms = allowed.T @ _with_fields(self.bonds, a, b, 1, 1) @ allowed
            ground = (allowed @ np.linalg.eigh(terms)[1][:, 0]).reshape(2, 2)
            left, (cos, sin), right = np.linalg.svd(ground)
            spins[a] = np.einsum("apq,qr,pr->a", SIGMA, ground, ground.conj()).real
            spins[b] = np.einsum("apq,rq,rp->a", SIGMA, ground, ground.conj()).real
            tilt = np.array([[cos, -sin], [sin, cos]])
            for sites, gate in (((a,), tilt), ((a, b), _CX), ((a,), left), ((b,), right.T)):
                yield sites, np.broadcast_to(gate, (count, *gate.shape))

    def energies(self, parameters: np.ndarray) -> np.ndarray:
        """For each row of parameters, the energy of the sites that have bonds."""
        bonds, degree = self.bonds, self.bonds.graph.degree
        zeros = np.broadcast_to([1.0 + 0j, 0], (len(bonds), len(parameters), 2))
        network = Network(zeros, bonds.couplings, LARGEST_BOND, FAINTEST)
        for sites, gate in self.gates(parameters):
            network.apply(sites, gate)
        total = np.zeros(len(parameters))
        for a, b in bonds.couplings:
            terms = _with_fields(bonds, a, b, 1 / degree(a), 1 / degree(b))
            total += np.einsum("npq,qp->n", network.density(a, b), terms).real
        return total

    def deepen(self, last: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The best parameters for one more layer."""
        width = len(self.bonds.rounds) + 1
        starts = rng.uniform(0, 2, (STARTS, last.size + width))
        starts[:, 0] = rng.uniform(0, 1, STARTS)
        starts[::2, : last.size] = last
        starts[0, last.size :] = 0.05
        nudges = NUDGE * np.eye(starts.shape[1] + 1, starts.shape[1], -1)
        scale = self.unit * len(self.bonds) / 100

        def energy_and_slopes(parameters: np.ndarray) -> tuple[float, np.ndarray]:
            energies = self.energies(parameters + nudges) / scale
            return energies[0], (energies[1:] - energies[0]) / NUDGE

        def from_start(start: np.ndarray) -> Any:
            options = {"maxiter": ROUNDS, "gtol": 2e-3}
            return minimize(energy_and_slopes, start, jac=True, options=options)

        energies = self.energies(starts)
        best = from_start(starts[energies.argmin()])
        # A new layer that does nothing is a saddle, which only a start far from it can leave.
        bare, before = (self.energies(one[None])[0] / scale for one in (np.ones(1), last))
        for start in starts[1::2][np.argsort(energies[1::2])[:RESTARTS]]:
            if before - best.fun >= STALLED * (bare - before):
                break
            best = min(best, from_start(start), key=lambda found: found.fun)
        return np.asarray(best.x)

    def state(self, parameters: np.ndarray) -> ShallowState:
        """The gates and the energy of the ansatz at one list of parameters."""
        alone = [site for site in range(len(self.bonds)) if not self.bonds.graph.degree(site)]
        rest = np.linalg.norm(self.bonds.fields[alone], axis=1).sum()
        gates = [(sites, gate[0]) for sites, gate in self.gates(parameters[None])]
        return ShallowState(gates, float(self.energies(parameters[None])[0] - rest))


def shallow_grounds(
    hamiltonian: Hamiltonian, string: np.ndarray | None = None
) -> list[ShallowState]:
    """Optimise shallow circuits that approximate the ground state of H, for use on a device.

    A circuit prepares a product of single spins, or of dimers if that ends clearly lower in energy.
    Layers of gates then evolve that state under the couplings of H.

    Args:
        string: If H conserves the magnetisation, a bit string with the magnetisation to keep.

    Returns:
        The gates and the energy of the best circuit with no layer, with one, and so on up to
        `LAYERS` layers.
    """
    bonds, rng = bonds_of(hamiltonian), checks.stream(0)
    sizes = np.linalg.norm(bonds.fields, axis=1, keepdims=True)
    starts = rng.normal(size=(4, len(bonds), 3))
    starts[0] = 0.1 * starts[0] - bonds.fields / sizes.clip(1e-300)
    ordered = mean_fields(hamiltonian, starts)[0]
    free = np.where(sizes > 0, -bonds.fields / sizes.clip(1e-300), ordered)
    spins = _Ansatz(bonds, free, ordered, hamiltonian.frequency or hamiltonian.norm or 1.0)
    if string is not None:
        along_z = np.outer(1.0 - 2.0 * string, [0, 0, 1])
        spins = replace(spins, free=along_z, ordered=along_z, is_magnet=True)

    def states(ansatz: _Ansatz) -> Iterator[ShallowState]:
        parameters = np.ones(1)
        yield ansatz.state(parameters)
        for layer in range(LAYERS):
            parameters = ansatz.deepen(parameters, rng)
            progress.report("Choosing a ground state", (layer + 1) / LAYERS)
            yield ansatz.state(parameters)

    found = list(states(spins))
    options = [spins.paired(pairs) for pairs in bonds.rounds]
    if options:
        others = list(states(min(options, key=lambda one: one.energies(np.ones((1, 1)))[0])))
        # Dimers cost half a layer more and break translations, so they must gain enough.
        if others[-1].energy < found[-1].energy - WORTHWHILE * abs(found[-1].energy):
            return others
    return found


def _with_fields(bonds: Bonds, a: int, b: int, first: float, second: float) -> np.ndarray:
    """The terms of a bond, with these shares of the fields on its sites."""
    left, right = along(first * bonds.fields[a]), along(second * bonds.fields[b])
    return (
        coupling_matrix(bonds.couplings[a, b])
        + np.kron(left, np.eye(2))
        + np.kron(np.eye(2), right)
    )
