"""Chooses the least noisy device qubits for a circuit. Qiskit's own choice ignores T1 and T2."""

import math
from collections.abc import Iterable

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit.circuit.library import CZGate
from qiskit.transpiler import InstructionProperties, Target
from qiskit.transpiler.passes import VF2Layout

from qspec.circuits.calibration import decay_rate, loss_of

STEPS = 3_000_000
SHARES = (0.8, 0.9, 0.96, 1.0)
"""Shares of a device's couplers, the best first, among which a large layout is sought. A search
among all couplers may never leave a bad corner."""
Losses = dict[tuple[int, ...], float]


def best_layout(
    gates: Iterable[tuple[int, ...]], size: int, target: Target, waiting: float
) -> list[int] | None:
    """Place a circuit on a device, so that the least signal is lost to gates, readout and waiting.

    Args:
        gates: The pair of circuit qubits of each two-qubit gate.
        size: The number of qubits in the circuit.
        target: The device's couplers and calibration.
        waiting: The seconds for which each qubit is taken to be idle.

    Returns:
        The device qubit for each circuit qubit, or None if no placement without swaps was found.
    """
    return _search_layouts(list(gates), size, *_losses(target, waiting))


def lattice_layout(
    bonds: list[tuple[int, int]], size: int, target: Target, gates: int, waiting: float
) -> list[int] | None:
    """The device qubit for each site of a large lattice, chosen for low noise.

    Args:
        bonds, size: The pairs of sites that interact, and the number of sites.
        target: The device's couplers and calibration.
        gates, waiting: The number of two-qubit gates on each bond, and a qubit's idle seconds.

    Returns:
        The qubits, or None if no layout was found that gives every bond a coupler.
    """
    readings, links = _losses(target, waiting)
    links = {pair: gates * loss for pair, loss in links.items()}
    worth = {pair: loss + sum(readings[q,] for q in pair) / 2 for pair, loss in links.items()}

    def total(layout: list[int]) -> float:
        pairs = ((layout[a], layout[b]) for a, b in bonds)
        return sum(links.get(pair, links.get(pair[::-1], 0.0)) for pair in pairs) + sum(
            readings[qubit,] for qubit in layout
        )

    found = []
    for limit in np.quantile(list(worth.values()) or [0], SHARES):
        kept = {pair: loss for pair, loss in links.items() if worth[pair] <= limit}
        found.append(_search_layouts(list(bonds), size, readings, kept))
    return min(filter(None, found), key=total, default=None)


def _losses(target: Target, waiting: float) -> tuple[Losses, Losses]:
    """The signal loss of each qubit, and of one gate with its three pulses on each coupler."""
    pulse = "sx" if "sx" in target else "x"
    readings: Losses = {
        (q,): loss_of(target, "measure", (q,)) + waiting * decay_rate(target, q)
        for q in range(target.num_qubits)
    }
    links = {
        pair: loss_of(target, name, pair) + 1.5 * sum(loss_of(target, pulse, (q,)) for q in pair)
        for name in sorted(target.operation_names & {"cx", "cz", "ecr"})
        for pair in target[name]
    }
    return readings, links


def _search_layouts(
    gates: list[tuple[int, ...]], size: int, readings: Losses, links: Losses
) -> list[int] | None:
    skeleton = QuantumCircuit(size)
    for pair in gates:
        skeleton.cz(*pair)
    skeleton.measure_all()
    costs = Target(num_qubits=len(readings))
    for gate, losses in ((Measure(), readings), (CZGate(), links)):
        errors = {
            q: InstructionProperties(error=-math.expm1(-min(x, 30))) for q, x in losses.items()
        }
        costs.add_instruction(gate, errors)
    if not links:
        return None if gates else [q for (q,) in sorted(readings, key=readings.__getitem__)[:size]]
    search = VF2Layout(target=costs, seed=-1, call_limit=STEPS, max_trials=0)
    search(skeleton)
    found = search.property_set["layout"]
    return None if found is None else [found[qubit] for qubit in skeleton.qubits]
