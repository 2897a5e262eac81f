"""Checks of a user's arguments. Each error message calls the argument by the `name` given."""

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
    """Raise `InputError` unless the argument `name` has a `value` of the type `kind`.

    Args:
        wanted: That type in words, for the message, as in "a dict".
    """
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {wanted}; got {type(value).__name__}.")


def array(name: str, value: Any, dtype: type = float) -> np.ndarray:
    """Return `value` as a new real or complex array. Raise `InputError` if it is not finite."""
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
    """Return the user's random seed after checking it, or draw a new one if it is None."""
    return secrets.randbits(32) if seed is None else whole("seed", seed, 0, MAX_SEED)


def stream(seed: int, *purpose: int) -> np.random.Generator:
    """A random generator for one use of a seed, independent of those for all other uses.

    Args:
        purpose: Integers that identify the use, such as a stage of a run and a batch's index.
    """
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=purpose))


@contextmanager
def default_threads(threads: Any) -> Iterator[None]:
    """A context that sets how many threads to use in any work that is not given its own number.

    If `threads` is None, the default stays as it is.
    """
    token = _threads.set(thread_count(threads))
    try:
        yield
    finally:
        _threads.reset(token)


def thread_count(threads: Any) -> int:
    """The number of threads to use: `threads`, else that of `default_threads`, else all cores."""
    if threads is not None:
        return whole("threads", threads, maximum=4096)
    if default := _threads.get():
        return default
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise `TooLargeError` if `size` bytes are over half of the usable memory.

    Args:
        what: The name of the thing that needs the memory, with which the message starts.
        remedy: A sentence on what the user can do instead, with which the message ends.
    """
    limit = usable_memory() / 2
    if size > limit:
        need = f"{size / 2**30:.3g} GiB" if size < 2**100 else "more than any machine has"
        raise TooLargeError(
            f"{what} is too large for memory: it needs {need}, and the limit here is "
            f"{limit / 2**30:.3g} GiB. {remedy}"
        )
