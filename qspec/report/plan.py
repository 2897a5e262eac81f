"""The forecast cost and error bounds of a run, as a table."""

import math
from dataclasses import dataclass
from typing import Any

from qspec.core.printing import Rows, Tabular

_LABELS = {
    "sectors": "sectors",
    "trial_states": "trial states",
    "pairs": "pairs of states",
    "qubits": "qubits, with the ancilla",
    "circuits": "circuits",
    "points": "points",
    "dt": "dt",
    "last_time": "last time",
    "deepest_steps": "Trotter steps, deepest",
    "count": "shots or samples",
    "shots": "shots in all",
    "cramer_rao": "Cramér-Rao error of E0",
    "two_qubit_gates": "two-qubit gates, deepest",
    "two_qubit_depth": "their depth",
    "survival": "surviving signal, deepest",
    "seconds": "seconds on one core",
    "qpu_seconds": "QPU seconds",
    "guaranteed_count": "shots or samples for ε, δ",
    "trotter_bound": "Trotter bound, first order",
    "noise_limit": "noise that ESPRIT's theorem admits",
    "esprit_bound": "its bound on the levels, at noise ε",
}


@dataclass(frozen=True, repr=False)
class Plan(Tabular):
    """The forecast settings, costs and worst-case errors of each route. It prints as a table.

    Attributes:
        routes: For each route, its numbers by name, such as "shots", "seconds" or "trotter_bound".
        notes: What the forecasts assume, and the conditions of the theorems that are unmet.
    """

    routes: dict[str, dict[str, float]]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The forecasts and notes as plain data, with None for what is infinite."""
        routes = {
            name: {key: value if math.isfinite(value) else None for key, value in facts.items()}
            for name, facts in self.routes.items()
        }
        return {"routes": routes, "notes": self.notes}

    def _table(self) -> tuple[Rows, list[str]]:
        rows = [
            [label, *(_cell(facts.get(key)) for facts in self.routes.values())]
            for key, label in _LABELS.items()
        ]
        return [["", *self.routes]] + [row for row in rows if any(row[1:])], self.notes


def _cell(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,}" if isinstance(value, int) and value < 1e9 else f"{value:.3g}"
