"""The matrix signal between a user's own trial states.

Populations start from each state in turn, and every state is read off them at each time.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from qspec.core import checks
from qspec.core.conditions import Origin
from qspec.core.grid import Grid
from qspec.core.matrix_signal import MatrixSignal, Scope
from qspec.core.tally import Tally
from qspec.formats.stored.checkpoints import Settings
from qspec.montecarlo.methods import Population
from qspec.montecarlo.projector.one_state.guide import guides_for
from qspec.montecarlo.projector.one_state.sampler import Populations
from qspec.montecarlo.projector.sparse_guide import sparse_process
from qspec.montecarlo.runner.bins import BINS, equal_bins
from qspec.montecarlo.runner.collect import Job, collect_signal
from qspec.montecarlo.runner.run import Runner
from qspec.montecarlo.weights import exponentials
from qspec.problem.problem import Problem
from qspec.problem.search import Search
from qspec.problem.signs import stoquastic_form
from qspec.problem.states.base import cured_logs

METHOD = "trial states"
POINTS, MAX_POINTS, STEP = 33, 400, 0.6
"""The default and largest numbers of times, and the default dt times H's fastest frequency."""
WALKERS = 1024
PILOTS = 6
"""The number of estimates that are made under each guide, to choose between the guides."""
DEFAULT_SECONDS = 8.0
"""The seconds of work on one core that a run takes if the user sets no target."""
READING = 3e-8
"""Seconds, roughly, to read one state off one walker."""


@dataclass(frozen=True)
class _Between:
    """The sampler of <Φ_a|exp(-H t)|Φ_b>: real and then imaginary parts, by (time, a, b)."""

    populations: tuple[Populations, ...]
    batch_size: int = 1

    def logs(self, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """The log of each walker's term in the matrix, by (time, a, b, walker); and the jumps."""
        logs, work = [], 0
        for source in self.populations:
            ends, weights, made = source.evolved(1, rng)
            rows = ends.reshape(weights.size, -1)
            finals = [cured_logs(p.state, rows, p.cured).conj() for p in self.populations]
            logs.append(
                weights[:, None] + np.stack(finals).reshape(-1, *weights.shape).swapaxes(0, 1)
            )
            work += made
        return np.stack(logs, axis=2).astype(complex), work

    def batch(self, count: int, rng: np.random.Generator) -> Tally:
        stacked, work = self.logs(rng)
        # `exponentials` keeps real parts, so a quarter turn gives the imaginary ones.
        both = np.stack([stacked, stacked - 0.5j * np.pi]).reshape(-1, 1, stacked.shape[-1])
        values, sizes, units = exponentials(both)
        means = values.mean(axis=2), sizes.mean(axis=2)
        return Tally.of(*means, units, work=work, correlated=False, groups=BINS)


def measure_between(search: Search, method: Population, grid: Grid, runner: Runner) -> MatrixSignal:
    """Estimate <Φ_a|exp(-(H - shift) t)|Φ_b> by the projector, for the user's `search.states`."""
    hamiltonian, size = search.hamiltonian, len(search.states)
    times = grid.times
    if times is None:
        times = grid.filled(
            grid.dt or STEP / (hamiltonian.frequency or hamiltonian.norm or 1), POINTS
        )
    checks.whole("The number of points", times.size, 4, MAX_POINTS)
    form, walkers = stoquastic_form(hamiltonian), method.walkers or WALKERS
    settings = Settings(search.fingerprint, METHOD, BINS, times, None, method.walkers, method.guide)
    with runner.start_run(settings) as run:
        jumps, first = sparse_process(form), Problem(hamiltonian, search.states[0])
        rng, samplers = checks.stream(run.checkpoint.seed, 2), []
        for guide in guides_for(jumps, first, method.guide, rng):
            process, rate = jumps.with_guide(guide.theta), float(guide.rates.sum())
            one = Populations(process, first.state, form.cured, times, walkers, rate, guide.spread)
            samplers.append(_Between(tuple(replace(one, state=state) for state in search.states)))
        # The guide is tuned from the first state, and may shun another. Then θ = 0 does better.
        sampler = min(samplers, key=lambda one: _noise(one, rng)) if samplers[1:] else samplers[0]

        def signal(tally: Tally) -> MatrixSignal:
            shape = 2, times.size, size, size
            peaks = tally.units.reshape(shape).max(axis=(0, 2, 3))
            shift = float(-(peaks[-1] - peaks[0]) / np.ptp(times))
            units = np.broadcast_to(-shift * times[:, None, None], shape).ravel()
            re, im = equal_bins(tally.rescale(units)).reshape(-1, *shape).swapaxes(0, 1)
            return MatrixSignal.from_samples(
                "imaginary",
                times,
                re + 1j * im if np.abs(im).max() > 1e-12 * np.abs(re).max() else re,
                shift=shift + hamiltonian.constant,
                scope=Scope(search.levels),
                record=search.record() | {"walkers": walkers, "cost": {"jumps": tally.work}},
                origin=Origin(search.fingerprint, "montecarlo", METHOD),
                warnings=tuple(text for state in search.states for text in state.warnings),
            )

        reading = size * times.size * walkers * READING * (2 + hamiltonian.num_qubits / 8)
        seconds = size * (sampler.populations[0].seconds + reading)
        count = max(int(DEFAULT_SECONDS / seconds), BINS)
        return collect_signal(
            Job(sampler, signal, walkers, seconds, count, count, fewest=BINS), run
        )


def _noise(sampler: _Between, rng: np.random.Generator) -> float:
    """The relative scatter of a few estimates, in the diagonal of the matrix."""
    diagonals = [np.diagonal(sampler.logs(rng)[0].real, axis1=1, axis2=2) for _ in range(PILOTS)]
    sums = logsumexp(diagonals, axis=2)
    # A state on which no walker ever lands is as noisy as one estimate among zeros would be.
    sums[0, np.isneginf(sums).all(axis=0)] = 0
    return float(softmax(sums, axis=0).std(axis=0).mean())
