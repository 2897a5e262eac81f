"""The paper's path sampling (Algorithm 1), for any product of local non-negative operators."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.errors import InputError, SignProblemError
from qspec.core.tally import groups_for
from qspec.montecarlo.paths.propagators import Step, program_of, step_of
from qspec.montecarlo.paths.sampler import PathSampler
from qspec.montecarlo.runner.batches import workers_for
from qspec.montecarlo.runner.collect import DEFAULT_SAMPLES
from qspec.problem.states.build import as_state, size_of

MAX_LOCAL_QUBITS = 10


@dataclass(frozen=True)
class Amplitude:
    """A Monte Carlo estimate of a complex matrix element, as `path_amplitude` returns it.

    Attributes:
        error: The standard errors of the real and imaginary parts, as one complex number.
        variance: The variance of one sample, at most the product of the operators' squared norms.
    """

    value: complex
    error: complex
    variance: float
    samples: int
    seed: int


def path_amplitude(
    operators: Iterable[tuple[Any, Sequence[int]]],
    ket: Any,
    bra: Any = None,
    *,
    samples: int = DEFAULT_SAMPLES,
    estimator: str = "mean",
    seed: int | None = None,
    threads: int | None = None,
    executor: Any = None,
) -> Amplitude:
    """Estimate <bra|G_L … G_2 G_1|ket> by the paper's Algorithm 1.

    Args:
        operators: G_1, G_2, … as pairs (matrix, qubits), the first acting first on the ket. No
            entry may be negative, and none need be Hermitian. The first of the qubits is the
            lowest bit of the matrix's index, as in Qiskit.
        ket: A state object, bit string, circuit or vector. Paths start from it.
        bra: By default the same as `ket`.
        samples, estimator, seed, threads, executor: As for `imaginary_time_signal`.

    Returns:
        The estimate in `value`, and its standard deviation in `error`.

    Raises:
        InputError: An argument is not valid, or a matrix has a negative entry.
    """
    samples, seed = checks.whole("samples", samples, 2), checks.seed_or_draw(seed)
    start = as_state(ket, size_of(ket))
    end = start if bra is None else as_state(bra, start.num_qubits)
    known: dict[bytes, Step] = {}
    sequence = []
    for index, operator in enumerate(operators):
        matrix, qubits = _check_operator(operator, f"Operator {index}", start.num_qubits)
        if matrix.tobytes() not in known:
            largest = matrix.max() or 1.0
            known[matrix.tobytes()] = step_of(matrix / largest, math.log(largest))
        sequence.append((qubits, known[matrix.tobytes()]))
    walk = program_of(sequence, start.num_qubits), np.ones(1, np.int64)
    real = PathSampler([walk], np.zeros(1, int), end, start, groups=groups_for(estimator))
    parts = []
    with workers_for(threads, executor) as workers:
        # One seed gives both parts the same paths.
        for sampler in (real, replace(real, phase=-math.pi / 2)):
            first, *others = workers.tallies(sampler, (seed, 1), 0, samples, math.inf)
            tally = sum(others, first).rescale(np.zeros(1))
            mean, variance = tally.estimate()
            parts.append([mean.item(), math.sqrt(variance.item()), tally.scatter.item()])
    values, errors, scatters = zip(*parts, strict=True)
    return Amplitude(
        complex(*values), complex(*errors), sum(scatters) / (samples - 1), samples, seed
    )


def _check_operator(operator: Any, name: str, num_qubits: int) -> tuple[np.ndarray, list[int]]:
    try:
        entries, acted = operator
        acted = list(acted)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a pair (matrix, list of qubits).") from None
    matrix = checks.array(name, entries)
    qubits = [checks.whole(f"{name}'s qubit", qubit, 0, num_qubits - 1) for qubit in acted]
    checks.whole(f"{name}'s number of qubits", len(qubits), maximum=MAX_LOCAL_QUBITS)
    if len(set(qubits)) < len(qubits) or matrix.shape != (2 ** len(qubits),) * 2:
        raise InputError(
            f"{name} needs k different qubits and a matrix of 2^k by 2^k; got the qubits {qubits} "
            f"and shape {matrix.shape}."
        )
    if matrix.min() < -1e-14 * matrix.max():
        raise SignProblemError(f"{name} has the negative entry {matrix.min():.3g}; none may be.")
    return np.maximum(matrix, 0), qubits
