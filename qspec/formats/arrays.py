"""NumPy's .npy files."""

import io
import math
from tokenize import TokenError

import numpy as np

from qspec.errors import InputError

NPY = b"\x93NUMPY"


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
