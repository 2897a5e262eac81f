"""Telling a user whose route was refused which other routes can do the job."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np

from qspec.core.errors import NotApplicableError
from qspec.core.labels import POINT_LABELS
from qspec.core.target import Target
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.problem import Problem
from qspec.problem.search import Search
from qspec.problem.signs import stoquastic_form
from qspec.trial.frames import rotate_hamiltonian

VECTOR_QUBITS = 22
"""The most qubits for which a route that holds state vectors ends within minutes, for any H."""
CHAIN_QUBITS, CHAIN_REACH = 100, 4
"""The most qubits of a chain for the mps backend, and the furthest apart that a term's may lie."""
PATIENCE = 600.0
"""The most seconds that DMRG may be forecast to take for rough levels, if it is to be suggested."""


@contextmanager
def naming_alternatives(question: Problem | Search, tried: Collection[str]) -> Iterator[None]:
    """A context that adds to a route's refusal which routes, other than those `tried`, apply."""
    try:
        yield
    except NotApplicableError as refusal:
        if others := _alternatives(question, tried):
            refusal.args = (f"{refusal} Try {' or '.join(others)}.",)
        raise


def is_stoquastic(hamiltonian: Hamiltonian, axes: str = "Z") -> bool:
    """Whether H has no sign problem, with one of these axes taken as Z."""
    for axis in axes:
        try:
            stoquastic_form(hamiltonian if axis == "Z" else rotate_hamiltonian(hamiltonian, axis))
        except NotApplicableError:
            continue
        return True
    return False


def _alternatives(question: Problem | Search, tried: Collection[str]) -> list[str]:
    hamiltonian, n = question.hamiltonian, question.hamiltonian.num_qubits
    search = question if isinstance(question, Search) else Search(hamiltonian, 1, {})
    if search.sector.keys() & POINT_LABELS:
        return ["the exact route"] * ("exact" not in tried)
    is_sampled = is_stoquastic(hamiltonian, "ZXY" if question is search else "Z")
    has_polynomial = question is not search and not is_sampled
    routes = [
        ("exact", "the exact route", n <= VECTOR_QUBITS),
        ("montecarlo", "Monte Carlo", is_sampled and search.spin is None),
        ("polynomial", 'method="polynomial"', has_polynomial and n <= VECTOR_QUBITS),
        ("dmrg", "DMRG" if question is search else "DMRG with levels", _suits_dmrg(search)),
        ("quantum", "the quantum route", n <= VECTOR_QUBITS),
        ("mps", "the quantum route on the mps backend", _is_long_chain(hamiltonian)),
    ]
    return [words for name, words, applies in routes if applies and name not in tried]


def _suits_dmrg(search: Search) -> bool:
    from qspec.dmrg.limits import Limits, require_dmrg

    try:
        require_dmrg(search, Limits(Target(), seconds=PATIENCE))
    except NotApplicableError:
        return False
    return not search.hamiltonian.is_diagonal


def _is_long_chain(hamiltonian: Hamiltonian) -> bool:
    if not VECTOR_QUBITS < hamiltonian.num_qubits <= CHAIN_QUBITS:
        return False
    spans = (np.ptp(hamiltonian.support([term])) for term in range(len(hamiltonian)))
    return all(span <= CHAIN_REACH for span in spans)
