"""The QPU time that an IBM instance has left, by the service's account of its usage."""

import math
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Allowance:
    """How much QPU time is left to an IBM instance, the part of an account that jobs are billed to.

    An instance may have a limit, at which its jobs are stopped. It may also have an allocation, a
    budget that jobs can exceed. An amount that does not apply is infinite.

    Attributes:
        seconds: The QPU seconds left of the limit.
        allocated: The QPU seconds left of the allocation.
        units: What is left if IBM counts in "resource units", which have no fixed worth in seconds.
    """

    seconds: float = math.inf
    allocated: float = math.inf
    units: float = math.inf

    @classmethod
    def of(cls, usage: dict[str, Any]) -> "Allowance":
        """The allowance in the usage report of IBM's client."""

        def left(kind: str, unit: str) -> float:
            if (whole := usage.get(f"usage_{kind}_{unit}")) is None:
                return math.inf
            return max(float(whole) - (usage.get(f"usage_consumed_{unit}") or 0), 0.0)

        is_spent = usage.get("usage_limit_reached") or not left("limit", "ru")
        units = left("limit" if usage.get("usage_limit_ru") else "allocation", "ru")
        return cls(
            0 if is_spent else left("limit", "seconds"), left("allocation", "seconds"), units
        )

    def facts(self) -> dict[str, str]:
        """The line that states the allowance in a quote, as {heading: text}. Empty if unlimited."""
        amounts = {
            "QPU seconds left": self.seconds,
            "QPU seconds left of the allocation": self.allocated,
            "resource units left": self.units,
        }
        known = [f"{amount:.0f} {name}" for name, amount in amounts.items() if amount < math.inf]
        return {"Allowance": ", ".join(known)} if known else {}

    def warnings(self, seconds: float) -> list[str]:
        """The warnings about the allowance in a quote for a run of `seconds` QPU seconds."""
        found = []
        if seconds > self.allocated:
            found.append(
                "The run exceeds what is left of the instance's allocation. The service allows "
                "that, and takes the time from the account's other instances."
            )
        if self.units < math.inf and self.seconds == math.inf:
            found.append(
                "The allowance is in resource units, which have no fixed worth in seconds, so "
                "qspec could not check the run against it."
            )
        return found
