"""A user's file, unpacked to text or to named arrays. Every reader starts here."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qspec.core.errors import InputError
from qspec.formats.foreign.archives import MAX_BYTES, is_workbook, unpack_file
from qspec.formats.foreign.arrays import arrays_of
from qspec.formats.foreign.notes import collect_notes
from qspec.formats.foreign.text import decode_text
from qspec.formats.foreign.workbooks import sheet_text
from qspec.formats.stored.documents import PathLike, as_path


@dataclass(frozen=True)
class Source:
    """A user's file, once any gzip or zip is unpacked.

    Attributes:
        content: The file's bytes. For an Excel workbook, one sheet as text with tabs between cells.
        key: The name of the array or operator that the user wants from this content, or None.
        arrays: For a NumPy or MATLAB file, its arrays by name. None for any other file.
    """

    content: bytes
    key: str | None
    arrays: dict[str, np.ndarray] | None

    @cached_property
    def text(self) -> str:
        """The content decoded as text. Raises `InputError` if the file is binary or empty."""
        return decode_text(self.content)


@contextmanager
def open_source(path: PathLike, key: str | None = None) -> Iterator[Source]:
    """Read and unpack a user's file. An `InputError` in the `with` block gets the file's name.

    Args:
        key: The user's choice of an archive's member, a sheet, an array or an operator, if the file
            holds several.
    """
    file = as_path(path)
    try:
        if file.is_char_device() or file.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is not a file of at most {MAX_BYTES >> 30} GiB.")
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"Could not read {path}: {error.strerror or error}.") from None
    with naming_file(path):
        content, key = unpack_file(content, key)
        if is_workbook(content):
            content, key = sheet_text(content, key).encode(), None
        yield Source(content, key, arrays_of(content))


@contextmanager
def naming_file(path: PathLike) -> Iterator[None]:
    """Put a file's path before the message of any `InputError` raised in the `with` block.

    Any notes on what was skipped or assumed in reading the file are reported together.
    """
    try:
        with collect_notes():
            yield
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise type(error)(f"{path}: {error}") from None
