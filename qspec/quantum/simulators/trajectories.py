"""Noisy circuits shot by shot. Each shot with an error has a state vector of its own.

Aer treats the noise of each gate in turn. Here the errors of a shot are drawn first, so that all
instructions on a pair of qubits fuse into one matrix. For that, a Kraus operator K is drawn with
the fixed chance q = tr(K†K) / d and applied as K / √q. The squared length of the final vector is
then the weight of the shot, which differs from 1 only through T1 decay.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from qspec.circuits.timing import ScheduledCircuit
from qspec.circuits.twirling import Instruction
from qspec.core.compiling import compiled, lean
from qspec.core.reading import Outcomes
from qspec.quantum.simulators.device_noise import DeviceNoise
from qspec.quantum.simulators.lanes import LANES, mix

_SWAP = [0, 2, 1, 3]


class Program(NamedTuple):
    """A noisy circuit, encoded as arrays from which compiled code draws errors and simulates shots.

    The instructions are grouped into consecutive blocks, each of which acts on two qubits. In a
    shot, every instruction but rz acts as one of its Kraus operators K, drawn with a chance q.
    """

    # For each block, the bit masks of its two qubits. A block on one qubit names an arbitrary
    # second.
    pairs: np.ndarray
    # Block i holds the instructions from ends[i] up to ends[i + 1].
    ends: np.ndarray
    # For each instruction, the row of `table` at which its operators start. An rz has -1 on the
    # block's first qubit, and -2 on its second.
    kinds: np.ndarray
    # For each instruction that is an rz, the index of its angle among the circuit's.
    angles: np.ndarray
    # For each instruction, -log of the chance of no error up to and including it.
    hazards: np.ndarray
    # The operators K / √q as 4 × 4 matrices. An instruction's first is that of no error.
    table: np.ndarray
    # For each row of `table`, the cumulative chance of its operator, given that its instruction has
    # an error.
    chances: np.ndarray


def outcomes_of(
    circuit: ScheduledCircuit,
    angles: np.ndarray,
    shots: int,
    noise: DeviceNoise,
    rng: np.random.Generator,
) -> list[Outcomes]:
    """Simulate a circuit shot by shot with a device's noise, and count the bit strings read.

    The circuit has one free phase, such as that which selects Re or Im in a Hadamard test. Each
    value of it is run as several Pauli-twirled copies. All runs differ only in their rz angles.

    Args:
        angles: The rz angles, with the axes (value of the phase, copy, rz gate).
        shots: Roughly the number of shots of each copy.

    Returns:
        For each value of the phase, how often each bit string was read in all copies together.
    """
    program, size = program_of(circuit, noise), 2 ** max(len(circuit.qubits), 2)
    readings = [(q, int(bit)) for name, (q, *_), bit in circuit.instructions if name == "measure"]
    found = []
    for rows in angles:
        tallies = np.zeros((2, size), np.int64)
        for copy, row in enumerate(rows):
            _add_shots(tallies[copy % 2], program, np.ascontiguousarray(row), shots, rng)
        is_flipped, states = np.divmod(np.repeat(np.arange(2 * size), tallies.ravel()), size)
        strings = np.zeros_like(states)
        for qubit, bit in readings:
            values = states >> circuit.qubits.index(qubit) & 1
            is_misread = rng.random(values.size) < np.array(noise.misreading(qubit))[values]
            strings |= (values ^ is_misread ^ is_flipped) << bit
        counts = sorted(Counter(strings.tolist()).items())
        found.append({f"{string:0{circuit.num_bits}b}": count for string, count in counts})
    return found


def _in_blocks(circuit: ScheduledCircuit) -> tuple[list[tuple[int, ...]], list[list[Instruction]]]:
    """The qubits and instructions of each block. A one-qubit gate joins its qubit's last one."""
    pairs, blocks = list[tuple[int, ...]](), list[list[Instruction]]()
    latest: dict[int, list[Instruction]] = {qubit: [] for qubit in circuit.qubits}
    unpaired = set(circuit.qubits)
    for instruction in (one for one in circuit.instructions if one.name != "measure"):
        qubits = instruction.qubits
        if latest[qubits[0]] is not latest[qubits[-1]]:
            pairs.append(qubits)
            blocks.append([one for qubit in qubits if qubit in unpaired for one in latest[qubit]])
            latest |= dict.fromkeys(qubits, blocks[-1])
            unpaired -= set(qubits)
        latest[qubits[0]].append(instruction)
    alone = sorted(unpaired)
    return pairs + [(qubit,) for qubit in alone], blocks + [latest[qubit] for qubit in alone]


def program_of(circuit: ScheduledCircuit, noise: DeviceNoise) -> Program:
    """Encode a circuit and a device's noise as arrays, from which compiled code simulates shots.

    The arrays hold the instructions in blocks on two qubits, with the Kraus operators of each
    instruction and the chance that each operator occurs.
    """
    pairs, blocks = _in_blocks(circuit)
    known: dict[tuple[Instruction, int], tuple[int, float]] = {}
    rows, table, chances = [], list[np.ndarray](), list[float]()
    for pair, instruction in (
        (p, one) for p, block in zip(pairs, blocks, strict=True) for one in block
    ):
        side = pair.index(instruction.qubits[0])
        if instruction.name == "rz":
            rows.append((-1 - side, instruction.value, 0.0))
            continue
        if (instruction, side) not in known:
            operators = _on_pair(noise.operators(instruction), side)
            shares = np.sum(np.abs(operators) ** 2, axis=(1, 2)) / 4
            known[instruction, side] = len(table), -np.log(shares[0] / shares.sum())
            table += list(operators / np.sqrt(shares)[:, None, None])
            chances += [0.0, *(np.cumsum(shares[1:])[:-1] / shares[1:].sum()), 1.0][: len(shares)]
        kind, hazard = known[instruction, side]
        rows.append((kind, 0, hazard))
    kinds, angles, hazards = np.array(rows).T
    places = [[circuit.qubits.index(qubit) for qubit in pair] for pair in pairs]
    return Program(
        2 ** np.array([[*pair, int(pair[0] == 0)][:2] for pair in places]),
        np.cumsum([0, *map(len, blocks)]),
        kinds.astype(int),
        angles.astype(int),
        np.cumsum(hazards),
        np.array(table, complex).reshape(-1, 4, 4),
        np.array(chances),
    )


def _on_pair(operators: np.ndarray, side: int) -> np.ndarray:
    """Kraus operators as 4 × 4 matrices on a block, given which of its qubits is their first."""
    if operators.shape[1] == 2:
        operators = np.kron(np.eye(2), operators)
    return operators[:, _SWAP][:, :, _SWAP] if side else operators


@compiled
def _add_shots(
    tally: np.ndarray, program: Program, angles: np.ndarray, shots: int, rng: np.random.Generator
) -> None:
    """Add noisy shots to `tally`. One trajectory without errors serves all shots that have none."""
    blocks, risk = len(program.pairs), -np.expm1(-program.hazards[-1])
    faulty = np.sum(rng.random(shots) < risk)
    turns, kinds = np.exp(1j * angles), program.kinds.copy()
    clean, work = np.empty((blocks, 4, 4), np.complex128), np.empty((2, 4, 4), np.complex128)
    for block in range(blocks):
        _fuse(clean[block], work[0], program, kinds, turns, block)
    matrices = np.empty((blocks, 4, 4, 2, LANES), np.float32)
    states, running = np.empty((tally.size, 2, LANES), np.float32), np.empty(tally.size)
    for first in range(0, faulty + 1, LANES):
        for lane in range(LANES):
            place = np.inf
            if 0 < first + lane <= faulty:
                place = -np.log1p(-risk * rng.random())
            for block in range(blocks):
                start, end, matrix = program.ends[block], program.ends[block + 1], clean[block]
                if place < program.hazards[end - 1]:
                    place = _draw_errors(kinds, program, place, end, rng)
                    matrix = work[1]
                    _fuse(matrix, work[0], program, kinds, turns, block)
                    kinds[start:end] = program.kinds[start:end]
                _put(matrices[block], matrix, lane)
        _evolve(states, matrices, program.pairs)
        for lane in range(min(LANES, faulty + 1 - first)):
            weight = _running_weights(running, states, lane)
            copies = 1 if first + lane else shots - faulty
            for _ in range(int(copies * weight + rng.random())):
                tally[np.searchsorted(running, weight * rng.random())] += 1


@lean
def _draw_errors(
    kinds: np.ndarray, program: Program, place: float, end: int, rng: np.random.Generator
) -> float:
    """Put an error at `place` in the running hazard, and at later ones up to the block's end."""
    while place < program.hazards[end - 1]:
        index, draw = np.searchsorted(program.hazards, place, "right"), rng.random()
        while program.chances[kinds[index]] <= draw:
            kinds[index] += 1
        place = program.hazards[index] - np.log1p(-rng.random())
    return place


@lean
def _fuse(
    matrix: np.ndarray,
    spare: np.ndarray,
    program: Program,
    kinds: np.ndarray,
    turns: np.ndarray,
    block: int,
) -> None:
    for row, column in np.ndindex(4, 4):
        matrix[row, column] = row == column
    for index in range(program.ends[block], program.ends[block + 1]):
        kind = kinds[index]
        if kind < 0:
            for row, column in np.ndindex(4, 4):
                if row & -kind:
                    matrix[row, column] *= turns[program.angles[index]]
            continue
        for row, column in np.ndindex(4, 4):
            spare[row, column] = matrix[row, column]
        for row, column in np.ndindex(4, 4):
            total = 0j
            for inner in range(4):
                total += program.table[kind, row, inner] * spare[inner, column]
            matrix[row, column] = total


@lean
def _put(matrices: np.ndarray, matrix: np.ndarray, lane: int) -> None:
    for row, column in np.ndindex(4, 4):
        matrices[row, column, 0, lane] = matrix[row, column].real
        matrices[row, column, 1, lane] = matrix[row, column].imag


@lean
def _evolve(states: np.ndarray, matrices: np.ndarray, pairs: np.ndarray) -> None:
    states[:] = 0
    states[0, 0] = 1
    reached = 0  # Amplitudes are still 0 wherever another qubit is 1.
    for block in range(len(pairs)):
        first, second = pairs[block, 0], pairs[block, 1]
        reached |= first | second
        free, own = reached & ~(first | second), matrices[block]
        index = free
        while index:
            mix(states, own, index, first, second)
            index = (index - 1) & free  # The next subset of the free qubits.
        mix(states, own, 0, first, second)


@lean
def _running_weights(running: np.ndarray, states: np.ndarray, lane: int) -> float:
    total = 0.0
    for index in range(running.size):
        total += states[index, 0, lane] ** 2 + states[index, 1, lane] ** 2
        running[index] = total
    return total
