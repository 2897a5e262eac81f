"""Evaluating DMRG states Φ on walkers, as χ = Φ / ψ for the guide ψ.

Each reading contracts Φ, and what the flips of H make of it, at the walker's configuration: from
both ends to the middle. That costs as much as hundreds of jumps, so it is done only at the lags.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from qspec.core.search_plan import MatrixProducts, TrialSector
from qspec.montecarlo.projector.process import Dynamics, Process, log_guide
from qspec.montecarlo.projector.pure.lineage import Lineage
from qspec.montecarlo.projector.search.correlate import Schedule, importance
from qspec.montecarlo.projector.walk import configurations, local_energies
from qspec.montecarlo.projector.walkers import Walkers
from qspec.problem import bits
from qspec.problem.signs import Stoquastic
from qspec.problem.states.family import Layout
from qspec.trial.product_operators import product_operator

AT_ONCE = 64
"""The number of walkers that are contracted at once, which keeps the work within the caches."""
PER_PRODUCT, PER_SITE = 7e-11, 1e-6
"""Rough seconds to contract one walker: for each multiplication, and for each site."""


class StateReader:
    """Evaluates trial states Φ, which are real sums of a sector's DMRG states, at each walker.

    Call it on walkers to get χ = Φ / ψ, for the guide ψ, and (H Φ) / ψ - E_local χ. Each has the
    axes (Φ, walker). The attribute `seconds` forecasts the time that this takes for one walker.

    Args:
        dynamics, sector: These supply the stoquastic H; and the DMRG states and the guide.
        rows: The coefficients of the sums, with the axes (Φ, DMRG state).
    """

    def __init__(self, dynamics: Dynamics, sector: TrialSector, rows: np.ndarray) -> None:
        assert (states := sector.features.states)
        self._form, self._sector, self._qubits = dynamics.form, sector, states.qubits
        self._middle = np.tensordot(rows, states.middle, 1)
        layout, half = Layout(states.qubits, np.zeros((0, 2), int)), len(states.lefts)
        hamiltonian = self._form.hamiltonian
        flips = hamiltonian.only([term for term, mask in enumerate(hamiltonian.x) if mask])
        operator = list(map(_beside_identity, product_operator(flips, layout)))
        mirrored = [tensor.swapaxes(0, 1) for tensor in operator[half:][::-1]]
        self._halves = [
            list(zip(states.lefts, operator[:half], states.qubits[:half], strict=True)),
            list(zip(states.rights, mirrored, states.qubits[half:][::-1], strict=True)),
        ]
        products = sum(len(own) * tensor.size for side in self._halves for tensor, own, _ in side)
        products += 2 * self._middle.size
        self.seconds = PER_PRODUCT * products + PER_SITE * len(operator)

    def __call__(self, walkers: Walkers) -> tuple[np.ndarray, np.ndarray]:
        """χ = Φ / ψ and its kinetic part (H Φ) / ψ - E_local χ, each as (state, walker)."""
        rows = configurations(walkers)
        parts = (rows[first : first + AT_ONCE] for first in range(0, len(rows), AT_ONCE))
        values, flipped = np.concatenate(list(map(self._contract, parts)), axis=2)
        logs = log_guide(self._sector.guides[0], rows) + log_factors(self._form, rows)
        scales = cured_signs(self._form, rows) * np.exp(-logs - self._sector.logs[0])
        return scales * values, scales * (flipped + walkers.totals * values)

    def correlate(
        self, process: Process, starts: np.ndarray, schedule: Schedule, rng: np.random.Generator
    ) -> tuple[np.ndarray, int]:
        """Run a population from the rows of bits in `starts`, and correlate the states on it.

        The starts must have been drawn in proportion to `importance`.

        Returns:
            The correlations, with the axes (overlap or H - shift, lag, entry of each block's matrix
            in turn); and the number of jumps.
        """
        lineage = Lineage(process, starts, schedule.step, schedule.step, schedule.lags[-1])
        blocks, sums = list(map(slice, schedule.edges, schedule.edges[1:])), []
        for lag in schedule.lags:
            while lineage.now < lag:
                lineage.advance(schedule.shift, rng)
            values, kinetic = self(lineage.walkers)
            if not lag:
                origins = values / importance.py_func(values)
            slopes = kinetic + (local_energies(lineage.walkers) - schedule.shift) * values
            both = np.array([values, slopes]) * lineage.weights(0)
            past = origins[:, lineage.ancestors(0)]
            sums.append(np.hstack([(both[:, b] @ past[b].T).reshape(2, -1) for b in blocks]))
        return np.stack(sums, axis=1), lineage.jumps

    def _contract(self, rows: np.ndarray) -> np.ndarray:
        """Amplitudes, with the axes (Φ or the flips of H applied to Φ, state, configuration)."""
        left, right = (_from_the_end(side, rows) for side in self._halves)
        middle = self._middle.reshape(len(self._middle), -1)
        outer = (left[:, own].swapaxes(1, 2) @ right[:, own] for own in (slice(1), slice(1, None)))
        return np.array([middle @ one.reshape(len(rows), -1).T for one in outer])


def move_index_to_middle(
    qubits: np.ndarray, tensors: list[np.ndarray], bond: int
) -> MatrixProducts:
    """Rewrite a set of matrix product states so that they are cheap to evaluate on walkers.

    The given states share all tensors but the first. The returned states share every site's tensor,
    and differ only in a matrix on the middle bond.

    Args:
        qubits: The qubit at each site of the chain.
        tensors: Each site's tensor, as (left bond, bit, right bond). In the first tensor, the left
            index says which state is meant.
        bond: The largest bond dimension to keep in the left half of the chain.
    """
    carried, lefts, half = np.eye(len(tensors[0]))[:, None], [], len(tensors) // 2
    for tensor in tensors[:half]:
        states = np.tensordot(carried, tensor, 1).reshape(len(carried), -1, tensor.shape[2])
        weights, basis = np.linalg.eigh(np.tensordot(states, states, ((0, 2), (0, 2))))
        basis = basis[:, weights > 1e-12 * weights[-1]][:, -bond:]
        lefts.append(basis.reshape(-1, 2, basis.shape[1]))
        carried = basis.T @ states
    rights = tuple(tensor.swapaxes(0, 2).copy() for tensor in tensors[half:][::-1])
    return MatrixProducts(qubits, tuple(lefts), carried, rights)


def amplitudes(states: MatrixProducts, rows: np.ndarray) -> np.ndarray:
    """The amplitudes of matrix product states at these rows of bits, as (state, row)."""
    half = len(states.lefts)
    left = _vectors(states.lefts, rows[:, states.qubits[:half]])
    right = _vectors(states.rights, rows[:, states.qubits[half:][::-1]])
    return np.vecdot(left @ states.middle, right)


def draw(states: MatrixProducts, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw `count` rows of bits x, in proportion to Σ Φ(x)² over the matrix product states Φ."""
    weights = np.sum(states.middle**2, axis=2)
    chosen = rng.choice(weights.size, count, p=weights.ravel() / weights.sum())
    # The left half is orthonormal, so each state of its bond can be taken by itself.
    owners, bonds = np.divmod(chosen, weights.shape[1])
    right = _drawn_outwards(states.rights, states.middle[owners, bonds], rng)
    vectors, lefts = _vectors(states.rights, right), np.zeros((count, weights.shape[1]))
    for owner, middle in enumerate(states.middle):
        lefts[owners == owner] = vectors[owners == owner] @ middle.T
    left = _drawn_outwards(states.lefts, lefts, rng)
    return np.hstack([left, right[:, ::-1]])[:, np.argsort(states.qubits)]


def _vectors(tensors: tuple[np.ndarray, ...], rows: np.ndarray) -> np.ndarray:
    """The vector that half the chain leaves on the middle bond, for bits from its end inwards."""
    found = np.ones((len(rows), 1))
    for tensor, column in zip(tensors, rows.T, strict=True):
        found = np.where(column[:, None], found @ tensor[:, 1], found @ tensor[:, 0])
    return found


def _drawn_outwards(
    tensors: tuple[np.ndarray, ...], vectors: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw half the chain's bits, ordered from its end inwards, for each middle-bond vector."""
    columns = []
    for tensor in tensors[::-1]:
        zero, one = vectors @ tensor[:, 0].T, vectors @ tensor[:, 1].T
        sizes = np.vecdot(zero, zero), np.vecdot(one, one)
        columns.append(rng.random(len(vectors)) * sum(sizes) < sizes[1])
        vectors = np.where(columns[-1][:, None], one, zero)
    return np.column_stack(columns[::-1]).astype(np.uint8)


def log_factors(form: Stoquastic, rows: np.ndarray) -> np.ndarray:
    """Evaluate the terms θ Z…Z on three or more qubits in the log of the guide, and sum them.

    The guide may have such a term for each many-qubit diagonal term of H. `form`, the stoquastic H,
    stores the parameters θ. The result has one sum for each row of bits in `rows`.
    """
    masks = sparse.csr_array(bits.rows_of(form.factors, rows.shape[1]), dtype=int)
    return np.array(list(form.factors.values())) @ (1 - 2 * (masks @ rows.T % 2))


def cured_signs(form: Stoquastic, rows: np.ndarray) -> np.ndarray:
    """For each row of bits, the sign ±1 that its amplitude gains when H is made stoquastic."""
    return 1 - 2 * (rows[:, form.cured].sum(axis=1, dtype=int) % 2)


def _beside_identity(tensor: np.ndarray) -> np.ndarray:
    """An operator's site tensor with a first channel added for the identity, which carries Φ."""
    entries = [[block_diag(int(s == t), tensor[..., s, t]) for t in (0, 1)] for s in (0, 1)]
    return np.transpose(entries, (2, 3, 0, 1)).real


def _from_the_end(side: list[tuple[np.ndarray, np.ndarray, int]], rows: np.ndarray) -> np.ndarray:
    """Contract half the chain with the operator, into the axes (configuration, channel, bond)."""
    found = np.ones((len(rows), 2, 1))
    for tensor, operator, qubit in side:
        moved = found.reshape(-1, len(tensor)) @ tensor.reshape(len(tensor), -1)
        chosen = operator.transpose(2, 1, 0, 3).reshape(2, operator.shape[1], -1)[rows[:, qubit]]
        found = chosen @ moved.reshape(len(rows), -1, tensor.shape[2])
    return found
