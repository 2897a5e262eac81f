"""The public functions that each measure one signal, by one route."""

from collections.abc import Mapping
from typing import Any

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.core.grid import Grid
from qspec.core.signal import Signal
from qspec.core.target import Target
from qspec.formats.stored.documents import PathLike
from qspec.formats.stored.folders import problem_for
from qspec.montecarlo.methods import (
    Paths,
    Polynomial,
    Population,
    Worldlines,
    is_left_open,
    method_of,
)
from qspec.problem.search import as_search, is_search
from qspec.problem.trotter import Trotter
from qspec.spectral.fitter import Fitter
from qspec.study.routes import MonteCarlo, Quantum
from qspec.trial.automatic import as_problem


def real_time_signal(
    hamiltonian: Any,
    state: Any = None,
    *,
    levels: int | None = None,
    sector: Mapping[str, Any] | None = None,
    dt: float | None = None,
    points: int | None = None,
    times: Any = None,
    shots: int | None = None,
    precision: float | None = None,
    trotter: Trotter | None = None,
    backend: Any = "aer",
    bond: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_time: float | None = None,
) -> Any:
    """Measure g(t) = <Φ|exp(-i (H - shift) t)|Φ> by Hadamard tests. qspec chooses the energy shift.

    Args:
        hamiltonian, state: As for `compare`.
        levels, sector: As for `compare`. With them the result is a `MatrixSignal`, else a `Signal`.
        dt, points: An even grid from 0. By default dt is the largest that the spread of H in Φ
            allows, and on a simulator `points` doubles until the lowest levels are resolved.
            A search chooses its times by how good its trial states are.
        times: Any times from 0 up, instead of a grid.
        shots: For each of Re g and Im g at each time; 4,200 by default, and 1,024 on a fake device.
            A search shares them out by itself.
        precision: The error wanted on the lowest level, or on each of `levels`, instead of `shots`.
        backend: "aer", "mps", a fake device such as "fake_kingston", a Qiskit backend or a
            SamplerV2. For IBM hardware, see `submit`.
        bond: The largest bond dimension of a search's trial states; 64 by default. With 1 they are
            product states. Poorer states take more circuits, but give the same levels.
        trotter: The product formula, or your own step; see `Trotter`. By default its error is
            measured and removed.
        seed: Fixes the result. By default one is drawn, and recorded.
        threads: By default one for each core.
        max_time: Start no round of circuits that would end after so many seconds.

    Returns:
        The signal, for `estimate_spectrum`.

    Raises:
        InputError: An argument is not valid.
        TooLargeError: The run would not fit in memory, or would not finish.

    >>> signal = qspec.real_time_signal(qspec.models.ising(2), "plus", dt=0.1, points=5, seed=1)
    >>> signal.times
    array([0. , 0.1, 0.2, 0.3, 0.4])
    """
    target = Target.of("shots", shots, precision, max_time)
    route = Quantum(Grid.of(dt, points, times), target, trotter, backend, threads, bond)
    if is_search(state, levels, sector):
        search = as_search(hamiltonian, state, levels, sector)
        return route.measure_search(search, Fitter(), seed, None)[0]
    return route.signal(as_problem(hamiltonian, state), Fitter(), checks.seed_or_draw(seed), None)


def imaginary_time_signal(
    hamiltonian: Any,
    state: Any = None,
    *,
    levels: int | None = None,
    sector: Mapping[str, Any] | None = None,
    dt: float | None = None,
    points: int | None = None,
    times: Any = None,
    samples: int | None = None,
    precision: float | None = None,
    max_time: float | None = None,
    method: str | Population | Worldlines | Paths | None = None,
    trotter: Trotter | None = None,
    estimator: str = "mean",
    walkers: int | None = None,
    guide: bool = True,
    seed: int | None = None,
    threads: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> Any:
    """Estimate g(t) = <Φ|exp(-(H - shift) t)|Φ> by Monte Carlo. qspec chooses the energy shift.

    H must be stoquastic, or become so when some qubits are conjugated by Z.

    Args:
        hamiltonian, state: As for `compare`.
        levels, sector: As for `compare`. With them the result is a `MatrixSignal`, else a `Signal`.
        dt, points: An even grid from 0. By default a pilot run chooses times that start dense
            and thin out, and that reach far beyond one over the gap.
        times: Any times from 0 up, instead of a grid.
        samples: The number of walkers or paths. By default `population` runs until the lowest
            level is known to about 1 part in 10,000, and `paths` takes 4,200.
        precision: The error wanted on the lowest level, instead of `samples`.
        max_time: Stop after so many seconds. With no other limit, use them all.
        method: "population": guided walkers in continuous time, the default. "paths": the paper's
            Algorithm 1, which is the default if `trotter` is given. "worldlines": loop and cluster
            updates, for up to two `levels`; the default where they are forecast to be the faster.
            Or a `Population`, `Worldlines` or `Paths`.
        estimator: "mean", or "median-of-means".
        walkers: The size of a population. By default the pilot run chooses it, and `samples`
            is raised if it would fill fewer than 50 populations.
        guide: Whether to tune a guiding function for the walkers.
        threads, executor: Where to run: so many threads, by default one for each core; or a
            `concurrent.futures.Executor` or Dask client. The result is the same.
        checkpoint: A folder in which the run is saved as it goes, and from which it resumes.
        trotter: The product formula of "paths".
        seed: Fixes the result. By default one is drawn, and recorded.

    Returns:
        The signal, for `estimate_spectrum`.

    Raises:
        InputError: An argument is not valid, or the checkpoint is of another run.
        SignProblemError: H is not stoquastic.
        TooLargeError: The run would not finish.
    """
    target = Target.of("samples", samples, precision, max_time)
    chosen = method_of(method, trotter, estimator, walkers, guide)
    if isinstance(chosen, Polynomial):
        raise InputError("For the method polynomial, call polynomial_signal.")
    route = MonteCarlo(
        Grid.of(dt, points, times), target, chosen, threads, executor, is_left_open(method, chosen)
    )
    if is_search(state, levels, sector):
        search = as_search(hamiltonian, state, levels, sector)
        return route.measure_search(search, Fitter(), seed, checkpoint)[0]
    return route.signal(problem_for(checkpoint, hamiltonian, state), Fitter(), seed, checkpoint)


def polynomial_signal(
    hamiltonian: Any,
    state: Any = None,
    *,
    points: int | None = None,
    samples: int | None = None,
    precision: float | None = None,
    max_time: float | None = None,
    estimator: str = "mean",
    seed: int | None = None,
    threads: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> Signal:
    """Estimate g(k) = <Φ|(1 - (H - shift) / scale)^k|Φ>, with or without a sign problem.

    This Monte Carlo samples bit strings from |Φ|², at a cost exponential in k. A run forecast to
    take over an hour is refused unless `max_time` bounds it. qspec chooses the shift and scale so
    that the operator in brackets has its eigenvalues between 1/2 and 1.

    Args:
        hamiltonian, state: As for `compare`.
        points: The powers are 0 to points - 1. By default, as many as are cheap, up to 21.
        samples, precision, max_time, estimator, seed, threads, executor, checkpoint: As for
            `imaginary_time_signal`.

    Returns:
        The signal, for `estimate_spectrum`.

    Raises:
        InputError: An argument is not valid.
        TooLargeError: The run would take over an hour.
    """
    target = Target.of("samples", samples, precision, max_time)
    route = MonteCarlo(
        Grid.of(None, points, None), target, Polynomial(estimator), threads, executor
    )
    return route.signal(problem_for(checkpoint, hamiltonian, state), Fitter(), seed, checkpoint)
