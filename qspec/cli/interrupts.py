"""Making Ctrl-C end a command, whatever it is doing.

Python acts on a signal only between its own steps, and waits for every thread before it exits. A
kernel, a parser or a simulator can hold up either for minutes, and may keep all other threads
waiting too. So a small process stands watch. To end abruptly is safe, because every file is
replaced in one step.
"""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

GRACE = 1.2
"""The seconds that a command gets to save its checkpoint and restore the terminal."""
INTERRUPTED = 128 + signal.SIGINT
_WATCH = f"""
import os, time
parent = os.getppid()
while numbers := os.read(0, 16):
    if {signal.SIGINT:d} in numbers:
        time.sleep({GRACE})
        if os.getppid() == parent:
            os.kill(parent, {signal.SIGTERM:d})
"""
"""It reads the number of each signal that the command gets, which Python passes on at once."""


@contextmanager
def watch_for_interrupt() -> Iterator[None]:
    """A context in which Ctrl-C ends the process within about a second, even in compiled code."""
    is_main = threading.current_thread() is threading.main_thread()
    is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (is_main and is_usual and os.name == "posix"):
        yield
        return
    interrupted = False

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    with _watcher() as pipe:
        before = signal.set_wakeup_fd(pipe)
        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            if interrupted:  # The threads of a kernel are not waited for.
                sys.stdout.flush()
                os._exit(INTERRUPTED)
            signal.signal(signal.SIGINT, signal.default_int_handler)
            signal.set_wakeup_fd(before)


@contextmanager
def _watcher() -> Iterator[int]:
    """The pipe to the watching process, which ends when the pipe is closed."""
    with subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", _WATCH],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as process:
        assert process.stdin is not None
        os.set_blocking(process.stdin.fileno(), False)
        yield process.stdin.fileno()
