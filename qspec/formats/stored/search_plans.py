"""The plan of a search by Monte Carlo, as the plain data of a checkpoint."""

from dataclasses import asdict
from typing import Any

import numpy as np
from scipy import sparse

from qspec.core.search_plan import Features, MatrixProducts, SearchPlan, TrialBlock, TrialSector
from qspec.formats.stored.documents import numbers
from qspec.problem import bits


def plan_entries(plan: SearchPlan) -> dict[str, Any]:
    """Convert a search's sectors, guides, trial states and times to a dict for its checkpoint."""
    return {
        "step": plan.step,
        "lags": plan.lags,
        "walkers": plan.walkers,
        "seconds": plan.seconds,
        "searched": plan.searched,
        "warnings": plan.warnings,
        "widest_gap": plan.widest_gap,
        "ground_bound": plan.ground_bound,
        "term_factors": plan.term_factors,
        "doubts": plan.doubts,
        "origins": plan.origins,
        "unsearched": plan.unsearched,
        "ritz_energies": plan.ritz_energies,
        "sectors": [_sector_entries(sector) for sector in plan.sectors],
    }


def plan_of(entries: dict[str, Any]) -> SearchPlan:
    """Rebuild a search's sectors, guides, trial states and times from a checkpoint's dict."""
    return SearchPlan(
        tuple(map(_sector, entries["sectors"])),
        float(entries["step"]),
        tuple(entries["lags"]),
        entries["walkers"],
        entries["seconds"],
        entries["searched"],
        tuple(entries["warnings"]),
        entries["widest_gap"],
        entries["ground_bound"],
        tuple(entries["term_factors"]),
        tuple(entries["doubts"]),
        entries["origins"],
        entries["unsearched"],
        tuple(entries["ritz_energies"]),
    )


def _sector_entries(sector: TrialSector) -> dict[str, Any]:
    features = sector.features
    return {
        "qubits": sector.starts.shape[1],
        "guides": [[guide.data, *guide.coords] for guide in sector.guides],
        "logs": sector.logs,
        "starts": _hexadecimal(sector.starts),
        "steady": sector.is_steady,
        "balanced": sector.is_balanced,
        "rate": sector.rate,
        "spread": sector.spread,
        "products": features.products,
        "monomials": features.monomials,
        "modes": features.modes,
        "states": features.states and asdict(features.states),
        "blocks": [
            {"coefficients": block.coefficients, "energies": block.energies, "labels": block.labels}
            for block in sector.blocks
        ],
    }


def _sector(entries: dict[str, Any]) -> TrialSector:
    n, guides = entries["qubits"], entries["guides"]
    features = Features(
        tuple(map(tuple, entries["products"])),
        tuple(map(tuple, entries["monomials"])),
        numbers(entries["modes"]).reshape(-1, n + 1),
        _states(entries["states"]) if entries["states"] else None,
    )
    return TrialSector(
        tuple(
            sparse.coo_array((numbers(values), tuple(np.array(places, int))), shape=(n, n))
            for values, *places in guides
        ),
        _configurations(entries["starts"], n),
        entries["steady"],
        entries["rate"],
        entries["spread"],
        features,
        tuple(
            TrialBlock(numbers(block["coefficients"]), numbers(block["energies"]), block["labels"])
            for block in entries["blocks"]
        ),
        tuple(entries["logs"]),
        entries["balanced"],
    )


def _states(entries: dict[str, Any]) -> MatrixProducts:
    lefts, rights = (tuple(map(numbers, entries[side])) for side in ("lefts", "rights"))
    return MatrixProducts(np.array(entries["qubits"]), lefts, numbers(entries["middle"]), rights)


def _hexadecimal(configurations: np.ndarray) -> str:
    return " ".join(f"{mask:x}" for mask in bits.masks_of(configurations))


def _configurations(text: str, n: int) -> np.ndarray:
    return bits.rows_of((int(word, 16) for word in text.split()), n)
