"""Our own files: JSON that names its format and version, and is written atomically."""

import csv
import io
import json
import os
import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from qspec.core.errors import InputError, RunError
from qspec.formats.stored.locks import require_leases
from qspec.formats.stored.upgrades import UPGRADES, current_version

PathLike = str | os.PathLike[str]
CSV_VERSION = 1
_FORMULA = re.compile(r"[\t\n]|\s*[=+\-@＝＋－＠]")
"""The pattern of the start of a cell that a spreadsheet would evaluate."""
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


def as_path(path: Any) -> Path:
    """A user's path as a `Path`. Raises `InputError` if it is neither text nor a path."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise InputError(f"Expected the path of a file or folder; got {path!r}.")
    return Path(path)


def write_atomically(path: PathLike, content: bytes, replace: bool = True) -> None:
    """Write a file in one step: a crash or a full disk leaves the old one whole.

    Args:
        replace: If false, a file that exists stays as it is, even if it appears meanwhile.
    """
    path = as_path(path)
    require_leases()
    draft = path.parent / f".{path.name}.{secrets.token_hex(4)}.tmp"
    try:
        if not replace and path.exists():
            return
        if path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content:
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        require_leases()  # Again, because the disk may have taken long.
        if not replace:
            with suppress(OSError):  # It has appeared, or the file system has no links.
                os.link(draft, path)
        if replace or not path.exists():
            os.replace(draft, path)
    except OSError as error:
        raise RunError(f"Could not write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_document(
    path: PathLike, kind: str, content: dict[str, Any], replace: bool = True
) -> None:
    """Write `content` as a JSON file, headed by its format's name and current version.

    Args:
        kind: The name of one of qspec's file formats, such as "signal" or "checkpoint".
        replace: Whether to overwrite an existing file. If False, such a file is silently kept.
    """
    document = {"format": f"qspec.{kind}", "version": current_version(kind)} | content
    lines = [f" {json.dumps(key)}: {dumps(value)}" for key, value in document.items()]
    write_atomically(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode(), replace)


def csv_of(columns: Mapping[str, list[Any]], last: Mapping[str, list[Any]] | None = None) -> bytes:
    """Format a table as the bytes of a CSV file, with numbers in full precision.

    Args:
        columns: The cells of each column, by its heading. A column "qspec_version" is appended.
        last: More columns, to be placed after "qspec_version".
    """
    rows = len(next(iter(columns.values())))
    table = {**columns, "qspec_version": [CSV_VERSION] * rows, **(last or {})}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_escape_formula, table))
    writer.writerows(map(_escape_formula, row) for row in zip(*table.values(), strict=True))
    return text.getvalue().encode()


def _escape_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would evaluate."""
    if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
        return cell
    cell = re.sub(r"\r\n?", "\n", cell)  # A lone return goes unquoted, and would start a row.
    return f"'{cell}" if _FORMULA.match(cell) else cell


def dumps(value: Any, indent: int | None = None) -> str:
    """Convert a value to JSON text, with arrays as lists and complex numbers as {"re", "im"}.

    NaN, infinity and any type that JSON cannot hold raise `InputError`.
    """
    try:
        return json.dumps(value, default=_plain, allow_nan=False, indent=indent)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Only finite numbers, text, lists and dicts can be saved: {error}"
        ) from None


@contextmanager
def open_document(
    path: PathLike, kind: str, content: bytes | None = None
) -> Iterator[dict[str, Any]]:
    """Yield the dict in one of qspec's JSON files, upgraded to the current version of its format.

    An error such as a `KeyError` in the `with` block becomes an `InputError` that calls the file
    damaged.

    Args:
        kind: The format that the file must have, such as "signal" or "checkpoint".
        content: The file's bytes, if they have been read already.
    """
    try:
        document = json.loads(as_path(path).read_bytes() if content is None else content)
    except OSError as error:
        raise InputError(f"Could not read {path}: {error.strerror or error}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    found = document.get("format") if isinstance(document, dict) else None
    if found != f"qspec.{kind}":
        raise InputError(f"{path} is not a qspec.{kind} file; its format is {found!r}.")
    if document.get("version") not in range(1, current_version(kind) + 1):
        raise InputError(
            f"{path} has format version {document.get('version')!r}, and this qspec reads up to "
            f"{current_version(kind)}. Upgrade qspec-hamiltonian."
        )
    try:
        for upgrade in UPGRADES[kind][int(document["version"]) - 1 :]:
            upgrade(document)
        yield document
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
        reason = f"the entry {error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged: {reason}") from None


def numbers(stored: Any) -> Any:
    """Restore an array from parsed JSON: a real one from lists, a complex one from {"re", "im"}.

    None stays None.
    """
    if isinstance(stored, dict):
        return np.array(stored["re"], float) + 1j * np.array(stored["im"], float)
    return None if stored is None else np.array(stored, float)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | complex):
        value = np.asarray(value)
        return {"re": value.real, "im": value.imag} if np.iscomplexobj(value) else value.tolist()
    raise TypeError(f"got a {type(value).__name__}.")
