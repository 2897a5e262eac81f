"""A search on a device: a state for each level, at two step sizes and at two strengths of noise."""

from dataclasses import dataclass, replace
from functools import cached_property

from qspec.core.conditions import Evolution
from qspec.core.matrix_signal import MatrixSignal
from qspec.problem.trotter import COARSENING, Schedule
from qspec.quantum.matrix_experiment import MatrixExperiment

LEAST_WEIGHT = 0.5
"""The weight on its own level below which a trial state may show another as its strongest line."""


@dataclass(frozen=True, kw_only=True)
class LevelExperiment(MatrixExperiment):
    """The tests of a search on a device, with one trial state for each level.

    The coarse circuits are run once more, with their gates folded to about the noise of the fine
    ones.

    Attributes:
        centre: The middle of the rough levels, less the constant of H.
        least_weight: The least weight that a prepared state shares with its rough eigenstate.
    """

    centre: float
    least_weight: float

    @property
    def shift(self) -> float:
        return self.centre

    @cached_property
    def evolutions(self) -> list[tuple[Schedule, Evolution]]:
        plain = self.plain_evolutions()
        return [*plain, plain[-1]]

    @property
    def folds(self) -> list[int]:
        return [1] * (len(self.evolutions) - 1) + [COARSENING]

    @property
    def doubt(self) -> str | None:
        if self.least_weight >= LEAST_WEIGHT:
            return None
        return (
            "A level is likely to be missed: the best shallow state that was found for it holds "
            f"only about {self.least_weight:.2g} of it. Ask for fewer levels, use fewer qubits, or "
            "give your own trial states."
        )

    def blank(self) -> MatrixSignal:
        plain, *coarse, amplified = (
            replace(blank, scope=replace(blank.scope, reach=None, is_one_each=True))
            for blank in self.blanks(self.trials.warnings)
        )
        return replace(plain, coarse=coarse[0] if coarse else None, amplified=amplified)
