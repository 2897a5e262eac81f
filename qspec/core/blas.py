"""Keeping linear algebra on one thread.

Our matrices are small: more threads would slow them, and make results depend on the machine.

Some libraries have a limit for each thread, which each call sets and restores for itself. Others
have one for the process, which must last from the first of several overlapping calls to the last.
threadpoolctl lets only the thread that set such a limit restore it, so a spare thread holds it.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  Its library must be loaded before the controller looks for it.
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_calls: set[object] = set()
_shared = ExitStack()


@contextmanager
def single_threaded() -> Iterator[None]:
    """A context that keeps NumPy's and SciPy's linear algebra on one thread. It is thread-safe."""
    own = ExitStack()
    try:
        with _lock:
            _calls.add(own)
            if len(_calls) == 1:
                _hold_shared_limits()
            _set_limits(own)
        yield
    finally:
        with _lock:
            _calls.discard(own)
            own.close()
            if not _calls:
                _shared.close()


def _hold_shared_limits() -> None:
    """Limit the libraries from a new thread, until `_shared` closes."""
    is_set, is_over = threading.Event(), threading.Event()

    def hold() -> None:
        with ExitStack() as stack:
            try:
                _set_limits(stack)
            finally:
                is_set.set()
            is_over.wait()

    holder = threading.Thread(target=hold, daemon=True)
    holder.start()
    _shared.callback(holder.join)
    _shared.callback(is_over.set)
    is_set.wait()


def _set_limits(stack: ExitStack) -> None:
    """Limit the libraries until the stack closes. Only what this changes is then restored."""
    for controller in _controllers():
        library = controller.lib_controllers[0]
        if library.num_threads != 1:
            with ExitStack() as attempt:
                attempt.enter_context(controller.limit(limits=1))
                if library.num_threads == 1:
                    stack.push(attempt.pop_all())


@cache
def _controllers() -> list[Any]:
    """A threadpoolctl controller for each BLAS library that is loaded."""
    blas = ThreadpoolController().select(user_api="blas")
    return [blas.select(filepath=library.filepath) for library in blas.lib_controllers]
