"""Trotter steps on the configurations of one sector, as compiled loops.

A factor with one flip turns pairs of configurations into each other. The diagonal factors of a
layer together give each configuration a phase.
"""

import numpy as np

from qspec.core.compiling import compiled
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian
from qspec.problem.layers import Layer
from qspec.problem.matrices import elements_of
from qspec.problem.trotter import Stage

TURNS_AT_ONCE = 1e8
"""A fraction of a second, after which an interrupt is noticed."""


class Layers:
    """Those of a formula, none of whose factors has two flips.

    Attributes:
        pairs: Rows of two configurations, and the index of the element between them in its layer.
        ends: Where the pairs of each layer begin, and where the last end.
        elements, energies: For each layer, its distinct elements; and its diagonal, if it has one.
    """

    def __init__(self, hamiltonian: Hamiltonian, layers: list[Layer], indices: np.ndarray) -> None:
        places = np.zeros(2**hamiltonian.num_qubits, np.int32)
        places[indices] = np.arange(indices.size)
        pairs, self.ends = [np.zeros((0, 3), np.int32)], [0]
        self.elements: list[np.ndarray] = []
        self.energies: list[np.ndarray | None] = []
        for layer in layers:
            diagonal, elements, first = [], np.zeros(0, complex), len(pairs)
            for terms in layer:
                factor = hamiltonian.only(terms)
                if not (mask := factor.x[0]):
                    diagonal += terms
                    continue
                sources = indices[indices < indices ^ mask]
                own = np.broadcast_to(elements_of(factor, mask, sources), sources.shape)
                is_coupled = np.abs(own) > ROUNDING * factor.norm
                sources, (own, kinds) = sources[is_coupled], np.unique_inverse(own[is_coupled])
                columns = places[sources ^ mask], places[sources], kinds + elements.size
                pairs.append(np.column_stack(columns).astype(np.int32))
                elements = np.append(elements, own)
            self.ends.append(self.ends[-1] + sum(map(len, pairs[first:])))
            self.elements.append(elements)
            own_terms = hamiltonian.only(diagonal)
            self.energies.append(elements_of(own_terms, 0, indices).real if diagonal else None)
        self.pairs = np.vstack(pairs)


class Program:
    """The tables of a step of one length."""

    def __init__(self, layers: Layers, stages: list[Stage], step: float) -> None:
        # Where a step ends in the layer that begins the next, the two halves are taken as one.
        is_joined = len(stages) > 1 and stages[0][0] == stages[-1][0]
        joint = [(stages[0][0], stages[0][1] + stages[-1][1])] if is_joined else []
        parts = [stages[:-1], joint + stages[1:-1], stages[-1:]] if joint else [stages, stages, []]
        rows, turns, phases, count = {}, [np.zeros((0, 3))], list[np.ndarray](), 0
        for layer, share in dict.fromkeys(stage for part in parts for stage in part):
            elements, energies = layers.elements[layer], layers.energies[layer]
            angles = share * step * np.abs(elements)
            sines = -1j * np.sin(angles) * elements / np.abs(elements)
            turns.append(np.column_stack([np.cos(angles), sines.real, sines.imag]))
            phase = -1 if energies is None else len(phases)
            rows[layer, share] = layers.ends[layer], layers.ends[layer + 1], count, phase
            phases += [] if energies is None else [np.exp(-1j * share * step * energies)]
            count += elements.size
        self._tables = layers.pairs, np.vstack(turns), np.array(phases or [np.zeros(1, complex)])
        self._parts = [np.array([rows[s] for s in part], int).reshape(-1, 4) for part in parts]

    def run(self, states: np.ndarray, count: int) -> None:
        """Take so many steps, in place. Each state is a column, with a row for each string."""
        first, following, last = self._parts
        at_once = max(int(TURNS_AT_ONCE / (len(self._tables[0]) + len(states))), 1)
        _run(first, 1, *self._tables, states)
        for done in range(1, count, at_once):
            _run(following, min(at_once, count - done), *self._tables, states)
        _run(last, 1, *self._tables, states)


@compiled
def _run(
    stages: np.ndarray,
    repeats: int,
    pairs: np.ndarray,
    turns: np.ndarray,
    phases: np.ndarray,
    states: np.ndarray,
) -> None:
    """A stage has a range of pairs, its first turn, and its row of phases or else -1."""
    # Unsigned indices need no test for counting from the end.
    width, one = np.uint64(2 * states.shape[1]), np.uint64(1)
    parts = states.reshape(-1).view(np.float64)
    for _ in range(repeats):
        for start, stop, offset, row in stages:
            for pair in range(np.uint64(start), np.uint64(stop)):
                first, second = np.uint64(pairs[pair, 0]) * width, np.uint64(pairs[pair, 1]) * width
                kind = np.uint64(offset + pairs[pair, 2])
                c, u, v = turns[kind, 0], turns[kind, 1], turns[kind, 2]
                for column in range(states.shape[1]):
                    a, b = first + np.uint64(2 * column), second + np.uint64(2 * column)
                    ar, ai, br, bi = parts[a], parts[a + one], parts[b], parts[b + one]
                    parts[a], parts[a + one] = c * ar + u * br - v * bi, c * ai + u * bi + v * br
                    parts[b], parts[b + one] = c * br - u * ar - v * ai, c * bi - u * ai + v * ar
            for place in range(len(states) if row >= 0 else 0):
                for column in range(states.shape[1]):
                    states[place, column] *= phases[row, place]
