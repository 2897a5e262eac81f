"""Saving a Monte Carlo run as it goes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qspec.core import checks
from qspec.core.tally import Tally
from qspec.formats.stored.checkpoints import (
    NAME,
    Progress,
    Settings,
    read_checkpoint,
    write_checkpoint,
)
from qspec.formats.stored.documents import PathLike
from qspec.formats.stored.folders import claim_folder
from qspec.problem.problem import Problem

SAVE_SECONDS = 0.5
SAVING_SHARE = 0.05
"""The largest share of a run's time that goes to saving its checkpoint."""


@contextmanager
def open_checkpoint(
    folder: PathLike | None, settings: Settings, seed: int | None, problem: Problem | None = None
) -> Iterator["Checkpoint"]:
    """Open or create a Monte Carlo run's checkpoint, and lock its folder against other runs.

    This context manager yields the checkpoint.

    Args:
        folder: Where the checkpoint's file is kept. None keeps it in memory only.
        settings: What the user asked for. Only a checkpoint with the same settings can be resumed.
        seed: The random seed. None takes that of a stored checkpoint, or else a fresh one.
        problem: The problem that the folder must belong to. By default, the one `settings` names.
    """
    if folder is None:
        yield Checkpoint(None, settings, seed)
        return
    with claim_folder(folder, problem or settings.problem, [NAME]) as path:
        yield Checkpoint(path / NAME, settings, seed)


class Checkpoint(Progress):
    """A Monte Carlo run's seed, plan and tally so far, kept in a file so that it can be resumed.

    An existing file at `path` is loaded. With no path, the progress is kept in memory only.
    """

    def __init__(self, path: Path | None, settings: Settings, seed: int | None) -> None:
        super().__init__(checks.seed_or_draw(seed))
        self.path, self._settings, self._due = path, settings, 0.0
        if path is not None and path.exists():
            stored = read_checkpoint(path, settings, seed)
            vars(self).update(vars(stored))

    @property
    def total(self) -> Tally | None:
        """The tally of every estimate so far, including those of a partial last batch."""
        return self.tally + self.rest if self.tally and self.rest else self.tally or self.rest

    def add(self, batch: Tally) -> None:
        """Add the tally of the next full batch, and save unless that was done a moment ago."""
        self.tally = batch if self.tally is None else self.tally + batch
        self.rest = None
        if time.monotonic() > self._due:
            self.save()

    def save(self) -> None:
        """Write the checkpoint to its file, if it has one."""
        if self.path is not None:
            started = time.monotonic()
            write_checkpoint(self.path, self._settings, self)
            pause = max(SAVE_SECONDS, (time.monotonic() - started) / SAVING_SHARE)
            self._due = time.monotonic() + pause
