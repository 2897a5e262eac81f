"""Running several routes, so that one that fails leaves the results of the others."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from qspec.core import checks
from qspec.core.errors import InputError, NotApplicableError, RunError
from qspec.formats.stored.checkpoints import stored_seed
from qspec.report.tables import FAILED
from qspec.study.keywords import ROUTES
from qspec.study.routes import Dmrg, MonteCarlo, Quantum, Route

T = TypeVar("T")


def run_each(
    routes: list[Route], run: Callable[[Route, int], None], seed: int | None, folder: Path | None
) -> dict[str, str]:
    """Call `run(route, seed)` for each route, and go on past any that fails or does not apply.

    Args:
        run: The function that runs one route. It must store the result itself.
        seed: The random seed for all routes. If None, the seed of a Monte Carlo checkpoint in
            `folder` is used, or else a new one.
        folder: The output folder, or None.

    Returns:
        {route's name: reason} for the routes that failed or did not apply. If that is all of them,
            an error is raised instead.
    """
    resumes = folder and any(isinstance(route, MonteCarlo) for route in routes)
    stored = stored_seed(folder) if folder and resumes else None
    if stored is not None:
        if seed not in (None, stored):
            raise InputError(
                f"{folder} holds a Monte Carlo run with the seed {stored}. Repeat that seed, or "
                "use another folder."
            )
        # The stored run may refuse these settings, and must before a new signal is written.
        seed, routes = stored, sorted(routes, key=lambda route: isinstance(route, Quantum | Dmrg))
    seed = checks.seed_or_draw(seed)
    errors: dict[str, BaseException] = {}
    for route in routes:
        try:
            run(route, seed)
        except BaseException as error:
            # A panic in Qiskit's Rust code is no Exception, and has no class to import.
            if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
                raise
            is_refused = isinstance(error, InputError) and not isinstance(error, NotApplicableError)
            if is_refused and stored is not None and isinstance(route, MonteCarlo):
                raise
            traceback.clear_frames(error.__traceback__)  # They may hold most of the memory.
            errors[route.name] = error
    if len(errors) == len(routes):
        raise _joint_error(errors)
    return {name: _reason(error) for name, error in errors.items()}


def in_order(results: dict[str, T]) -> dict[str, T]:
    """Results keyed by route, in the usual order: exact, quantum, Monte Carlo, DMRG."""
    return {name: results[name] for name in ROUTES if name in results}


def _reason(error: BaseException) -> str:
    """Why a route has no result."""
    if isinstance(error, NotApplicableError):
        return str(error)
    is_ours = isinstance(error, InputError | RunError)
    return FAILED + (str(error) if is_ours else f"{type(error).__name__}: {error}")


def _joint_error(errors: dict[str, BaseException]) -> BaseException:
    """What to raise if no route has a result: the first failure, which notes the others."""
    failures = [e for e in errors.values() if not isinstance(e, NotApplicableError)]
    if not failures and len(errors) > 1:
        reasons = " ".join(f"{name}: {error}" for name, error in errors.items())
        return NotApplicableError(f"No route applies. {reasons}")
    first = (failures or list(errors.values()))[0]
    for name, error in errors.items():
        if str(error) != str(first):
            first.add_note(f"{name}: {_reason(error)}")
    return first
