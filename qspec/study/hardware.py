"""Sending a run to an IBM device, once the fit of its rehearsal shows that it is worth it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.core.grid import Grid
from qspec.core.hardware_run import Forecast, HardwareRun
from qspec.core.target import Target
from qspec.core.turn_signal import TurnSignal
from qspec.formats.stored.documents import PathLike
from qspec.formats.stored.hardware_runs import Request
from qspec.problem.trotter import Trotter, as_trotter
from qspec.quantum.devices.fakes import fake_device
from qspec.quantum.hardware.rehearsing import Preview
from qspec.quantum.hardware.submission import Access, send
from qspec.quantum.simulators.backends import ENGINES
from qspec.report.approval import ask
from qspec.spectral.estimate import estimate_spectrum
from qspec.spectral.turns import turn_response
from qspec.study.questions import question_or_response

SHOWN = 4
"""The number of levels whose errors a forecast shows."""


def submit(
    hamiltonian: Any,
    state: Any = None,
    *,
    backend: Any,
    out: PathLike,
    levels: int | None = None,
    sector: Mapping[str, Any] | None = None,
    dispersion: bool = False,
    dt: float | None = None,
    points: int | None = None,
    times: Any = None,
    shots: int | None = None,
    trotter: Trotter | None = None,
    twirling: bool = True,
    decoupling: bool = True,
    fractional: bool = False,
    max_time: float | None = None,
    instance: str | None = None,
    service: Any = None,
    seed: int | None = None,
    coherent: bool = False,
    yes: bool = False,
    probe: Any = None,
) -> HardwareRun:
    """Show what a run on an IBM device would cost, ask, and send it. It does not wait.

    A run is sent in parts, each one IBM job. The same call again sends only failed or unsent parts.

    Args:
        hamiltonian, state: As for `compare`.
        backend: A device or its name, "least-busy", or a fake device to rehearse on at once.
        out: The folder that keeps the run, for `status`, `fetch` and `cancel`.
        levels, sector: As for `compare`.
        twirling, decoupling: Pauli twirling of the gates, and dynamical decoupling.
        fractional: Use the device's RZZ and RX gates.
        max_time: The most QPU seconds that the run may take. By default, twice the forecast and
            20 s for each job.
        service: A `QiskitRuntimeService`, instead of the saved account.
        seed: Fixes the random numbers of a rehearsal.
        coherent: Add coherent errors to a rehearsal, drawn from the seed.
        yes: Send the run without asking for approval.
        dispersion: Must be False. A device cannot search for the lowest level at each momentum.
        dt, points, times, shots, trotter: As for `real_time_signal`. What is left open is chosen
            against the device's noise.
        probe: Measure the local response to it instead of levels. It is as for `response`, but
            each of its terms must act on one qubit.
        instance: The name or CRN of the instance to bill.

    Returns:
        The run, which prints as a table of its parts.

    Raises:
        NotApplicableError: The rehearsal of a search or a response gives no result.
        RunError: You declined, too little QPU time is left, or the service could not be reached.
    """
    grid, limits = Grid.of(dt, points, times), Target.of("shots", shots, None, max_time)
    grid.require_two_times()
    if not isinstance(backend, str) and fake_device(backend) is None:
        service = service or getattr(backend, "service", None)
    request = request_for(backend, grid, limits, trotter, (twirling, decoupling, fractional))
    drawn, approve = checks.seed_or_draw(seed), partial(ask, yes=yes)
    access = Access(backend, instance, service, drawn, bool(coherent), forecast_of, approve)
    problem = question_or_response(out, hamiltonian, state, levels, sector, dispersion, probe)
    return send(problem, request, access, out)


def request_for(
    backend: Any, grid: Grid, limits: Target, trotter: Any, switches: tuple[Any, Any, Any]
) -> Request:
    """Check the user's settings for a run on an IBM device, and bundle them in one `Request`.

    Args:
        backend: A real or fake device, its name, or "least-busy".
        grid: The times to measure at.
        limits: The number of shots, and the most seconds of device time that the run may use.
        trotter: The product formula, or None for the default.
        switches: Three flags, for Pauli twirling, dynamical decoupling and fractional gates.
    """
    name, (twirling, decoupling, fractional) = (
        getattr(backend, "name", backend),
        map(bool, switches),
    )
    is_real = not isinstance(backend, str) and fake_device(backend) is None
    if (
        not isinstance(name, str)
        or name in ENGINES
        or (is_real and not hasattr(backend, "service"))
    ):
        raise InputError(
            f"backend must be an IBM device, least-busy or a fake one; got {backend!r}."
        )
    if is_real:
        fractional = "rzz" in backend.target
    formula = as_trotter(trotter)
    return Request(
        name, grid, limits.count, formula, limits.max_time, twirling, decoupling, fractional
    )


def forecast_of(preview: Preview) -> Forecast:
    """Predict the error bars of a run on a device, by fitting signals simulated with its noise.

    Args:
        preview: The signals from the run's rehearsal.

    Returns:
        Texts to show the user before the run is sent: the expected errors, any caveats, and a
            warning if the run is likely to give no result.
    """
    caveats: tuple[str, ...] = (preview.caveat,) if preview.caveat else ()
    if not preview.signals:
        return Forecast("not known", caveats)
    if isinstance(signal := preview.signals[0], TurnSignal):
        return _of_lines(signal, caveats)
    whole, *halves = map(estimate_spectrum, preview.signals)
    if not all(map(len, (whole, *halves))):
        seen = "one only by luck" if any(map(len, (whole, *halves))) else "none"
        loss = (
            f"The run is likely to give no level: its rehearsal gave {seen}. "
            "Use fewer qubits or a better device, or try a local response with --probe."
        )
        return Forecast("no level", caveats, loss)
    wanted: Any = getattr(getattr(signal, "scope", None), "levels", None) or 1
    if len(whole) < wanted:
        caveats += (f"The rehearsal gave only {len(whole)} of the {wanted} levels.",)
    errors = ", ".join(f"{error:.2g}" for error in whole.errors[:SHOWN])
    return Forecast(f"{errors}, from the lowest level up", caveats)


def _of_lines(signal: TurnSignal, caveats: tuple[str, ...]) -> Forecast:
    lines = [one for one in turn_response(signal)[0] if len(one)]
    if not lines:
        loss = (
            "The run is likely to give no line: its rehearsal gave none. The response may be a "
            "continuum, or too slow for a record this short."
        )
        return Forecast("no line", caveats, loss)
    errors = np.array([one.gap_errors[0] for one in lines])
    shares = errors / [one.gaps[0] for one in lines]
    text = f"{shares[0]:.1%} of the lowest gap"
    if signal.periods:
        text = (
            f"{np.median(shares):.1%} of each lowest gap, and at most {shares.max():.1%}, at "
            f"{len(lines)} of {len(signal.stars)} momenta"
        )
    return Forecast(text, caveats)
