"""How much memory this process may take."""

import math
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

GROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def usable_memory() -> float:
    """The machine's memory in bytes, or less if a control group or `ulimit -v` limits it."""
    return min(_of_machine(), _group_limit(), _address_space_left())


@cache
def _of_machine() -> int:
    return int(psutil.virtual_memory().total)


@cache
def _group_limit() -> float:
    """The lowest memory limit of this process's control groups and parents, as in SLURM or Docker.

    No library that we know of looks beyond the root group.
    """
    limit = math.inf
    for line in MEMBERSHIP.read_text().splitlines() if MEMBERSHIP.exists() else ():
        _, controllers, own = line.split(":", 2)
        # Version 2 has one tree. Version 1 has a tree for each controller.
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for group in (path := PurePosixPath(own.lstrip("/")), *path.parents):
            with suppress(OSError, ValueError):  # No such limit, or the word "max".
                limit = min(limit, int((GROUPS / controllers / group / name).read_text()))
    return limit


def _address_space_left() -> float:
    if not hasattr(psutil, "RLIMIT_AS"):
        return math.inf
    process = psutil.Process()
    limit = process.rlimit(psutil.RLIMIT_AS)[0]
    return math.inf if limit == psutil.RLIM_INFINITY else limit - process.memory_info().vms
