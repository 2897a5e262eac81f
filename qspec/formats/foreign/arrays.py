"""Files of arrays: NumPy's .npy and .npz, and MATLAB's .mat. Nothing is unpickled."""

import io
import math
import struct
import warnings
import zipfile
from tokenize import TokenError

import numpy as np

from qspec.core.errors import InputError
from qspec.formats.foreign.archives import damage_named, inflated_size, is_npz, require_small

NPY, MAT = b"\x93NUMPY", b"MATLAB "
_MAT_HEADER, _MAT_COMPRESSED = 128, 15


def arrays_of(content: bytes) -> dict[str, np.ndarray] | None:
    """The arrays in a .npy, .npz or .mat file by name; None for any other file.

    The one array of a .npy file has the name "".
    """
    if content.startswith(NPY):
        return {"": array_of(content)}
    if is_npz(content):
        with damage_named("archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
            return {
                entry.filename.removesuffix(".npy"): array_of(
                    archive.open(entry).read(entry.file_size)
                )
                for entry in archive.infolist()
                if entry.filename.endswith(".npy") and not entry.filename.startswith("__MACOSX/")
            }
    is_mat = content.startswith(MAT) and content[_MAT_HEADER - 2 : _MAT_HEADER] in (b"IM", b"MI")
    return _from_mat(content) if is_mat else None


def array_of(content: bytes) -> np.ndarray:
    """The numbers in a .npy file. Pickled objects are refused."""
    file = io.BytesIO(content)
    try:
        major, _ = np.lib.format.read_magic(file)
        read = (
            np.lib.format.read_array_header_1_0
            if major == 1
            else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read(file)
        if math.prod(shape) * dtype.itemsize > len(content):
            raise ValueError("it is cut short")
        return np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, OverflowError, SyntaxError, TokenError, TypeError) as error:
        raise InputError(f"this is not a .npy file of plain numbers: {error}.") from None


def _from_mat(content: bytes) -> dict[str, np.ndarray]:
    from scipy.io import loadmat

    if content.startswith(MAT + b"7.3"):
        raise InputError("MATLAB's format 7.3 is not read. Save the file with the option -v7.")
    order = "<" if content[_MAT_HEADER - 2 : _MAT_HEADER] == b"IM" else ">"
    with damage_named(".mat file"), warnings.catch_warnings():
        warnings.simplefilter("error")
        position, size = _MAT_HEADER, 0
        while position < len(content):
            kind, length = struct.unpack_from(f"{order}II", content, position)
            element = content[position + 8 : position + 8 + length]
            size += inflated_size(element) if kind == _MAT_COMPRESSED else length
            position += 8 + length
            require_small(size)
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
        return _flatten_struct(
            {name: v for name, v in variables.items() if not name.startswith("__")}
        )


def _flatten_struct(variables: dict[str, object]) -> dict[str, np.ndarray]:
    """MATLAB's variables as arrays. The fields of a lone struct count as variables."""
    values = list(variables.values())
    if len(values) == 1 and isinstance(values[0], dict):
        return _flatten_struct(values[0])
    arrays = {name: np.asarray(value) for name, value in variables.items()}
    # The rows of a matrix of characters are padded to one length.
    return {name: np.char.rstrip(a) if a.dtype.kind == "U" else a for name, a in arrays.items()}
