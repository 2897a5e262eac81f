"""Signing in to IBM's service, and choosing the instance that is billed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qspec.core.errors import InputError, RunError
from qspec.quantum.devices.fakes import runtime_module
from qspec.quantum.hardware.allowance import Allowance


class ServiceError(RunError):
    """A request to IBM's service failed. It may succeed later.

    Attributes:
        status: The status code of the HTTP reply, or None if there was none.
    """

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Account:
    """A connection to IBM Quantum: the user's own `QiskitRuntimeService`, or else a new sign-in."""

    def __init__(self, service: Any, instance: str | None) -> None:
        self.runtime, self.service, self._is_users = runtime_module(), service, service is not None
        if service is None:
            self._sign_in(instance=instance)

    def pin(self, crn: str | None) -> None:
        """Sign in to the instance with the Cloud Resource Name `crn` alone. None changes nothing.

        IBM's client would otherwise bill its default instance, whichever one the device is in.
        """
        known = self.service.active_account()
        if crn is None or known.get("instance") == crn:
            return
        settings = {}
        if self._is_users:
            names = ("channel", "token", "url", "proxies", "verify", "private_endpoint")
            settings = {name: known.get(name) for name in names}
            settings["url_resolver"] = self.service._url_resolver
        self._sign_in(instance=crn, **settings)

    def instance(self, wanted: str | None, owner: str | None) -> str | None:
        """The Cloud Resource Name (CRN) of the instance to bill, or None if nothing sets it.

        Args:
            wanted: The name or CRN that the user gave, if any.
            owner: The CRN that the run or the device already belongs to, if any. `wanted` must
                agree.
        """
        if wanted is None:
            return owner
        with self.talking("list the instances"):
            known = self.service.instances()
        crn = next(
            (entry["crn"] for entry in known if wanted in (entry["crn"], entry["name"])), None
        )
        if crn is None or owner not in (None, crn):
            fitting = ", ".join(e["name"] for e in known if owner in (None, e["crn"]))
            raise InputError(f"This run cannot use the instance {wanted}; it can use: {fitting}.")
        return str(crn)

    def device(self, backend: Any, qubits: int, fractional: bool) -> Any:
        """IBM's backend object for a device. The account is then bound to that device's instance.

        Args:
            backend: A backend object, the name of a device, or "least-busy".
            qubits: The fewest qubits that the least busy device must have.
            fractional: Whether to use the device's fractional gates, such as rzz.
        """
        if isinstance(backend, str):
            backend = self._find_backend(backend, qubits, fractional)
        self.pin(backend._instance)
        if backend.service is self.service:
            return backend
        return self._find_backend(backend.name, qubits, fractional)

    def allowance(self) -> Allowance:
        """The QPU time or resource units that the instance has left."""
        with self.talking("read the instance's allowance"):
            return Allowance.of(self.service.usage())

    def describe(self, instance: str | None) -> str:
        """The name and plan of the instance with this Cloud Resource Name, as text for a quote."""
        with self.talking("list the instances"):
            found = [entry for entry in self.service.instances() if entry["crn"] == instance]
        return f"{found[0]['name']} ({found[0]['plan']} plan)" if found else str(instance)

    @contextmanager
    def talking(self, purpose: str) -> Iterator[None]:
        """Turn any error of IBM's client into a `ServiceError`: "Could not <purpose>"."""
        try:
            yield
        except (InputError, RunError):
            raise
        except Exception as error:
            # The client hides the reply's status behind errors of its own.
            codes = (getattr(one, "status_code", -1) for one in (error, error.__context__))
            status = next((code for code in codes if code > 0), None)
            raise ServiceError(f"Could not {purpose}: {self.said(error)}", status) from None

    def said(self, message: Any) -> str:
        """A message from IBM's client, with the API token removed."""
        account = self.service.active_account() if self.service is not None else None
        text = str(message)
        for token in filter(None, (os.getenv("QISKIT_IBM_TOKEN"), (account or {}).get("token"))):
            text = text.replace(token, "…")
        return text

    def _sign_in(self, **settings: Any) -> None:
        try:
            self.service = self.runtime.QiskitRuntimeService(**settings)
        except runtime_module(".accounts").AccountNotFoundError:
            raise InputError(
                "No IBM Quantum account was found. Set QISKIT_IBM_TOKEN, or save one with "
                "QiskitRuntimeService.save_account. To rehearse, use --backend fake_kingston."
            ) from None
        except Exception as error:
            raise RunError(
                "Could not sign in to IBM Quantum: the token or instance was refused, or there is "
                f"no network. {self.said(error)}"
            ) from None

    def _find_backend(self, name: str, qubits: int, fractional: bool) -> Any:
        options = {"use_fractional_gates": fractional}
        with self.talking(f"find the device {name}"):
            try:
                if name == "least-busy":
                    return self.service.least_busy(qubits, **options)
                return self.service.backend(name, **options)
            except self.runtime.IBMInputValueError as error:
                raise InputError(self.said(error)) from None
            except Exception as error:
                if type(error).__name__ != "QiskitBackendNotFoundError":
                    raise
                names = ", ".join(backend.name for backend in self.service.backends()) or "none"
                raise InputError(f"No device matches {name}. This account has: {names}.") from None
