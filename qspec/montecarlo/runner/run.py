"""One Monte Carlo run: its target, its workers and its checkpoint."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from qspec.core.target import Judge, Target
from qspec.formats.stored.checkpoints import Settings
from qspec.formats.stored.documents import PathLike
from qspec.montecarlo.runner.batches import Workers, workers_for
from qspec.montecarlo.runner.checkpoint import Checkpoint, open_checkpoint
from qspec.problem.problem import Problem


@dataclass(frozen=True)
class Run:
    """What a Monte Carlo run in progress needs to draw samples, and to know when to stop.

    Attributes:
        target: The precision, number of samples or time limit that the user asked for.
        judge: Fits the signal so far, and says whether to go on.
        workers: The threads or cluster that draw the batches.
        checkpoint: The seed, plan and results so far, from which the run can be resumed.
    """

    target: Target
    judge: Judge
    workers: Workers
    checkpoint: Checkpoint


@dataclass(frozen=True)
class Runner:
    """The settings that a Monte Carlo run needs besides its problem and method.

    Attributes:
        seed: The random seed. None takes that of the checkpoint, or else a fresh one.
        threads, executor: The number of threads that draw samples, or else an executor or Dask
            client to draw them.
        folder: Where the checkpoint is kept, if anywhere.
    """

    target: Target
    judge: Judge
    seed: int | None = None
    threads: int | None = None
    executor: Any = None
    folder: PathLike | None = None

    def count_workers(self) -> int:
        """How many batches will run at once."""
        with workers_for(self.threads, self.executor) as workers:
            return workers.count

    @contextmanager
    def start_run(self, settings: Settings, problem: Problem | None = None) -> Iterator[Run]:
        """Start the workers, open the checkpoint, and yield the `Run` that holds them.

        Args:
            settings: What the user asked for. A stored checkpoint must have the same settings.
            problem: For a run from one state, the problem that the folder is claimed for.
        """
        with (
            workers_for(self.threads, self.executor) as workers,
            open_checkpoint(self.folder, settings, self.seed, problem) as checkpoint,
        ):
            workers.end = self.target.deadline
            yield Run(self.target, self.judge, workers, checkpoint)
