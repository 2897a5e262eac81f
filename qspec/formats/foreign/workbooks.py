"""A sheet of an Excel workbook, as the text that a table of its cells would be."""

import csv
import io
import warnings
from collections.abc import Iterator
from typing import Any

from qspec.core.errors import InputError
from qspec.formats.foreign.archives import choose_key, damage_named

MAX_CELLS = 2 * 10**7
"""The most cells of a workbook, empty ones included: a sheet of a few bytes can claim billions."""


def sheet_text(content: bytes, key: str | None) -> str:
    """One sheet of an Excel workbook as text, with a line for each row and tabs between the cells.

    A formula gives the value that was saved with it, and is never evaluated.

    Args:
        key: The sheet's name. With None, just one sheet may have any content.
    """
    import openpyxl

    texts, count = {}, 0
    with damage_named("workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
        saved, typed = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
            for data_only in (True, False)
        )
        for sheet in saved.worksheets:
            text = io.StringIO()
            writer = csv.writer(text, delimiter="\t", lineterminator="\n")
            for values, entries in zip(_rows(sheet), _rows(typed[sheet.title]), strict=True):
                if (count := count + len(values) + 1) > MAX_CELLS:
                    raise InputError(f"the workbook has more than {MAX_CELLS:,} cells.")
                # A formula that was saved with no value is a broken cell, and not an empty one.
                row = [
                    "#N/A" if value is None and entry is not None else value
                    for value, entry in zip(values, entries, strict=True)
                ]
                writer.writerow(row if any(cell is not None for cell in row) else ())
            if text.getvalue().strip():
                texts[sheet.title] = text.getvalue()
    return texts[choose_key(texts, key, "sheets")]


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the rows short.
    return sheet.iter_rows(values_only=True)
