"""Validation of the arguments that many entry points share."""

import math
import numbers
import os
import secrets
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from qspec.core.errors import InputError, TooLargeError
from qspec.core.memory import usable_memory

MAX_SEED = 2**128
_threads: ContextVar[int | None] = ContextVar("threads", default=None)


def whole(name: str, value: Any, minimum: int = 1, maximum: int = 10**15) -> int:
    """Return `value` as an int in [minimum, maximum]. A float such as 1e6 passes."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not value >= minimum or value == math.inf or value != int(value):
        raise InputError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")
    if value > maximum:
        raise TooLargeError(f"{name} must be at most {maximum:,}; got {value!r}.")
    return int(value)


def finite(name: str, value: Any) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite real number; got {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a finite float above zero."""
    if finite(name, value) <= 0:
        raise InputError(f"{name} must be above zero; got {value!r}.")
    return float(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(options)}; got {value!r}.")
    return value


def instance(name: str, value: Any, kind: Any, wanted: str) -> None:
    """Refuse a value that is not of this type, which `wanted` puts in words."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {wanted}; got {type(value).__name__}.")


def array(name: str, value: Any, dtype: type = float) -> np.ndarray:
    """Return a finite copy of `value`, real or complex as `dtype` says."""
    try:
        result = np.array(value, dtype=complex)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of numbers; {error}.") from None
    bad = np.flatnonzero(~np.isfinite(result))
    if bad.size:
        raise InputError(f"{name} must be finite, but entry {bad[0]} is NaN or infinite.")
    if dtype is complex:
        return result
    if np.any(np.abs(result.imag) > 1e-9 * np.abs(result).max(initial=0)):
        raise InputError(f"{name} must be real; got complex numbers.")
    return result.real.copy()


def seed_or_draw(seed: Any) -> int:
    """Return the user's seed, or a fresh one for the record."""
    return secrets.randbits(32) if seed is None else whole("seed", seed, 0, MAX_SEED)


def stream(seed: int, *purpose: int) -> np.random.Generator:
    """A random generator that is independent of the generators of other seeds and purposes."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=purpose))


@contextmanager
def default_threads(threads: Any) -> Iterator[None]:
    """Within the block, work that names no number of threads gets this one."""
    token = _threads.set(thread_count(threads))
    try:
        yield
    finally:
        _threads.reset(token)


def thread_count(threads: Any) -> int:
    """Return the user's number of threads, or the default, or the number of usable cores."""
    if threads is not None:
        return whole("threads", threads, maximum=4096)
    if default := _threads.get():
        return default
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse `what`, of `size` bytes, if it would take over half of the usable memory."""
    limit = usable_memory() / 2
    if size > limit:
        need = f"{size / 2**30:.3g} GiB" if size < 2**100 else "more than any machine has"
        raise TooLargeError(
            f"{what} is too large for memory: it needs {need}, and the limit here is "
            f"{limit / 2**30:.3g} GiB. {remedy}"
        )
