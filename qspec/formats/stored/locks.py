"""Keeping two runs out of one folder, on any file system.

Where there is flock, the kernel frees the lock of a run that dies. Elsewhere a run holds a lease: a
file that names its host and process, and that it touches every second. A lease passes to another
run once its process is gone; or, if that is on another host, once the touching has stopped. Its
holder may then only have been suspended, so every write first checks that the lease is still held.
"""

import errno
import logging
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import filelock

from qspec.core.errors import FileInTheWayError, InputError, RunError

LEASE_SECONDS, RENEWAL_SECONDS = 20.0, 1.0
"""A lease lapses once it is seen untouched for the first. No two clocks are compared."""
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_PROCESS_AND_HOST = re.compile(rb"\d+\n\S+\n(\d+\n)?")
"""What earlier releases wrote into the lock file where there is no flock."""


@dataclass(frozen=True)
class _Lease:
    """One that is held, and the run on another host that let it lapse, if any."""

    lock: filelock.SoftFileLease
    predecessor: tuple[str, int, int | None] | None


_leases: ContextVar[tuple[_Lease, ...]] = ContextVar("leases", default=())


@contextmanager
def exclusive(path: Path, patience: float = 0) -> Iterator[None]:
    """Keep other runs from updating a file. A run that has died is no obstacle.

    Args:
        patience: The seconds to wait for another run to end.
    """
    name, lease = (path.with_name(f".{path.stem}.{kind}") for kind in ("lock", "lease"))
    with ExitStack() as stack:
        try:
            name.parent.mkdir(parents=True, exist_ok=True)
            _clear_old_lock(name, patience)
            # The hosts of one cluster may differ in whether they have flock.
            if not _take_flock(name, patience, stack) or lease.exists():
                held = _take_lease(lease, patience)
                stack.callback(held.lock.release)
                stack.callback(_leases.reset, _leases.set((*_leases.get(), held)))
        except filelock.Timeout:
            raise RunError(f"Another qspec is working on {path.parent}. Try again later.") from None
        except OSError as error:
            reason = error.strerror or error
            raise RunError(f"Could not write in {path.parent}: {reason}.") from None
        yield


def require_leases() -> None:
    """Stop a run whose folder has passed to another."""
    for lease in _leases.get():
        if (owner := lease.lock.owner) is None or owner.token != lease.lock.token:
            raise RunError(
                f"This run has lost its hold on {Path(lease.lock.lock_file).parent}, as happens "
                "when it is suspended and another takes over. It writes nothing more there."
            )


def _take_flock(name: Path, patience: float, stack: ExitStack) -> bool:
    """Hold the lock until the stack closes. False if the file system has no such locks."""
    try:
        # filelock would fall back to a lock that outlives a killed run.
        stack.enter_context(filelock.FileLock(name, timeout=patience, fallback_to_soft=False))
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        return False
    return True


def _take_lease(name: Path, patience: float) -> _Lease:
    lock = filelock.SoftFileLease(
        name, lease_duration=LEASE_SECONDS, heartbeat_interval=RENEWAL_SECONDS
    )
    if not b"filelock/".startswith(_content(name)[:9]):
        raise _in_the_way(name)
    owner, touched = lock.owner, _last_touch(name)
    holder = (owner.hostname, owner.pid, owner.start) if owner else None
    if holder and any(holder == lease.predecessor for lease in _leases.get()):
        lock.break_lock()  # That run has been waited for already, at a lock around this one.
    try:
        lock.acquire(timeout=0)
        return _Lease(lock, None)
    except filelock.Timeout as refusal:
        if owner and not _is_elsewhere(refusal):
            lock.acquire(
                timeout=min(patience, LEASE_SECONDS / 2)
            )  # It lives, so it must not lapse.
            return _Lease(lock, None)
    logging.getLogger("qspec").warning(
        f"Waiting up to {LEASE_SECONDS:g} s to see whether the run that holds {name.parent} lives."
    )
    lock.acquire(
        timeout=max(patience, 2 * LEASE_SECONDS),
        cancel_check=lambda: not patience and _last_touch(name) not in (touched, None),
    )
    return _Lease(lock, holder)


def _clear_old_lock(name: Path, patience: float) -> None:
    """Remove the lock of an earlier release if its process is gone. Today's are empty."""
    if not (content := _content(name)):
        return
    if not _PROCESS_AND_HOST.fullmatch(content):
        raise _in_the_way(name)
    try:
        with filelock.SoftFileLock(name, timeout=patience):
            pass
    except filelock.Timeout as refusal:
        if not _is_elsewhere(refusal):
            raise
        process, host = content.decode(errors="replace").split()[:2]
        raise RunError(
            f"Another qspec, of an earlier release, took {name.parent} as process {process} on "
            f"{host}. That cannot be checked from here. If it has ended, delete {name}."
        ) from None


def _is_elsewhere(refusal: filelock.Timeout) -> bool:
    """filelock names the holder only if this host cannot see its process."""
    return str(refusal) != str(filelock.Timeout(refusal.lock_file))


def _content(name: Path) -> bytes:
    with suppress(FileNotFoundError), name.open("rb") as file:
        return file.read(4096)
    return b""


def _last_touch(name: Path) -> int | None:
    with suppress(FileNotFoundError), name.open("rb"):  # Opening makes NFS ask its server.
        return name.stat().st_mtime_ns
    return None


def _in_the_way(name: Path) -> InputError:
    return FileInTheWayError(f"{name} is not qspec's. Move it, or choose another folder.")
