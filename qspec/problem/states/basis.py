"""Several trial states, between which a matrix signal is measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qspec.core.errors import InputError

MAX_STATES = 64


@dataclass(frozen=True)
class Basis:
    """Several trial states that a user passes to a search, in place of qspec's own choice.

    Each of the `states` is still as the user gave it: a name, bit string, circuit or vector.
    """

    states: tuple[Any, ...]


def basis(states: Sequence[Any]) -> Basis:
    """Your own trial states, for a search with `levels`. They need not be orthogonal.

    Args:
        states: Each is whatever serves as a state: a name, a bit string, a circuit or a vector.

    Returns:
        What to pass as the `state` of a search.

    Raises:
        InputError: If there is no state, or there are more than 64.
    """
    if not isinstance(states, list | tuple) or not 0 < len(states) <= MAX_STATES:
        raise InputError(f"basis takes a list of 1 to {MAX_STATES} states; got {states!r:.80}.")
    return Basis(tuple(states))
