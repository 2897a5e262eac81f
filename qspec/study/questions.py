"""What a user asks for: the signal of a state, the lowest levels, or a response."""

from typing import Any

from qspec.core.errors import InputError
from qspec.formats.foreign.operators import operator_of
from qspec.formats.stored.documents import PathLike
from qspec.formats.stored.folders import question_for
from qspec.problem.probes import ResponseQuestion, as_probe, is_letter
from qspec.problem.problem import Problem, is_auto
from qspec.problem.search import Search, as_search


def response_question(hamiltonian: Any, probe: Any, sector: Any) -> ResponseQuestion:
    """Check the user's arguments to `response`, and return them as a `ResponseQuestion`.

    Args:
        probe: "X", "Y" or "Z"; or an operator, its text or its file.
        sector: The labels that the ground level must have, or None.
    """
    search = as_search(hamiltonian, None, 1, sector)
    if not is_letter(probe):
        probe = operator_of(probe, search.hamiltonian.num_qubits, "The probe")
    return ResponseQuestion(search, as_probe(search, probe))


def question_or_response(
    folder: PathLike | None,
    hamiltonian: Any,
    state: Any,
    levels: Any,
    sector: Any,
    dispersion: bool,
    probe: Any,
) -> Problem | Search | ResponseQuestion:
    """The user's question: a response if there is a probe, and else a `Problem` or a `Search`.

    Args:
        folder: The output folder, if any. A `Problem` reuses the automatic state stored there.
        hamiltonian, state, levels, sector, dispersion: The user's arguments, as for `compare`. With
            `levels` or `dispersion` the question is a `Search`.
        probe: As for `response`, or None.
    """
    if probe is None:
        return question_for(folder, hamiltonian, state, levels, sector, dispersion)
    if not is_auto(state) or levels is not None or dispersion:
        raise InputError(
            "A probe acts on the ground level, so give no state, levels or dispersion."
        )
    return response_question(hamiltonian, probe, sector)
