"""How Numba compiles the kernels, which are the hot loops of the package."""

import hashlib
import re
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, overload, register_jitable

PACKAGE = Path(__file__).parents[1]


@cache
def sources_digest(package: Path = PACKAGE) -> str:
    """A hash of the files in `package` that define kernels, and of the modules that they import.

    Numba's stored code is marked with the hash, so that an edit to any of them recompiles it.
    """
    paths = set()
    for path in package.rglob("*.py"):
        imported = re.findall(rb"^from qspec\.([\w.]+) import", path.read_bytes(), re.MULTILINE)
        if b"core.compiling" in imported:
            paths |= {
                path,
                *(package / f"{name.decode().replace('.', '/')}.py" for name in imported),
            }
    texts = (path.read_bytes() for path in sorted(paths) if path.is_file())
    return hashlib.sha256(b"".join(texts)).hexdigest()


def _kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile when first called, and keep the code on disk if there is any place to keep it."""
    try:
        kernel = njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:  # The package and the home folder are both read-only.
        return njit(nogil=True, error_model="numpy", **options)(function)
    # Numba stamps the stored code with the kernel's own file, though it holds all that it calls.
    # The stamp is compared only after unpickling, which fails if a class has been renamed since.
    # The version is compared before that.
    kernel._cache._cache_file._version += sources_digest()
    return kernel


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel that Python calls. It releases the GIL, so that threads run side by side."""
    kernel = _kernel(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with _ctrl_c_deferred():
            return kernel(*arguments)

    return call


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends.

    Numba crashes the process if Ctrl-C is raised while it takes over a random generator.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    pending: list[Any] = []
    signal.signal(signal.SIGINT, lambda number, frame: pending.append(frame))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pending:
            handler(signal.SIGINT, pending[0])


lean = partial(_kernel, _nrt=False)
"""Compiles a hot loop that allocates nothing, without reference counts. Those counts are atomic, so
threads that share a table would otherwise fight over them."""

inlined = njit(inline="always")

_ANY_ORDER = {"contract", "nsz", "reassoc"}
_WITHIN_LOOP = {"_nrt": False, "error_model": "numpy", "forceinline": True}

vectorised = partial(lean, fastmath=_ANY_ORDER)
"""Like `lean`, compiles a hot loop, but lets its sums be reordered for vector instructions."""

step = register_jitable(**_WITHIN_LOOP, fastmath=_ANY_ORDER)
"""Compiles a part of a hot loop that has loops of its own, which `inlined` cannot nest. Python
calls it uncompiled, which saves the time to compile an entry for Python."""


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """In a compiled loop, start loading `array[index]` into the CPU's cache, without waiting.

    Call it as `prefetch(array, index)`; Numba supplies the first argument. It returns nothing.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        byte, whole = ir.IntType(8).as_pointer(), ir.IntType(32)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), byte)
        kind = ir.FunctionType(ir.VoidType(), [byte, whole, whole, whole])
        call = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        builder.call(call, [place, whole(0), whole(3), whole(1)])  # To read, and keep; as data.
        return context.get_dummy_value()

    return types.void(array, index), generate


@intrinsic
def count_ones(_: Any, word: Any) -> Any:
    """In a compiled loop, the number of bits that are set in an integer: `count_ones(word)`."""
    return word(word), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


def dispatched(versions: dict[type, Callable[..., Any]]) -> Callable[..., Any]:
    """Join several implementations of one operation into a function that compiled code can call.

    The returned function runs the implementation for the class of its first argument, as a method
    would. Numba makes that choice while compiling, so it costs no time in a run.

    Args:
        versions: For each class of named tuple, the function that takes one as its first argument.
    """

    def call(*arguments: Any) -> Any:
        return versions[type(arguments[0])](*arguments)

    options = _WITHIN_LOOP | {"fastmath": False}
    overload(call, options, strict=False)(lambda *types: versions[types[0].instance_class])
    return call
