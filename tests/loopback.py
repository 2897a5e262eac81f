"""A guard that keeps a process from reaching any host but this one."""

import sys

LOCAL = {"127.0.0.1", "::1", "localhost", "", None}


class Escape(BaseException):
    """Not an Exception, because IBM's client swallows those."""


def check(event, arguments):
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    elif event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    else:
        return
    if host not in LOCAL:
        raise Escape(f"A test tried to reach {host}.")


def guard():
    sys.addaudithook(check)


if __name__ == "__main__":
    guard()
    from qspec.cli import main

    main()
