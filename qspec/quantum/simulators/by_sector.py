"""A search on a noiseless simulator, with an engine for each sector."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from qiskit.primitives import BackendSamplerV2

from qspec.circuits.hadamard import HadamardTest
from qspec.core import budget, progress
from qspec.quantum.experiment import Counts, Tests
from qspec.quantum.matrix_experiment import MatrixExperiment
from qspec.quantum.readout import Outcomes, Readout
from qspec.quantum.simulators.amplitudes import AmplitudeEngine
from qspec.quantum.simulators.one_pass import OnePass, announce
from qspec.quantum.simulators.outcomes import drawn_outcomes
from qspec.quantum.simulators.samplers import SamplerEngine

CHOSEN_SECONDS = 100
"""The forecast run time beyond which a search does not lengthen its record of its own accord."""


class BySector:
    """Simulates a search with an engine for each sector, which is reused while its tests last."""

    adaptive = True

    def __init__(self, make: Callable[[Sequence[HadamardTest]], OnePass]) -> None:
        self._make = make
        self._engines: dict[tuple[HadamardTest, ...], OnePass] = {}

    def affordable(self, experiment: Tests) -> bool:
        return self.forecast(experiment) < CHOSEN_SECONDS

    def forecast(self, experiment: Tests) -> float:
        """Roughly the seconds that the experiment takes."""
        return sum(engine.forecast(part) for engine, part in self._parts(experiment))

    def measure(self, experiment: Tests, rng: np.random.Generator) -> Counts:
        announce(self.forecast(experiment), experiment)
        parts = list(self._parts(experiment))
        self._engines = {tuple(part.tests): engine for engine, part in parts}
        means = []
        for index, (engine, part) in enumerate(parts):
            with progress.part(index, len(parts)):
                means.append(engine.means(part))
        engines = self._engines.values()
        worst = max(engines, key=lambda engine: engine.record().get("truncation_error", 0))
        truncation = np.vstack([engine.truncation_errors(part) for engine, part in parts])
        return replace(worst.draw_counts(np.vstack(means), experiment, rng), truncation=truncation)

    def outcomes(self, readout: Readout, rng: np.random.Generator) -> Iterator[Outcomes]:
        """The measured bit strings, and how often each came, for each circuit of a readout."""
        if (key := (readout.test,)) not in self._engines:
            self._engines = {key: self._make(key)}
        if isinstance(engine := self._engines[key], AmplitudeEngine):
            seconds = engine.seconds(readout.counts[-1])
            budget.announce(seconds, "Reading a state", "Ask for a rougher precision.", budget.DAY)
            return drawn_outcomes(engine, readout, rng)
        return SamplerEngine(BackendSamplerV2(backend=engine.simulator)).outcomes(readout, rng)

    def _parts(self, experiment: Tests) -> Iterator[tuple[OnePass, Tests]]:
        assert isinstance(experiment, MatrixExperiment)
        for sector in experiment.trials.sectors:
            if (key := tuple(sector.tests)) not in self._engines:
                self._engines[key] = self._make(sector.tests)
            trials = replace(experiment.trials, sectors=[sector])
            yield self._engines[key], replace(experiment, trials=trials)
