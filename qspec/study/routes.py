"""The routes to levels, each with the settings that apply to it.

A route imports the code that makes its signal when it runs, because Aer and Numba are slow to load.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

from qspec.core import budget, checks, progress
from qspec.core.errors import InputError, NotApplicableError, TooLargeError
from qspec.core.grid import Grid
from qspec.core.matrix_signal import MatrixSignal
from qspec.core.observed import Values
from qspec.core.signal import Signal
from qspec.core.spectrum import Spectrum
from qspec.core.target import Judge, Target
from qspec.formats.stored.documents import PathLike
from qspec.formats.stored.records import repeat_conditions_in_record
from qspec.montecarlo.methods import Method, Polynomial, Population, Worldlines
from qspec.montecarlo.runner.bins import LARGE, world_seconds
from qspec.problem.pauli_sums import PauliSums
from qspec.problem.problem import Problem
from qspec.problem.search import Search
from qspec.problem.trotter import Trotter, as_trotter
from qspec.spectral.fitter import Fitter
from qspec.study.alternatives import is_stoquastic

if TYPE_CHECKING:
    from qspec.exact.eigenstate import Eigenstate
    from qspec.montecarlo.runner.run import Runner

MAX_EXACT_QUBITS = 18
"""The most qubits for the exact route, unless it is the only one asked for. More take minutes."""
SECONDS_BESIDE_OTHERS = 20.0
"""The most forecast time of DMRG on an H that another route of the same run can do."""


@dataclass(frozen=True)
class Exact:
    """The route that finds levels by exact diagonalisation.

    Attributes:
        every_level: For a `Problem`, whether to list also the levels that its state Φ does not
            overlap.
        max_qubits: The route refuses to diagonalise an H of more qubits. None sets no such limit.
    """

    name: ClassVar[str] = "exact"
    every_level: bool = False
    max_qubits: int | None = None
    threads: int | None = None

    def spectrum(self, problem: Problem | Search) -> Spectrum:
        """The exact levels: the lowest of H for a `Search`, or with Φ's weights for a `Problem`."""
        from qspec.exact.levels import levels_of

        if isinstance(problem, Search):
            return self._lowest(problem, needs_states=False)[0]
        self._require_small(problem)
        return levels_of(problem, None, self.every_level)

    def states(self, search: Search) -> tuple[Spectrum, list[list["Eigenstate"]]]:
        """The exact spectrum of a search, and for each of its levels a list of the eigenstates."""
        return self._lowest(search, needs_states=True)

    def _lowest(
        self, search: Search, needs_states: bool
    ) -> tuple[Spectrum, list[list["Eigenstate"]]]:
        from qspec.exact.lowest import lowest_levels

        with checks.default_threads(self.threads):
            return lowest_levels(search, lambda: self._require_small(search), needs_states)

    def _require_small(self, problem: Problem | Search) -> None:
        if self.max_qubits and problem.hamiltonian.num_qubits > self.max_qubits:
            raise TooLargeError(f"it is left out beyond {self.max_qubits} qubits.")


@dataclass(frozen=True)
class Quantum:
    """The route that finds levels by Hadamard tests on a simulator or a sampler.

    Attributes:
        grid: The user's choice of times.
        target: When to stop: at a number of shots, a precision or a time limit.
        backend: "aer", "mps", a fake device, a Qiskit backend or a SamplerV2.
        bond: The largest bond dimension of the trial states, or None for the default.
    """

    name: ClassVar[str] = "quantum"
    grid: Grid
    target: Target
    trotter: Trotter | None
    backend: Any
    threads: int | None
    bond: int | None = None

    def __post_init__(self) -> None:
        as_trotter(self.trotter)
        if self.bond is not None:
            checks.whole("bond", self.bond)
        checks.thread_count(self.threads)

    def signal(
        self, problem: Problem, fitter: Fitter, seed: int | None, folder: PathLike | None
    ) -> Signal:
        """Measure the real-time signal of one state by Hadamard tests.

        Args:
            fitter: Fits the signal so far, to judge whether to measure more.
            folder: Not used. Only Monte Carlo, which is called in the same way, keeps checkpoints.
        """
        return repeat_conditions_in_record(self._measure(problem, fitter, seed)[0])

    def measure_search(
        self, search: Search, fitter: Fitter, seed: int | None, folder: PathLike | None
    ) -> tuple[MatrixSignal, Any]:
        """Measure the real-time matrix signal between the trial states of a search.

        Args:
            fitter: Fits the signal so far, to judge whether to measure more.
            folder: Not used. Only Monte Carlo, which is called in the same way, keeps checkpoints.

        Returns:
            The signal; and its last (experiment, engine), for measuring observables afterwards.
        """
        return self._measure(search, fitter, seed)

    def _measure(self, question: Problem | Search, fitter: Fitter, seed: int | None) -> Any:
        from qspec.quantum.real_time import CircuitSettings, measure

        method = CircuitSettings(self.trotter, self.backend, self.threads, self.bond)
        seed = checks.seed_or_draw(seed)
        return measure(question, method, self.grid, self.target, fitter.judge, seed)


@dataclass(frozen=True)
class MonteCarlo:
    """The route that finds levels by classical Monte Carlo sampling.

    Attributes:
        grid: The user's choice of times.
        target: When to stop: at a number of samples, a precision or a time limit.
        method: Which sampler to use, with its settings.
        executor: A `concurrent.futures.Executor` or Dask client to run on, or None for threads.
        may_choose: Whether a search may switch from `method` to world lines, if those are faster.
    """

    name: ClassVar[str] = "montecarlo"
    grid: Grid
    target: Target
    method: Method
    threads: int | None
    executor: Any
    may_choose: bool = False

    def __post_init__(self) -> None:
        checks.thread_count(self.threads)
        if isinstance(self.method, Polynomial) and (self.grid.dt or self.grid.times is not None):
            raise InputError('method="polynomial" takes points, but no dt or times.')

    def signal(
        self, problem: Problem, fitter: Fitter, seed: int | None, folder: PathLike | None
    ) -> Signal:
        """Sample the signal of one state: in imaginary time, or by powers of H for `Polynomial`.

        Args:
            fitter: Fits the signal so far, to judge whether to sample more.
            folder: Where the run is checkpointed, and resumes from; or None.
        """
        from qspec.montecarlo.imaginary_time import measure_decay
        from qspec.montecarlo.polynomial import measure_powers

        runner = self.runner(fitter.judge, seed, folder)
        if isinstance(self.method, Worldlines):
            raise InputError(
                'method="worldlines" finds the lowest levels: give levels, not a state.'
            )
        if isinstance(self.method, Polynomial):
            return repeat_conditions_in_record(
                measure_powers(problem, self.method, self.grid, runner)
            )
        return repeat_conditions_in_record(measure_decay(problem, self.method, self.grid, runner))

    def measure_search(
        self,
        search: Search,
        fitter: Fitter,
        seed: int | None,
        folder: PathLike | None,
        axis: str | None = None,
    ) -> tuple[MatrixSignal, Any]:
        """Sample the imaginary-time matrix signal between the trial states of a search.

        Args:
            fitter: Fits the signal so far, to judge whether to sample more.
            folder: Where the run is checkpointed, and resumes from; or None.
            axis: The Pauli letter that is to be diagonal for the walkers. None lets the run choose.

        Returns:
            The signal; and the run's setup, a `ProjectorSearch` or `WorldlineSearch`, for
                observables or a response. The setup is None if the user gave the trial states.
        """
        from qspec.montecarlo.projector.search.given import measure_between
        from qspec.montecarlo.projector.search.lowest import measure_lowest

        if found := self.by_worldlines(search, fitter, seed, folder):
            return found
        if not isinstance(self.method, Population) or self.method.estimator != "mean":
            raise InputError(
                'A search with levels takes method="population" or "worldlines", and the mean.'
            )
        if search.spin is not None:
            raise NotApplicableError(
                "Monte Carlo cannot keep to one total spin. Choose a magnetisation instead, which "
                "leaves out every lower spin."
            )
        search.hamiltonian.require_resolvable(self.target.precision)
        runner = self.runner(fitter.judge, seed, folder)
        if search.states:
            return measure_between(search, self.method, self.grid, runner), None
        if self.grid.dt or self.grid.points or self.grid.times is not None:
            raise InputError(
                "A search by Monte Carlo chooses its own times, unless you give the trial states."
            )
        return measure_lowest(search, self.method, runner, axis)

    def by_worldlines(
        self, search: Search, fitter: Fitter, seed: int | None, folder: PathLike | None, **more: Any
    ) -> tuple[MatrixSignal, Any] | None:
        """Run a search by world lines, if the user chose them or left it open and they are faster.

        Args:
            fitter, seed, folder: As for `measure_search`.
            more: The keywords `observables` and `is_pure` of the world lines' `measure_lowest`.

        Returns:
            The signal and the run's `WorldlineSearch`; or None if world lines were not run.
        """
        own = self.method if isinstance(self.method, Worldlines) else None
        has_times = self.grid.dt or not self.grid.is_open_ended
        if own and has_times:
            raise InputError("World lines choose their own times.")
        if not own and (has_times or not self.may_choose):
            return None
        from qspec.montecarlo.worldlines.lowest import measure_lowest

        search.hamiltonian.require_resolvable(self.target.precision)
        return measure_lowest(search, own, self.runner(fitter.judge, seed, folder), **more)

    def announce(self, qubits: int) -> None:
        """Say how long a search may take, if H has so many qubits that its planning is slow."""
        target = self.target
        if qubits > LARGE and not (target.count or target.precision or self.executor):
            usual = target.effort * world_seconds(qubits) / checks.thread_count(self.threads)
            seconds = budget.duration(target.max_time or usual)
            progress.say(f"Monte Carlo plans its run, and then takes up to about {seconds}.")

    def runner(self, judge: Judge, seed: int | None, folder: PathLike | None) -> "Runner":
        """A Monte Carlo `Runner` with this route's target, threads and executor.

        It asks `judge` how precise the signal is so far, and checkpoints in `folder`, if any.
        """
        from qspec.montecarlo.runner.run import Runner

        return Runner(self.target, judge, seed, self.threads, self.executor, folder)


@dataclass(frozen=True)
class Dmrg:
    """The route that finds levels by the density matrix renormalisation group.

    Attributes:
        target: When to stop: at a precision or a time limit.
        bond: The largest bond dimension, or None to raise it as far as is needed.
        is_beside_others: Whether other routes run too. DMRG then keeps short, unless H is one that
            they cannot do.
    """

    name: ClassVar[str] = "dmrg"
    target: Target
    bond: int | None
    threads: int | None
    is_beside_others: bool = False

    def __post_init__(self) -> None:
        if self.bond is not None:
            checks.whole("bond", self.bond)
        checks.thread_count(self.threads)

    def levels(self, search: Search, sums: PauliSums | None) -> tuple[Spectrum, Values | None]:
        """The lowest levels of a search, and the values in each of the operators `sums`, if any."""
        from qspec.dmrg.limits import Limits
        from qspec.dmrg.lowest import lowest_levels

        limits, hamiltonian = Limits(self.target.restart_clock(), self.bond), search.hamiltonian
        if self.is_beside_others and (
            hamiltonian.num_qubits <= MAX_EXACT_QUBITS or is_stoquastic(hamiltonian, "ZXY")
        ):
            limits = replace(limits, seconds=self.target.effort * SECONDS_BESIDE_OTHERS)
        with checks.default_threads(self.threads):
            return lowest_levels(search, limits, sums)


Route = Exact | Quantum | MonteCarlo | Dmrg
