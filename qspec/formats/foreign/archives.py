"""Compressed files and archives. The limit on a file's size holds for what they unpack to."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from qspec.core.errors import InputError
from qspec.formats.foreign.notes import note

MAX_BYTES = 2**30
GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
MAX_LAYERS = 3
CHUNK = 2**24


def unpack_file(content: bytes, key: str | None) -> tuple[bytes, str | None]:
    """Extract the file that the user wants from `content`, the bytes of a gzip or zip archive.

    Nested archives are unpacked too. Other files, including .xlsx and .npz, are returned unchanged.

    Args:
        key: The user's choice of what to read, or None. It may name a file in the archive, and then
            an item in that file. "h.json/ising" means the operator "ising" in the file "h.json".

    Returns:
        The bytes of the extracted file, and the name of the item wanted from it, here "ising". That
            name is None if the key gives none.
    """
    for _ in range(MAX_LAYERS):
        if content.startswith(GZIP):
            content = _from_gzip(content)
        elif content.startswith(ZIP) and not is_workbook(content) and not is_npz(content):
            content, key = _from_zip(content, key)
        else:
            return content, key
    raise InputError(f"archives are nested more than {MAX_LAYERS - 1} deep.")


def is_workbook(content: bytes) -> bool:
    """Whether a file's content is an Excel workbook."""
    return content.startswith(ZIP) and "xl/workbook.xml" in _members(content)


def is_npz(content: bytes) -> bool:
    """Whether a file's content is an archive of NumPy's arrays."""
    return content.startswith(ZIP) and all(name.endswith(".npy") for name in _members(content))


def require_small(size: float) -> None:
    """Raise `InputError` if `size`, a file's unpacked bytes, is above the limit of 1 GiB."""
    if size > MAX_BYTES:
        raise InputError(f"this unpacks to more than {MAX_BYTES >> 30} GiB, which is the limit.")


@contextmanager
def damage_named(what: str) -> Iterator[None]:
    """Report any error that a library raises in the `with` block as "this `what` is damaged".

    The new error is an `InputError`. `what` is the kind of file, such as "zip archive".
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"this {what} is damaged: {error or type(error).__name__}.") from None


def choose_key(keys: Collection[str], key: str | None, things: str) -> str:
    """Choose among the `keys` that name a file's parts: the user's `key`, or else the only one.

    Otherwise an `InputError` lists them. `things` is its word for the parts, such as "sheets".
    """
    if key is None and len(keys) == 1:
        return next(iter(keys))
    if key is not None and key.strip("/") in keys:
        return key.strip("/")
    if not keys:
        raise InputError(f"there are no {things} in this file.")
    start = f"the file holds several {things}" if key is None else f"there is no key {key!r}"
    raise InputError(f"{start}. Choose with --key from:\n  " + "\n  ".join(keys))


def inflated_size(stream: bytes) -> int:
    """Count the bytes that zlib data would unpack to, so that a huge file can be refused unread.

    Counting stops once it passes the limit on a file's size, 1 GiB.
    """
    inflater, size = zlib.decompressobj(), 0
    while stream and size <= MAX_BYTES and not inflater.eof:
        size += len(inflater.decompress(stream, CHUNK))
        stream = inflater.unconsumed_tail
    return size


def _from_gzip(content: bytes) -> bytes:
    # Gzip does not state its size, so a first pass counts it without keeping anything.
    with damage_named("gzip file"), gzip.open(io.BytesIO(content)) as file:
        while file.read(CHUNK):
            require_small(file.tell())
        file.seek(0)
        return file.read()


def _members(content: bytes) -> list[str]:
    """The files in a zip archive, less those that a desktop adds."""
    with damage_named("zip archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    require_small(sum(entry.file_size for entry in entries))
    names = [entry.filename for entry in entries if not entry.filename.startswith("__MACOSX/")]
    return [name for name in names if not name.endswith((".DS_Store", "Thumbs.db"))]


def _from_zip(content: bytes, key: str | None) -> tuple[bytes, str | None]:
    names = _members(content)
    name = next((name for name in names if f"{key}/".startswith(f"{name}/")), None)
    if name is not None and key is not None:
        key = key[len(name) + 1 :] or None
    else:
        name = choose_key(names, None if len(names) == 1 else key, "files")
    note(f"took {name} from the archive")
    with damage_named("zip archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        # Asking for the stated size keeps a member that understates it from unpacking further.
        return archive.open(name).read(archive.getinfo(name).file_size), key
