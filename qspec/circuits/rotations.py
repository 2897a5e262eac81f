"""Pauli rotations as gates."""

from qiskit import QuantumCircuit

Letters = dict[int, str]
"""A Pauli string, as the letter on each qubit that it acts on."""


def rotate(
    circuit: QuantumCircuit, letters: Letters, angle: float, control: int | None = None
) -> None:
    """Append exp(-i angle P) for the Pauli string P = `letters`.

    Args:
        control: If given, the rotation acts only where this qubit is |1>.
    """
    qubits, word = list(letters), "".join(letters.values()).lower()
    if control is None and len(word) <= 2 and len(set(word)) == 1:
        getattr(circuit, f"r{word}")(2 * angle, *qubits)
        return
    for qubit, letter in letters.items():
        if letter == "X":
            circuit.h(qubit)
        elif letter == "Y":
            circuit.sx(qubit)
    # The last link of the ladder is left to a two-qubit rotation, which some devices have natively.
    carriers = qubits if control is not None else qubits[:-1]
    ladder = list(zip(carriers, carriers[1:], strict=False))
    for pair in ladder:
        circuit.cx(*pair)
    if control is None:
        circuit.rzz(2 * angle, *qubits[-2:])
    else:
        circuit.crz(2 * angle, control, qubits[-1])
    for pair in reversed(ladder):
        circuit.cx(*pair)
    for qubit, letter in letters.items():
        if letter == "X":
            circuit.h(qubit)
        elif letter == "Y":
            circuit.sxdg(qubit)
