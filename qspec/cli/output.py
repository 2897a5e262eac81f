"""Results, on standard output."""

from pathlib import Path
from typing import Any

import qspec
from qspec.core.errors import RunError
from qspec.formats.foreign.notes import sentence


def show(
    result: Any, as_json: bool, facts: dict[str, Any] | None = None, out: Path | None = None
) -> None:
    """Print a result that has `to_dict` and a text form, under the facts of its Hamiltonian.

    If one of its routes failed or found no level, the command then ends as a failure.
    """
    if as_json:
        show_json(result.to_dict() | ({"hamiltonian": facts} if facts else {}))
    else:
        if facts:
            print(heading(facts), end="\n\n")
        print(result)
        if out is not None:
            print(f"Saved in {out}.")
    if isinstance(result, qspec.Comparison | qspec.Response) and result.failed:
        raise RunError(" ".join(f"{name} failed: {why}" for name, why in result.failed.items()))
    spectra = result.spectra if isinstance(result, qspec.Comparison) else {}
    if empty := [name for name, spectrum in spectra.items() if not len(spectrum)]:
        raise RunError(f"{' and '.join(empty)} found no level; the warnings say why.")


def show_json(content: dict[str, Any]) -> None:
    """Print one object."""
    from qspec.formats.stored.documents import dumps

    print(dumps(content, indent=1))


def heading(facts: dict[str, Any]) -> str:
    """Which Hamiltonian it is, and how it was read."""
    text = f"{facts['source']}: {facts['qubits']:,} qubits, {facts['terms']:,} terms."
    if order := facts.get("qubit_order"):
        text += f" Qubit 0 is taken to be on the {order} of each label (--qubit-order)."
    return f"{text}\n{sentence(facts['reading'])}" if "reading" in facts else text
