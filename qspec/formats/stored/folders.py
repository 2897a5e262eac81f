"""Output folders. Each belongs to one problem, and no data in it is ever overwritten."""

import glob
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from qspec.core.errors import InputError
from qspec.core.matrix_signal import MatrixSignal
from qspec.core.signal import Signal
from qspec.core.spectrum import Spectrum
from qspec.core.turn_signal import TurnSignal
from qspec.core.version import __version__
from qspec.formats.stored.checkpoints import is_resumable
from qspec.formats.stored.documents import PathLike, as_path, numbers, open_document, write_document
from qspec.formats.stored.locks import exclusive
from qspec.formats.stored.ownership import (
    MANIFEST,
    require_ours,
    set_aside,
    set_run_aside,
    write_files,
)
from qspec.formats.stored.signals import signal_table, stored_signal, write_signal
from qspec.formats.stored.spectra import spectrum_table, write_spectrum
from qspec.problem.hamiltonian import Hamiltonian, as_hamiltonian
from qspec.problem.problem import Problem, is_auto
from qspec.problem.search import Search, as_dispersion, as_search, is_search
from qspec.problem.states.family import Layout, MpsFamily
from qspec.trial.automatic import as_problem, problem_with

FIGURE = "figure.png"
_held: ContextVar[frozenset[Path]] = ContextVar("held", default=frozenset())
"""The folders of the run in progress, whose parts may each claim them again."""


class Owner(Protocol):
    """The type of anything that can own an output folder, such as a `Problem` or a `Search`.

    It needs only a `fingerprint`: a hash, which the folder stores to tell whose results it holds.
    """

    @property
    def fingerprint(self) -> str:
        """A hash that tells this question from any other."""


@contextmanager
def claim_folder(
    folder: PathLike, owner: Owner | str | None, names: Iterable[str], patience: float = 0
) -> Iterator[Path]:
    """Lock an output folder for one problem until the `with` block ends, and yield its path.

    A folder that holds the results of another problem raises `InputError`.

    Args:
        owner: The `Problem` or `Search` whose results will be written, or its hash; or None if that
            is not known.
        names: Glob patterns for the files that will be written. If they match an existing file that
            is not qspec's own, `InputError` is raised, so that the file is not overwritten.
        patience: The seconds to wait if another run has locked the folder.
    """
    problem = owner if isinstance(owner, str | None) else owner.fingerprint
    folder, names = as_path(folder), [*names, MANIFEST] if problem else list(names)
    if any(path.exists() and not path.is_dir() for path in (folder, *folder.parents)):
        raise InputError(f"{folder} cannot be a folder, because a file is in the way.")
    require_ours(folder, names)
    if folder.resolve() in _held.get():
        _require_owner(folder, problem)
        yield folder
        return
    with exclusive(folder / "qspec", patience):
        if _owner_from_another_release(folder) == problem and not is_resumable(folder):
            _start_afresh(folder)
        is_abandoned = (folder / MANIFEST).exists() and not is_taken(folder)
        if problem:
            manifest = {"problem": problem, "release": __version__, "state": _state_entries(owner)}
            write_document(folder / MANIFEST, "folder", manifest, is_abandoned)
        _require_owner(folder, problem)
        token = _held.set(_held.get() | {folder.resolve()})
        try:
            yield folder
        finally:
            _held.reset(token)


def is_taken(folder: Path) -> bool:
    """Whether a folder belongs to a problem: it holds problem.json and some other visible file.

    A run that was refused leaves only problem.json, and so leaves the folder free.
    """
    names = [path.name for path in folder.glob("[!.]*")]
    return MANIFEST in names and len(names) > 1


def owner_of(folder: Path) -> str:
    """The fingerprint of the problem that a folder belongs to."""
    with open_document(folder / MANIFEST, "folder") as document:
        return str(document["problem"])


def _require_owner(folder: Path, problem: str | None) -> None:
    if problem is not None and owner_of(folder) != problem:
        raise InputError(
            f"{folder} holds results for another problem: the Hamiltonian or the state differs, "
            "or the levels that were asked for. Choose another folder."
        )


def problem_for(folder: PathLike | None, hamiltonian: Any, state: Any) -> Problem:
    """Make a `Problem` from the user's H and state Φ, reusing an earlier run's Φ where possible.

    If the user leaves Φ to qspec, the Φ saved in the output `folder` is taken, so that the run
    there can resume. `folder` may be None.

    Another version of qspec may have built a different Φ for the same request. If that Φ cannot be
    reused, the old run's files are moved to the subfolder "earlier".
    """
    if folder is None or isinstance(hamiltonian, Problem):
        return as_problem(hamiltonian, state)
    hamiltonian = as_hamiltonian(hamiltonian)
    if is_auto(state) and (stored := _stored_problem(as_path(folder), hamiltonian)):
        return stored
    problem = as_problem(hamiltonian, state)
    if is_auto(state) or (isinstance(state, str) and state == "neel"):
        _make_room(as_path(folder), problem)
    return problem


def _state_entries(owner: Any) -> dict[str, Any] | None:
    """The automatic state of a problem as plain data, if DMRG made it."""
    if not (isinstance(owner, Problem) and owner.trial):
        return None
    layout = owner.trial.layout
    entries = {"qubits": layout.qubits, "crossings": layout.crossings}
    return entries | {"tensors": owner.trial.tensors, "caveats": owner.state.caveats}


def _stored_problem(folder: Path, hamiltonian: Hamiltonian) -> Problem | None:
    """The problem of this H with the automatic state that a folder keeps, if it keeps one."""
    # What is wrong with the folder is said when it is claimed.
    with suppress(InputError), open_document(folder / MANIFEST, "folder") as document:
        entries = document["state"]
        if entries and document["problem"].startswith(hamiltonian.fingerprint):
            crossings = np.array(entries["crossings"], int).reshape(-1, 2)
            layout = Layout(np.array(entries["qubits"]), crossings)
            trial = MpsFamily(layout, list(map(numbers, entries["tensors"])))
            return problem_with(hamiltonian, trial, tuple(entries["caveats"]))
    return None


def _make_room(folder: Path, problem: Problem) -> None:
    """Set aside a run that another release made for the same H, but from another state."""

    def has_another_state() -> bool:
        owner = _owner_from_another_release(folder)
        is_same_hamiltonian = owner.startswith(problem.hamiltonian.fingerprint)
        return is_same_hamiltonian and owner != problem.fingerprint

    if has_another_state():
        with exclusive(folder / "qspec"):
            if has_another_state():  # Another run may have come first.
                _start_afresh(folder)


def _owner_from_another_release(folder: Path) -> str:
    """The fingerprint of a folder's problem, if another release began it; otherwise empty."""
    try:
        with open_document(folder / MANIFEST, "folder") as document:
            return "" if document["release"] == __version__ else str(document["problem"])
    except InputError:
        return ""  # What is wrong with the folder is said when it is claimed.


def _start_afresh(folder: Path) -> None:
    kept = set_run_aside(folder)
    logging.getLogger("qspec").warning(
        f"Another release began the run in {folder}, and this one cannot extend it. It is kept in "
        f"{kept}, and a new run starts."
    )


def question_for(
    folder: PathLike | None,
    hamiltonian: Any,
    state: Any,
    levels: Any,
    sector: Any,
    dispersion: bool = False,
) -> Problem | Search:
    """Turn the user's arguments into a `Search` for low levels, or a `Problem` for one state.

    The result is a `Search` if `levels` or `dispersion` is given.

    Args:
        folder: The output folder, or None. If qspec chose a state Φ for an earlier run there, a
            `Problem` uses the same Φ.
        levels, sector: How many levels to find, and the labels that they must have.
        dispersion: Whether to find the ground level and the lowest level above it at each momentum.
    """
    if dispersion:
        return as_dispersion(hamiltonian, state, levels, sector)
    if is_search(state, levels, sector):
        return as_search(hamiltonian, state, levels, sector)
    return problem_for(folder, hamiltonian, state)


def result_names(names: Iterable[str]) -> list[str]:
    """Glob patterns for a run's output: the figure, and each route's signal and spectrum files.

    `names` are those of the routes, such as "quantum".
    """
    parts = ("signal.json", "signal.csv", "spectrum.json", "spectrum.csv")
    return [FIGURE, *(f"{glob.escape(name)}.{part}" for name in names for part in parts)]


def keep_signal(folder: Path, name: str, signal: Signal | MatrixSignal | TurnSignal) -> None:
    """Save a route's signal in an output folder, as `name`.signal.json and `name`.signal.csv.

    `name` is the route, such as "quantum". If that JSON file already holds a different signal, it
    is first moved to the subfolder "earlier".
    """
    path = folder / f"{name}.signal.json"
    if path.exists() and not _holds(path, signal):
        set_aside(path)
    write_signal(signal, path)
    write_files(folder, {f"{name}.signal.csv": signal_table(signal)})


def keep_spectrum(folder: Path, name: str, spectrum: Spectrum) -> None:
    """Save a route's levels in an output folder, as `name`.spectrum.json and `name`.spectrum.csv.

    `name` is the route, such as "quantum".
    """
    write_spectrum(spectrum, folder / f"{name}.spectrum.json")
    write_files(folder, {f"{name}.spectrum.csv": spectrum_table(spectrum)})


def _holds(path: Path, signal: Signal | MatrixSignal | TurnSignal) -> bool:
    try:
        return np.array_equal(stored_signal(path).values, signal.values)
    except InputError:
        return False
