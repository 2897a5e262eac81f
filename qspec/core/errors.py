"""The exceptions that qspec raises on purpose."""


class InputError(ValueError):
    """Bad input. The message names what arrived and what to change."""


class NotApplicableError(InputError):
    """The problem is well formed, but this route cannot solve it."""


class SignProblemError(NotApplicableError):
    """The Hamiltonian is not stoquastic, and no conjugation by Z makes it so."""


class TooLargeError(NotApplicableError):
    """The job would not fit in memory, or would not finish."""


class RunError(RuntimeError):
    """A run with good input failed: a simulator, a device or a disk let it down."""


class NoWorkerError(RunError):
    """A Monte Carlo run on a cluster cannot finish, because its workers have died or are silent."""
