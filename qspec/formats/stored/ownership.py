"""Telling qspec's files from the user's, so that only its own are ever replaced.

Its JSON names its format. For the other files of a folder, a hidden list keeps their hashes, so a
file that the user has changed since counts as the user's.
"""

import fnmatch
import hashlib
import re
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from qspec.core.errors import InputError, RunError
from qspec.formats.stored.documents import open_document, write_atomically, write_document
from qspec.formats.stored.locks import require_leases

MANIFEST, WRITTEN = "problem.json", ".qspec-written.json"
_DOCUMENT = re.compile(rb'\s*\{\s*"format":\s*"qspec\.')
_COMPANIONS = {
    "*.signal.csv": "{stem}.json",
    "*.spectrum.csv": "{stem}.json",
    "figure.png": "*.spectrum.json",
    "*.qasm": "circuits.json",
    "circuits.qpy": "circuits.json",
    "drawing.txt": "circuits.json",
    "hardware.qpy": "hardware.json",
}
"""The JSON that qspec wrote along with each other kind of file."""


def require_ours(folder: Path, patterns: Iterable[str]) -> None:
    """Raise `InputError` if writing in a folder could overwrite a file of the user's.

    `patterns` are glob patterns for the files that qspec is about to write.
    """
    paths = sorted({path for pattern in (WRITTEN, *patterns) for path in folder.glob(pattern)})
    if theirs := [path.name for path in paths if not (_is_ours(path) or _may_be_ours(path))]:
        raise InputError(
            f"{folder} holds {', '.join(theirs)}, which qspec did not write or which you have "
            "changed since. qspec would write there, so choose another folder, or move what is in "
            "the way."
        )


def require_replaceable(path: Path) -> None:
    """Refuse to write a signal or a spectrum over any file but an empty one or one of qspec's."""
    head = _head(path)
    if head and not _DOCUMENT.match(head) and b"qspec_version" not in head.split(b"\n")[0]:
        raise InputError(f"{path} exists, and qspec did not write it. Choose another name.")


def write_files(folder: Path, contents: dict[str, bytes | None]) -> None:
    """Write files other than JSON in a folder, and record their hashes to mark them as qspec's.

    Args:
        contents: The bytes of each file, by its name. None removes the file.
    """
    require_ours(folder, contents)
    for name, content in contents.items():
        path = folder / name
        if path.exists() and not _is_ours(path) and path.read_bytes() != content:
            set_aside(path)
    # The list comes first and keeps the old hashes, so a crash leaves no file unaccounted for.
    hashes = _hashes(folder)
    for name, content in contents.items():
        versions = [(folder / name).read_bytes() if (folder / name).exists() else None, content]
        hashes[name] = sorted({_hash(version) for version in versions if version is not None})
    write_document(folder / WRITTEN, "written", {"sha256": hashes})
    for name, content in contents.items():
        if content is None:
            (folder / name).unlink(missing_ok=True)
        else:
            write_atomically(folder / name, content)


def set_aside(path: Path) -> None:
    """Keep a file from being overwritten, by moving it to the subfolder "earlier" beside it.

    Its name gains the first unused number: x.json becomes earlier/x-1.json.
    """
    _move(path, _free_name(path))


def set_run_aside(folder: Path) -> Path:
    """Move qspec's files in a folder to a new subfolder earlier/run-N, and return its path."""
    ours = [path for path in folder.iterdir() if _is_ours(path) or _may_be_ours(path)]
    destination = _free_name(folder / "run")
    # The manifest goes last, so that a move that is cut short is taken up again.
    for path in sorted(ours, key=lambda path: (path.suffix == ".json", path.name == MANIFEST)):
        _move(path, destination / path.name)
    return destination


def _free_name(path: Path) -> Path:
    names = (path.parent / "earlier" / f"{path.stem}-{i}{path.suffix}" for i in count(1))
    return next(name for name in names if not name.exists())


def _move(path: Path, destination: Path) -> None:
    require_leases()
    try:
        destination.parent.mkdir(parents=True, exist_ok=True)
        path.rename(destination)
    except OSError as error:
        raise RunError(f"Could not set {path} aside: {error.strerror}.") from error


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    if path.suffix == ".json":
        return bool(_DOCUMENT.match(_head(path)))
    known = _hashes(path.parent).get(path.name)
    return bool(known and _hash(path.read_bytes()) in known)


def _may_be_ours(path: Path) -> bool:
    """Whether a file that is in no list lies beside its JSON, as qspec 0.1 left its files.

    It may still be the user's, so it is set aside and never replaced.
    """
    if not path.is_file() or path.name in _hashes(path.parent):
        return False
    companions = (c for pattern, c in _COMPANIONS.items() if fnmatch.fnmatch(path.name, pattern))
    beside = (found for c in companions for found in path.parent.glob(c.format(stem=path.stem)))
    return any(map(_is_ours, beside))


def _hashes(folder: Path) -> dict[str, list[str]]:
    if not _DOCUMENT.match(_head(folder / WRITTEN)):
        return {}
    with open_document(folder / WRITTEN, "written") as document:
        return dict(document["sha256"])


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _head(path: Path) -> bytes:
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(4096)
    except OSError as error:
        raise InputError(f"Could not read {path}: {error.strerror or error}.") from None
