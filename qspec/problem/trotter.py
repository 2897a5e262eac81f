"""Product formulas: their order, and how each time is cut into steps."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.synthesis import EvolutionSynthesis

from qspec.core import checks
from qspec.core.conditions import Evolution
from qspec.core.errors import InputError
from qspec.problem.hamiltonian import Hamiltonian

GROUPINGS = ("terms", "groups", "sites")
COARSENING = 3
"""The ratio of the two step sizes that measure the Trotter error. At second order the coarse
signal then adds only 1/8 of its noise to the extrapolated level."""

Stage = tuple[int, float]
"""A layer of the Hamiltonian, and the fraction of the step for which it acts."""
Schedule = list[tuple[float, int]]
"""For each time, the size of a step and the number of them."""


@dataclass(frozen=True)
class Trotter:
    """A Trotter-Suzuki product formula.

    With neither `steps` nor `step_size`, qspec chooses the step, measures the Trotter error with
    a second step size and removes it. With either, the levels are those of the formula.

    Attributes:
        order: 1, or an even number. Imaginary time takes 1 and 2.
        steps: The number of steps over the whole time, whatever that is: the paper's M.
        step_size: The largest step. It is shortened until it divides the spacing of the times.
        grouping: The factors of the formula. "terms" takes the Pauli strings one by one, the
            first acting first. "groups" sorts them into few commuting groups. "sites" gives each
            site one factor, exponentiated whole, as the paper does with -(Z_i Z_i+1 + g X_i).
            The default is "terms" if you fix the step, and otherwise "groups", or for Monte
            Carlo paths "sites" where those are small.
        step: Your own evolution for one step, on the quantum route: a Qiskit `EvolutionSynthesis`,
            or a circuit for exp(-iHt) whose one parameter is t. A circuit without a parameter needs
            its t as `step_size`. Either may also be given as `trotter` itself.
    """

    order: int = 2
    steps: int | None = None
    step_size: float | None = None
    grouping: str | None = None
    step: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", checks.whole("The Trotter order", self.order, 1, 10))
        if self.order > 1 and self.order % 2:
            raise InputError(f"The Trotter order must be 1 or even; got {self.order}.")
        if self.steps is not None and self.step_size is not None:
            raise InputError("Give Trotter steps or a step size, not both.")
        if self.steps is not None:
            object.__setattr__(self, "steps", checks.whole("Trotter steps", self.steps))
        if self.step_size is not None:
            size = checks.positive("The Trotter step size", self.step_size)
            object.__setattr__(self, "step_size", size)
        if self.grouping is not None:
            checks.choice("grouping", self.grouping, GROUPINGS)
        if self.step is not None:
            _check_step(self.step, self.step_size)


def _check_step(step: Any, size: float | None) -> None:
    if isinstance(step, EvolutionSynthesis):
        return
    if not isinstance(step, QuantumCircuit) or step.num_parameters > 1 or step.num_clbits:
        raise InputError(
            "A step must be a Qiskit EvolutionSynthesis, or a circuit with no classical bits and "
            "at most one parameter, its time."
        )
    if not step.num_parameters and size is None:
        raise InputError(
            "A circuit for one step needs its time: give it one parameter, or use "
            "qspec.Trotter(step=circuit, step_size=time)."
        )


def in_own_steps(trotter: Trotter, dt: float) -> float:
    """Round a signal's time spacing `dt` down to a whole number of Trotter steps, if needed.

    That is needed only if the user gave a circuit for one step of fixed duration. The result is
    then at least one step. In every other case `dt` is returned unchanged.
    """
    if isinstance(trotter.step, QuantumCircuit) and not trotter.step.num_parameters:
        assert trotter.step_size
        return trotter.step_size * max(dt // trotter.step_size, 1)
    return dt


def as_trotter(trotter: Any) -> Trotter:
    """Check a user's product formula, and fill in its defaults, except for the step size."""
    if trotter is None:
        trotter = Trotter()
    if isinstance(trotter, EvolutionSynthesis | QuantumCircuit):
        # An unknown order counts as 1, for which all of the correction is taken as an error.
        trotter = Trotter(getattr(trotter, "order", 1), step=trotter)
    if not isinstance(trotter, Trotter):
        raise InputError(
            "trotter must be a qspec.Trotter, a Qiskit EvolutionSynthesis or a circuit for one "
            f"step; got {trotter!r}."
        )
    default = "terms" if is_fixed(trotter) else "groups"
    return replace(trotter, grouping=trotter.grouping or default)


def require_formula(trotter: Trotter, what: str) -> None:
    """Raise an `InputError` if the user gave their own circuit or Qiskit synthesis for a step.

    Features that work only with qspec's built-in Trotter formulas call this.

    Args:
        what: The name of that feature, for the error message.
    """
    if trotter.step is not None:
        raise InputError(
            f"{what} needs one of qspec's own product formulas. Your own step runs on a simulator, "
            "a Qiskit backend or a SamplerV2."
        )


def is_fixed(trotter: Trotter) -> bool:
    """Whether the user fixed the number or the size of the Trotter steps."""
    return trotter.steps is not None or trotter.step_size is not None


def stages(order: int, layers: int) -> list[Stage]:
    """The exponentials in one Trotter step of this order, for H split into `layers` summands.

    Returns:
        Pairs (index of a summand, fraction of the step for which it acts), in the order of time.
        Even orders give a palindrome.
    """
    if order == 1:
        return [(layer, 1.0) for layer in range(layers)]
    if order == 2:
        half = [(layer, 0.5) for layer in range(layers)]
        return merge_stages(half + half[::-1])
    outer = 1 / (4 - 4 ** (1 / (order - 1)))
    inner = stages(order - 2, layers)
    parts = (outer, outer, 1 - 4 * outer, outer, outer)
    return merge_stages([(layer, part * share) for part in parts for layer, share in inner])


def merge_stages(sequence: list[Stage]) -> list[Stage]:
    """Join neighbouring pairs (layer, fraction of a Trotter step) that have the same layer."""
    result: list[Stage] = []
    for layer, share in sequence:
        if result and result[-1][0] == layer:
            share += result.pop()[1]
        result.append((layer, share))
    return result


def schedule(trotter: Trotter, times: np.ndarray, unit: float | None = None) -> Schedule:
    """Cut each time into equal Trotter steps, and return (step size, number of steps) for each.

    If the user set `trotter.steps`, every time but 0 gets that many steps. Otherwise no step is
    longer than `trotter.step_size`.

    Args:
        unit: A time of which all `times` are multiples, so that they can share one step size. By
            default the smallest spacing of the times is tried.
    """
    if trotter.steps is not None:
        return [(time / trotter.steps, trotter.steps if time else 0) for time in times.tolist()]
    size = trotter.step_size or math.inf

    def pieces(time: float) -> int:
        return checks.whole("The number of Trotter steps", max(1, math.ceil(time / size - 1e-9)))

    gaps = np.diff(np.unique(np.append(times, 0.0)))
    if unit is None and gaps.size and gaps.min() > min(size, times.max() / times.size) / 4:
        unit = float(times.max() / np.round(times.max() / gaps.min()))
    if unit and np.allclose(np.round(times / unit) * unit, times, rtol=1e-10, atol=0):
        return [(unit / pieces(unit), round(time / unit) * pieces(unit)) for time in times.tolist()]
    return [(time / pieces(time), pieces(time) if time else 0) for time in times.tolist()]


def runs(cuts: Schedule) -> dict[float, list[int]]:
    """Group a signal's times by Trotter step size, so that one evolution can serve each group.

    Args:
        cuts: The pair (step size, number of steps) for each time.

    Returns:
        For each step size, the distinct numbers of steps that go with it, ascending.
    """
    counts: dict[float, set[int]] = {}
    for step, count in cuts:
        counts.setdefault(step, set()).add(count)
    return {step: sorted(found) for step, found in counts.items()}


def schedules(
    trotter: Trotter,
    hamiltonian: Hamiltonian,
    times: np.ndarray,
    angle: float,
    ratio: int = COARSENING,
    unit: float | None = None,
) -> list[tuple[Schedule, Evolution]]:
    """Choose the Trotter steps with which to measure a signal at these times.

    Usually the signal is measured twice, with a fine and a coarse step, so that the fit can
    extrapolate to a step of zero. Once is enough if the user fixed the step or all terms commute.

    Args:
        angle: The largest phase, in radians, by which H's fastest frequency turns in a fine step.
        ratio: How many times longer the coarse step is.
        unit: A time of which all the times are multiples, if one is known.

    Returns:
        A pair (steps, formula) for each measurement, the fine one first. The steps list the (step
        size, number of steps) of each time. The formula tells the fit the order and the step size.
    """
    order, steps, grouping = trotter.order, trotter.steps, trotter.grouping
    if hamiltonian.frequency == 0:
        exact = Evolution(order, steps, trotter.step_size, grouping, is_exact=True)
        return [(schedule(trotter, times, unit), exact)]
    if is_fixed(trotter):
        cuts = schedule(trotter, times, unit)
        used = None if trotter.steps else max(step for step, _ in cuts)
        return [(cuts, Evolution(order, steps, used, grouping))]
    largest = ratio * angle / hamiltonian.frequency
    coarse = schedule(replace(trotter, step_size=largest), times, unit)
    fine = [(step / ratio, count * ratio) for step, count in coarse]
    step = max(step for step, _ in coarse)
    # The next term of the error, relative to the one that extrapolation removes.
    remainder = (step * hamiltonian.frequency) ** 2 / 12
    if trotter.order == 1:
        remainder = math.sqrt(remainder)
    return [
        (fine, Evolution(order, None, step / ratio, grouping, min(remainder, 1.0))),
        (coarse, Evolution(order, None, step, grouping)),
    ]
