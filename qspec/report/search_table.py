"""The table of a search for the lowest levels."""

from collections.abc import Mapping

from qspec.core.labels import in_words, sector_in_words
from qspec.core.printing import Rows
from qspec.core.spectrum import Spectrum


def level_cells(
    spectra: Mapping[str, Spectrum], rows: Mapping[str, dict[str, int]], num_qubits: int | None
) -> Rows:
    """For each row: its title; the energy, gap and multiplicity by each route; and the labels."""
    table = []
    for title, row in rows.items():
        cells = [spectra[name].cells(row[name]) if name in row else [""] * 3 for name in spectra]
        name, index = next(iter(row.items()))  # The most precise route comes first.
        labels = spectra[name].labels
        label = dict(labels[index]) if labels else {}
        if spectra[name].periods and index:  # The title says it.
            del label["momentum"]
        table.append([title, *sum(cells, []), in_words(label, num_qubits)])
    return table


def what_was_searched(records: list[dict]) -> str:
    """One sentence, from the records of the routes."""
    record = next((record for record in reversed(records) if "levels" in record), None)
    if record is None:
        return "The levels are those present in the states of the signal."
    if record.get("trial_states"):
        return "The levels are the lowest in your trial states."
    where = f"with {sector_in_words(record['sector'])}" if record["sector"] else "of H"
    if all(record.get("method") == "exact" for record in records):
        return f"These are the lowest levels {where}."
    sectors = max(record.get("sectors", 0) for record in records)
    count = f"{sectors} sectors that could hold them" if sectors > 1 else "one sector"
    return (
        f"These are the lowest levels {where} that were found, with trial states for every "
        f"symmetry block of {count}. No estimate can prove that it missed none."
    )
