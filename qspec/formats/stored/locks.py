"""Keeping two runs out of one folder, on any file system.

A run holds a lease: a file that names its host and process, and that it touches every second. The
lease passes to another run once its process is gone, or once the touching has stopped. Its holder
may then only have been suspended, so every write first checks that the lease is still held.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import filelock

from qspec.core import progress
from qspec.core.errors import RunError

LEASE_SECONDS, RENEWAL_SECONDS = 20.0, 1.0
"""The seconds for which a lease must be seen untouched to lapse, and those between its touches. No
two clocks are compared."""
_leases: ContextVar[tuple[filelock.SoftFileLease, ...]] = ContextVar("leases", default=())


@contextmanager
def exclusive(path: Path, patience: float = 0) -> Iterator[None]:
    """Lock a file against other runs until the `with` block ends, or raise `RunError`.

    The lock is a hidden file beside `path`. That of a run which has died is taken over.

    Args:
        patience: The seconds to wait for another run to end.
    """
    name = path.with_name(f".{path.stem}.lease")
    lease = filelock.SoftFileLease(
        name, lease_duration=LEASE_SECONDS, heartbeat_interval=RENEWAL_SECONDS
    )
    touched, end_of_patience = _last_touch(name), time.monotonic() + patience

    def gives_up() -> bool:
        """Once patience has run out, a touch shows that the holder lives."""
        return time.monotonic() > end_of_patience and _last_touch(name) not in (touched, None)

    if touched and not patience:
        progress.say(f"Checking for up to {LEASE_SECONDS:g} s whether {path.parent} is in use.")
    try:
        lease.acquire(timeout=patience + 2 * LEASE_SECONDS, cancel_check=gives_up)
    except filelock.Timeout:
        raise RunError(f"Another qspec is working on {path.parent}. Try again later.") from None
    except OSError as error:
        raise RunError(f"Could not write in {path.parent}: {error.strerror or error}.") from None
    token = _leases.set((*_leases.get(), lease))
    try:
        yield
    finally:
        _leases.reset(token)
        lease.release()


def require_leases() -> None:
    """Raise `RunError` if this run has lost any of its file locks. Call it before each write.

    A run loses a lock if it is suspended for so long that another run takes the lock over.
    """
    for lease in _leases.get():
        if lease.owner is None or lease.owner.token != lease.token:
            raise RunError(
                f"This run has lost its hold on {Path(lease.lock_file).parent}, as happens "
                "when it is suspended and another takes over. It writes nothing more there."
            )


def _last_touch(name: Path) -> int | None:
    with suppress(OSError), name.open("rb"):  # Opening makes NFS ask its server.
        return name.stat().st_mtime_ns
    return None
