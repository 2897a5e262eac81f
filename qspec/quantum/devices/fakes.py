"""IBM's client and its fake devices, which are an optional dependency."""

import importlib
from typing import Any

from qspec.core.errors import InputError


def runtime_module(name: str = "") -> Any:
    """Import the optional qiskit_ibm_runtime, or its submodule `name`, as in ".accounts"."""
    try:
        return importlib.import_module("qiskit_ibm_runtime" + name)
    except ImportError:
        raise InputError("IBM's devices, real or fake, need qspec-hamiltonian[ibm].") from None


def is_fake(backend: Any) -> bool:
    """Whether `backend` is one of IBM's simulated devices, or a name that starts with "fake"."""
    if isinstance(backend, str):
        return backend.lower().startswith("fake")
    return any(kind.__name__ == "FakeBackendV2" for kind in type(backend).__mro__)


def fake_device(backend: Any) -> Any:
    """The fake device that `backend` is or names, or None if it is something else."""
    if not is_fake(backend):
        return None
    if not isinstance(backend, str):
        return backend
    classes = vars(runtime_module(".fake_provider")).values()
    known = {c.backend_name: c for c in classes if getattr(c, "backend_name", None)}
    if backend not in known:
        raise InputError(f"There is no {backend}. The fake devices are {', '.join(sorted(known))}.")
    return known[backend]()
