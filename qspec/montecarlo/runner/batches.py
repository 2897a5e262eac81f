"""Running batches of Monte Carlo estimates on threads or any executor, and yielding them in order.

A batch draws its random numbers from the seed and its own index, and tallies are added in the
order of their indices. So neither the number of workers nor a restart can change a result.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from qspec.core import checks, progress
from qspec.core.blas import single_threaded
from qspec.core.errors import InputError, NoWorkerError, RunError
from qspec.core.tally import Tally

TASK_SECONDS, TASK_SECONDS_EACH = 0.2, 0.01
"""Batches are sent in parcels of about TASK_SECONDS, which hides the cost of sending them. One
scheduler serves all workers, so on a large cluster a parcel lasts TASK_SECONDS_EACH per worker."""
RECOUNT_SECONDS = 2.0
PATIENCE, LEAST_PATIENCE = 5.0, 10.0
"""Once a run's time is up, a worker counts as gone after a silence of PATIENCE usual tasks and at
least LEAST_PATIENCE seconds. A scheduler needs minutes to notice a dead machine."""
NO_WORKER = "No worker is left. With a checkpoint, the same command goes on from here."


class Sampler(Protocol):
    """The interface of a Monte Carlo method, which makes independent estimates of a signal.

    The method `batch` makes some, and returns their statistics as a `Tally`. A sampler must pickle,
    so that it can be sent to other processes.
    """

    @property
    def batch_size(self) -> int:
        """How many estimates a full batch makes. It depends on the problem alone."""

    def batch(self, count: int, rng: np.random.Generator) -> Tally:
        """Make and tally `count` estimates."""


class Workers:
    """The threads or cluster that run a sampler's batches, and how many they can run at once.

    Args:
        executor: Runs the batches.
        counter: Returns how many tasks `executor` can run at once now.

    Attributes:
        local: An executor for side tasks on this machine. It runs the batches too, by default.
        end: When the run's time is up, on the clock `time.monotonic`.
    """

    def __init__(self, executor: Executor, counter: Callable[[], int], local: Executor) -> None:
        self.executor, self.local, self._counter = executor, local, counter
        self.end, self._count, self._counted = math.inf, 1, -math.inf

    @property
    def count(self) -> int:
        """How many tasks can run at once now. It changes as workers join and leave a cluster."""
        if time.monotonic() > self._counted + RECOUNT_SECONDS:
            self._count, self._counted = self._counter(), time.monotonic()
        return max(self._count, 1)

    def tallies(
        self,
        sampler: Sampler,
        key: tuple[int, ...],
        first: int,
        total: int,
        deadline: float,
        seconds: float = 0.0,
    ) -> Iterator[Tally]:
        """Yield each batch's tally from batch `first` on, up to `total` estimates or the deadline.

        Args:
            key: The seed, and numbers that give each stage of a run random numbers of its own.
            deadline: When to stop, on the clock `time.monotonic`.
            seconds: The time that one batch took, or 0 if this run has made none. One batch is then
                made however late it is.

        Raises:
            NoWorkerError: The run's time is up, and nobody works on the next batch.
        """
        size = sampler.batch_size
        last = math.ceil(total / size)
        running: deque[Future[list[Tally]]] = deque()
        sent, parcel, owed = first, 1, first + (not seconds)
        try:
            while running or sent < last:
                while sent < last and len(running) < self.count + 1 + self.count // 4:
                    # A parcel waits for those ahead of it, and then takes its own time.
                    turns = 1 + len(running) // self.count
                    if sent >= owed and time.monotonic() + turns * parcel * seconds > deadline:
                        last = sent
                        break
                    stop = sent + min(parcel, math.ceil((last - sent) / (2 * self.count)))
                    counts = {i: min(size, total - i * size) for i in range(sent, stop)}
                    running.append(self.executor.submit(_run, sampler, key, counts))
                    sent = stop
                if running:
                    finished = self._await_result(running[0], parcel * seconds)
                    running.popleft()
                    seconds = max(finished[0].seconds, 1e-4)
                    parcel = max(
                        1, int(max(TASK_SECONDS, TASK_SECONDS_EACH * self.count) / seconds)
                    )
                    yield from finished
        finally:
            for future in running:
                future.cancel()

    def _await_result(self, future: Future[list[Tally]], usual: float) -> list[Tally]:
        """Wait for a task's tallies. `usual` is its expected seconds, or 0 if they are unknown."""
        is_remote, has_said = self.executor is not self.local, False
        patience = max(PATIENCE * usual, LEAST_PATIENCE) if usual else math.inf
        overdue = max(time.monotonic() + patience, self.end)
        while is_remote and not wait([future], RECOUNT_SECONDS).done:
            is_alone = not self._counter()
            if time.monotonic() > (self.end if is_alone else overdue):
                raise NoWorkerError(NO_WORKER)
            if is_alone and not has_said:
                progress.say("No worker is left. Waiting for one to join.")
                has_said = True
        try:
            return future.result()
        except InputError:
            raise
        except Exception as error:
            # Dask gives up a task that went from one dying worker to the next.
            if not self._counter():
                raise NoWorkerError(NO_WORKER) from error
            reason = f"{type(error).__name__}: {error}"
            raise RunError(f"A Monte Carlo worker failed: {reason}") from error


@contextmanager
def workers_for(threads: Any, executor: Any) -> Iterator[Workers]:
    """Open the workers of a run: the user's executor or Dask client, or else a thread pool.

    Args:
        threads: The number of threads on this machine, or None for the default.
        executor: A `concurrent.futures.Executor` or a Dask client; or None to use threads.
    """
    count = checks.thread_count(threads)
    with single_threaded(), _thread_pool(count) as pool:
        if executor is None:
            yield Workers(pool, lambda: count, pool)
            return
        if threads is not None:
            raise InputError("Give threads or executor, not both.")
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        if not isinstance(executor, Executor):
            raise InputError(
                "executor must be a concurrent.futures.Executor or a Dask client; "
                f"got {type(executor).__name__}."
            )
        if client := getattr(executor, "_client", None):
            yield Workers(executor, lambda: sum(client.nthreads().values()), pool)
        else:
            yield Workers(executor, lambda: getattr(executor, "_max_workers", count), pool)


@contextmanager
def _thread_pool(count: int) -> Iterator[Executor]:
    """A pool that is not waited for after an error or Ctrl-C, since a kernel cannot be stopped."""
    pool = ThreadPoolExecutor(count)
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()


def _run(sampler: Sampler, key: tuple[int, ...], counts: dict[int, int]) -> list[Tally]:
    tallies = []
    for index, count in counts.items():
        started = time.perf_counter()
        tally = sampler.batch(count, checks.stream(*key, index))
        tallies.append(replace(tally, seconds=time.perf_counter() - started))
    return tallies
