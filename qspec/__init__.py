"""Energy levels of qubit Hamiltonians, from Hadamard tests and from Monte Carlo.

>>> import qspec
>>> result = qspec.compare(qspec.models.ising(7, g=4), qspec.states.optimal(7), seed=1)
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use: Qiskit and Numba are slow to import, and `qspec --help` needs neither.
_HOMES = {
    "Comparison": "comparison",
    "HardwareRun": "quantum.hardware.record",
    "InputError": "errors",
    "NotApplicableError": "errors",
    "RunError": "errors",
    "SignProblemError": "errors",
    "Signal": "signal",
    "Spectrum": "spectral.spectrum",
    "TooLargeError": "errors",
    "Trotter": "problem.trotter",
    "cancel": "quantum.hardware.runs",
    "compare": "comparison",
    "cramer_rao": "spectral.cramer_rao",
    "esprit": "spectral.esprit",
    "estimate_spectrum": "spectral.estimate",
    "exact_signal": "exact",
    "exact_spectrum": "exact",
    "fetch": "quantum.hardware.runs",
    "hadamard_test": "circuits.hadamard",
    "imaginary_time_signal": "montecarlo.imaginary_time",
    "matching_distance": "spectral.esprit",
    "matrix_pencil": "spectral.esprit",
    "path_amplitude": "montecarlo.amplitudes",
    "plan": "planning",
    "plot_levels": "plotting",
    "plot_signal": "plotting",
    "polynomial_signal": "montecarlo.polynomial",
    "read_hamiltonian": "formats.hamiltonians",
    "read_signal": "formats.signals",
    "read_spectrum": "formats.spectra",
    "read_state": "formats.states",
    "real_time_signal": "quantum.real_time",
    "status": "quantum.hardware.runs",
    "submit": "quantum.hardware.runs",
    "write_signal": "formats.signals",
    "write_spectrum": "formats.spectra",
}
_MODULES = ("bounds", "models", "states")
__all__ = sorted([*_HOMES, *_MODULES])

if TYPE_CHECKING:
    from qspec import bounds as bounds
    from qspec import models as models
    from qspec import states as states
    from qspec.circuits.hadamard import hadamard_test as hadamard_test
    from qspec.comparison import Comparison as Comparison
    from qspec.comparison import compare as compare
    from qspec.errors import InputError as InputError
    from qspec.errors import NotApplicableError as NotApplicableError
    from qspec.errors import RunError as RunError
    from qspec.errors import SignProblemError as SignProblemError
    from qspec.errors import TooLargeError as TooLargeError
    from qspec.exact import exact_signal as exact_signal
    from qspec.exact import exact_spectrum as exact_spectrum
    from qspec.formats.hamiltonians import read_hamiltonian as read_hamiltonian
    from qspec.formats.signals import read_signal as read_signal
    from qspec.formats.signals import write_signal as write_signal
    from qspec.formats.spectra import read_spectrum as read_spectrum
    from qspec.formats.spectra import write_spectrum as write_spectrum
    from qspec.formats.states import read_state as read_state
    from qspec.montecarlo.amplitudes import path_amplitude as path_amplitude
    from qspec.montecarlo.imaginary_time import imaginary_time_signal as imaginary_time_signal
    from qspec.montecarlo.polynomial import polynomial_signal as polynomial_signal
    from qspec.planning import plan as plan
    from qspec.plotting import plot_levels as plot_levels
    from qspec.plotting import plot_signal as plot_signal
    from qspec.problem.trotter import Trotter as Trotter
    from qspec.quantum.hardware.record import HardwareRun as HardwareRun
    from qspec.quantum.hardware.runs import cancel as cancel
    from qspec.quantum.hardware.runs import fetch as fetch
    from qspec.quantum.hardware.runs import status as status
    from qspec.quantum.hardware.runs import submit as submit
    from qspec.quantum.real_time import real_time_signal as real_time_signal
    from qspec.signal import Signal as Signal
    from qspec.spectral.cramer_rao import cramer_rao as cramer_rao
    from qspec.spectral.esprit import esprit as esprit
    from qspec.spectral.esprit import matching_distance as matching_distance
    from qspec.spectral.esprit import matrix_pencil as matrix_pencil
    from qspec.spectral.estimate import estimate_spectrum as estimate_spectrum
    from qspec.spectral.spectrum import Spectrum as Spectrum


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"qspec.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"qspec.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'qspec' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
