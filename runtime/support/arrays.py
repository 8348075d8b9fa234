"""The types of the runtime's arrays, and how a large one is allocated."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Positions: TypeAlias = NDArray[np.intp]
Statuses: TypeAlias = NDArray[np.uint8]

_LARGE_PAGE = 1 << 18  # the floats in 2 MB
_MIN_LARGE_PAGES = 4  # for a smaller array, the padding would be too large a share


def on_large_pages(shape: tuple[int, ...]) -> Array:
    """An empty array that, if large, fills whole pages of 2 MB.

    NumPy asks Linux for those, but the ragged ends of an array get small ones, which cost more to touch and to free.
    """
    size = math.prod(shape)
    if size < _MIN_LARGE_PAGES * _LARGE_PAGE:
        return np.empty(shape)
    # The array starts on the next boundary of a page, and at least two pages of padding follow it.
    padded = np.empty(size + 3 * _LARGE_PAGE)
    past_boundary = (padded.ctypes.data // padded.itemsize) % _LARGE_PAGE
    first = _LARGE_PAGE - past_boundary
    return padded[first : first + size].reshape(shape)
