"""Signals without noise."""

from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import expm_multiply

from qspec.core import checks
from qspec.core.conditions import Evolution, Noise, Origin, Prior
from qspec.core.errors import InputError
from qspec.core.grid import Grid
from qspec.core.poles import KINDS, Poles
from qspec.core.signal import Signal
from qspec.exact.levels import MAX_DENSE_QUBITS, levels_present
from qspec.formats.stored.records import repeat_conditions_in_record
from qspec.problem.layers import layers, local_form
from qspec.problem.problem import Problem
from qspec.problem.trotter import Trotter, as_trotter, is_fixed, runs, schedules, stages
from qspec.trial.automatic import as_problem


def exact_signal(
    hamiltonian: Any,
    state: Any = None,
    kind: str = "real",
    *,
    dt: float | None = None,
    points: int | None = None,
    times: Any = None,
    shift: float | None = None,
    trotter: Trotter | None = None,
) -> Signal:
    """The signal without noise, and without Trotter error unless `trotter` fixes a formula.

    Args:
        hamiltonian, state: As for `compare`.
        kind: "real", "imaginary" or "polynomial"; see `Signal`.
        dt, points: An even grid from 0. Or give `times`.
        shift: An energy subtracted from H. By default it is amid the state's energies in real time,
            the lowest of them in imaginary time, and below all levels for a polynomial.
        times: Any times, instead of a grid.
        trotter: A formula with fixed steps, whose signal is wanted.

    Returns:
        The signal.

    Raises:
        InputError: An argument is not valid.
        TooLargeError: The state vector would not fit in memory.
    """
    checks.choice("kind", kind, KINDS)
    problem = as_problem(hamiltonian, state)
    constant = problem.hamiltonian.constant
    matrix, vector = problem.hamiltonian.matrix(), problem.state.vector()
    default_step = 1.0 if kind == "polynomial" else problem.nyquist_step
    grid = Grid.of(dt, points, times).filled(default_step, 41)
    prior, evolution = Prior(problem.absolute_band if kind == "real" else None), None
    scale = None
    if kind == "real":
        origin = problem.centre(grid)
    elif kind == "imaginary":
        origin = levels_present(matrix, vector, 1, 1e-6 * problem.hamiltonian.norm)[0][0]
    else:
        origin, scale = problem.polynomial_scaling
    if shift is not None:
        origin = checks.finite("shift", shift) - constant
    if trotter is not None:
        formula = as_trotter(trotter)
        if not is_fixed(formula) or kind == "polynomial":
            raise InputError("trotter needs steps or a step_size, and real or imaginary time.")
        values, evolution = _product_formula(problem, formula, grid, kind, origin)
    else:
        values = _evolve_vector(matrix, vector, grid, Poles(kind, origin, scale))
    values = values if kind == "real" else values.real
    signal = Signal(
        kind,
        grid,
        values,
        shift=origin + constant,
        scale=scale,
        record=problem.record(),
        noise=Noise(device=False),
        evolution=evolution,
        prior=prior,
        origin=Origin(problem.fingerprint, "exact"),
    )
    return repeat_conditions_in_record(signal)


def _evolve_vector(matrix: Any, vector: np.ndarray, times: np.ndarray, poles: Poles) -> np.ndarray:
    if vector.size <= 2**MAX_DENSE_QUBITS:
        energies, vectors = linalg.eigh(matrix.toarray())
        weights = np.abs(vectors.conj().T @ vector) ** 2
        present = weights > 1e-28  # Rounding error, which would grow in imaginary time.
        parts = np.array_split(times, 1 + times.size // 1000)
        return np.concatenate(
            [poles.values(energies[present], t) @ weights[present] for t in parts]
        )
    kind, origin, scale = poles.kind, poles.shift, poles.scale
    rate = 1j if kind == "real" else 1.0
    values = np.empty(times.size, complex)
    evolved, now = vector, 0.0
    for index in np.argsort(times):
        span, now = times[index] - now, times[index]
        if kind == "polynomial":
            for _ in range(round(span)):
                evolved = evolved - (matrix @ evolved - origin * evolved) / scale
        elif span:
            evolved = np.exp(rate * span * origin) * expm_multiply(-rate * span * matrix, evolved)
        values[index] = np.vdot(vector, evolved)
    return values


def _product_formula(
    problem: Problem, trotter: Trotter, times: np.ndarray, kind: str, origin: float
) -> tuple[np.ndarray, Evolution]:
    hamiltonian, n = problem.hamiltonian, problem.hamiltonian.num_qubits
    rate = 1j if kind == "real" else 1.0
    split = layers(hamiltonian, trotter.grouping, whole_flips=kind != "real")
    forms = [[local_form(hamiltonian, factor) for factor in layer] for layer in split]
    start = problem.state.vector().reshape((2,) * n)
    [(cuts, evolution)] = schedules(trotter, hamiltonian, times, angle=0)
    values = {}
    for step, counts in runs(cuts).items():
        gates = [
            ([n - 1 - q for q in reversed(qubits)], linalg.expm(-rate * share * step * local))
            for layer, share in stages(trotter.order, len(split))
            for qubits, local in forms[layer]
        ]
        tensor, done = start, 0
        for count in counts:
            for _ in range(count - done):
                for axes, gate in gates:
                    front = np.moveaxis(tensor, axes, range(len(axes)))
                    front = (gate @ front.reshape(len(gate), -1)).reshape(start.shape)
                    tensor = np.moveaxis(front, range(len(axes)), axes)
                tensor = tensor * np.exp(rate * step * origin)
            values[step, count], done = np.vdot(start, tensor), count
    return np.array([values[cut] for cut in cuts]), evolution
