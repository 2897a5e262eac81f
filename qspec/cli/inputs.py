"""From the words on the command line to the library's objects."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import qspec
from qspec.cli import models
from qspec.core.errors import InputError, RunError

STATE_NAME = re.compile(r"auto|plus|optimal|neel|dicke:.*|[01+\-rl]+")
WORKER_PATIENCE = 600.0
"""The most seconds to wait for the first worker of a cluster."""


@dataclass(frozen=True)
class Given:
    """The Hamiltonian and the state that the command line named, ready for the library.

    Attributes:
        hamiltonian: H, as a `SparsePauliOp`.
        state: The name of a state, a state read from a file, or a basis of several trial states.
        facts: A description of H to print above the results, with the keys "source", "qubits" and
            "terms". A file adds "qubit_order", and "reading" if its reader had to assume anything.
    """

    hamiltonian: Any
    state: Any
    facts: dict[str, Any]


def read(
    source: str,
    states: list[str] | None,
    qubit_order: str | None,
    key: str | None,
    integral_symmetry: int | None,
) -> Given:
    """Build or read the Hamiltonian and the states that the command line names.

    Args:
        source: A model such as "ising:n=7,g=4", or the path of a file.
        states: Each value of --state: a name, a bit string or a file. None for the automatic state.
        qubit_order: Where qubit 0 is in labels such as "XIZ": "left", or by default "right".
        key: Which Hamiltonian to take from a file that holds several.
        integral_symmetry: For an FCIDUMP file, 8 for real orbitals or 4 for complex ones.
    """
    from qspec.formats.foreign.notes import collect_notes

    with collect_notes() as notes:
        hamiltonian, facts = _hamiltonian(source, qubit_order, key, integral_symmetry)
        found = [_state(state) for state in states or ["auto"]]
    facts |= {"qubits": hamiltonian.num_qubits, "terms": len(hamiltonian)}
    if notes:
        facts["reading"] = notes
    state = qspec.states.basis(found) if len(found) > 1 else found[0]
    return Given(hamiltonian, state, facts)


def _hamiltonian(
    source: str, qubit_order: str | None, key: str | None, integral_symmetry: int | None
) -> tuple[Any, dict[str, Any]]:
    """The operator, and where it is from."""
    if qubit_order not in (None, "left", "right"):
        raise InputError(f"--qubit-order must be left or right; got {qubit_order!r}.")
    if integral_symmetry not in (None, 4, 8):
        raise InputError(f"--integral-symmetry must be 4 or 8; got {integral_symmetry}.")
    if model := models.parse_model(source):
        return model.build(), {"source": source}
    if not os.path.exists(source):
        raise InputError(
            f"{source!r} is neither a file nor a model. The models are "
            f"{', '.join(models.PARAMETERS)}, written as in ising:n=7,g=4."
        )
    from qspec.formats.foreign.hamiltonians import read_with_order

    hamiltonian, order = read_with_order(source, qubit_order or "right", key, integral_symmetry)
    return hamiltonian, {"source": source, "qubit_order": order}


def _state(word: str) -> Any:
    is_file = not STATE_NAME.fullmatch(word) and (os.path.exists(word) or "." in word)
    return qspec.read_state(word) if is_file else word


def sector_of(settings: list[str] | None) -> dict[str, Any] | None:
    """Parse the --sector options into a dict of quantum numbers; None if there are none.

    For example, ["parity=1", "momentum=0,3"] gives {"parity": 1.0, "momentum": [0.0, 3.0]}.
    """
    if not settings:
        return None
    sector: dict[str, Any] = {}
    for setting in settings:
        name, _, text = (part.strip() for part in setting.partition("="))
        try:
            values = [float(Fraction(part)) for part in text.strip("()[]").split(",")]
        except (ValueError, ArithmeticError):
            values = []
        if not values or name in sector or (len(values) > 1 and name != "momentum"):
            raise InputError(
                f"--sector takes each name once, as in parity=1 or momentum=0,3; got {setting!r}."
            )
        sector[name] = values if name == "momentum" else values[0]
    return sector


def observables_of(settings: list[str] | None, qubit_order: str | None) -> dict[str, Any] | None:
    """Turn the --observe options into a dict of operators by name; None if there are none.

    Each operator stays text, in a `WrittenOperator`, until the number of qubits of H is known.

    Args:
        settings: The text of each option, as NAME=OPERATOR, such as "bond=Z0 Z1".
        qubit_order: Where qubit 0 is in labels such as "XIZ": "left", or by default "right".
    """
    found: dict[str, Any] = {}
    for setting in settings or ():
        name, _, text = (part.strip() for part in setting.partition("="))
        if not (name and text) or name in found:
            raise InputError(
                f'--observe takes each name once, as in zz="Z0 Z3" or m2=FILE; got {setting!r}.'
            )
        found[name] = written_operator(text, qubit_order)
    return found or None


def written_operator(text: str, qubit_order: str | None) -> Any:
    """Wrap an operator from the command line, to be parsed once H's number of qubits is known.

    Args:
        text: A sum of Pauli strings such as "Z0 Z3", or the name of a file.
        qubit_order: Where qubit 0 is in labels such as "XIZ": "left", or by default "right".
    """
    from qspec.formats.foreign.operators import WrittenOperator

    return WrittenOperator(text, qubit_order or "right")


def probe_of(text: str | None, qubit_order: str | None) -> Any:
    """Turn the text of --probe into the `probe` argument of `qspec.response`.

    None, "X", "Y" and "Z" are returned as they are. Other text is a sum of Pauli strings or a file
    name. It is wrapped in a `WrittenOperator`, to be parsed once the size of H is known.

    Args:
        qubit_order: Where qubit 0 is in labels such as "XIZ": "left", or by default "right".
    """
    from qspec.problem.probes import is_letter

    return text if text is None or is_letter(text) else written_operator(text, qubit_order)


@contextmanager
def cluster(address: str | None, max_time: float | None) -> Iterator[Any]:
    """A context that gives a client of the Dask scheduler at `address`, or None without one.

    It first waits for a worker to join, for at most `max_time` seconds or ten minutes.
    """
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install qspec-hamiltonian[cluster].") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"--scheduler takes an address such as tcp://HOST:8786: {error}."
        ) from None
    except OSError as error:
        raise RunError(f"No Dask scheduler answers at {address}: {error}") from error
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {address}.", file=sys.stderr)
        patience = min(max_time, WORKER_PATIENCE) if max_time and max_time > 0 else WORKER_PATIENCE
        try:
            client.wait_for_workers(1, timeout=patience)
        except TimeoutError:
            raise RunError(f"No worker joined {address} in {patience:g} seconds.") from None
        yield client
