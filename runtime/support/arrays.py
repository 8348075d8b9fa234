"""The arrays of the runtime."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Positions: TypeAlias = NDArray[np.intp]
Statuses: TypeAlias = NDArray[np.uint8]

_LARGE_PAGE = 1 << 18  # floats


def on_large_pages(shape: tuple[int, ...]) -> Array:
    """An empty array that, if large, fills whole pages of 2 MB.

    NumPy asks Linux for those, but the ragged ends of an array get small ones, which cost more to touch and to free.
    """
    size = math.prod(shape)
    if size < 4 * _LARGE_PAGE:
        return np.empty(shape)
    room = np.empty(size + 3 * _LARGE_PAGE)
    first = _LARGE_PAGE - room.ctypes.data // room.itemsize % _LARGE_PAGE
    return room[first : first + size].reshape(shape)
