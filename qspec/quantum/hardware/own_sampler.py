"""IBM's own Sampler on a real device, given as `backend`. Each job is billed and waited for."""

import copy
import secrets
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from qiskit import QuantumCircuit

from qspec.circuits.targets import two_qubit_gates
from qspec.core.errors import RunError
from qspec.core.printing import show_facts
from qspec.quantum.devices.compiling import repetition_delay
from qspec.quantum.devices.fakes import runtime_module
from qspec.quantum.hardware.account import Account
from qspec.quantum.hardware.parts import MAX_JOB_SECONDS, default_limit, overhead_of


def is_billed(sampler: Any) -> bool:
    """Whether this is one of IBM's samplers, client-side or server-side, on a real device."""
    if not any(kind.__module__.startswith("qiskit_ibm_runtime") for kind in type(sampler).__mro__):
        return False
    return isinstance(getattr(sampler, "_backend", None), runtime_module().IBMBackend)


def quote_and_tag(sampler: Any, circuits: Sequence[QuantumCircuit], shots: int) -> Any:
    """Show the user what some circuits will cost on IBM's sampler, before they are sent.

    Returns:
        A copy of `sampler` to send them with. The copy tags its job as qspec's, so that the job can
        be found later, and limits its QPU time. A limit that the user set is kept.
    """
    options, tag = copy.deepcopy(sampler.options), f"qspec-{secrets.token_hex(8)}"
    backend, environment = sampler.backend(), options.environment
    shots = _shots_taken(options.twirling, shots)
    delay = options.execution.rep_delay
    delay = delay if isinstance(delay, int | float) else repetition_delay(backend)
    durations = [circuit.estimate_duration(backend.target) for circuit in circuits]
    seconds = overhead_of(len(circuits)) + shots * (sum(durations) + delay * len(circuits))
    own_limit = options.max_execution_time or getattr(environment, "max_execution_time", None)
    limit = own_limit or int(min(default_limit(seconds), MAX_JOB_SECONDS))
    options.max_execution_time = limit
    environment.job_tags = list(dict.fromkeys([*(environment.job_tags or ()), "qspec", tag]))
    facts = {
        "Device": backend.name,
        "Instance": _billed_instance(sampler),
        "Job": f"{len(circuits):,} circuits of {shots:,} shots, with the tag {tag}",
        "Two-qubit gates": f"up to {max(map(two_qubit_gates, circuits)):,} in a circuit",
        "QPU seconds": f"about {seconds:.0f}, and at most {limit}",
    }
    warnings = [
        "Your Sampler sends this job now. `submit` asks first, makes shallower circuits, and keeps "
        "the run safe while it is queued."
    ]
    if seconds > limit:
        warnings.append("The job is likely to reach its time limit, and would then give nothing.")
    show_facts(facts, warnings)
    twin = copy.copy(sampler)
    setattr(twin, "_options" if _is_server_side(sampler) else "options", options)
    return twin


def _is_server_side(sampler: Any) -> bool:
    return isinstance(sampler, runtime_module(".base_primitive").BasePrimitiveV2)


def _shots_taken(twirling: Any, shots: int) -> int:
    """The shots that a sampler takes: at least the product of its twirling sizes, if fixed."""
    sizes = twirling.num_randomizations, twirling.shots_per_randomization
    if (twirling.enable_gates or twirling.enable_measure) and all(type(n) is int for n in sizes):
        return int(max(shots, sizes[0] * sizes[1]))
    return shots


def _billed_instance(sampler: Any) -> str:
    """A description of the instance that a sampler will bill.

    Outside a session, the client-side sampler looks its device up again, in any instance.
    """
    account, backend = Account(sampler._service, None), sampler.backend()
    with suppress(RunError), account.talking("find the instance"):
        if sampler.mode is None and not _is_server_side(sampler):
            backend = account.service.backend(backend.name)
        return account.describe(backend._instance)
    return "not known: the service did not say"
