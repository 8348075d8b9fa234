"""Which releases of numba are known to work, and what to say of one that does not."""

from __future__ import annotations

import numba

from epiforge.errors import EpiforgeError

REMEDY = 'Install a release that epiforge is tested with: pip install "numba>=0.62,<0.69".'


def summary(cause: BaseException) -> str:
    """numba's errors run to many lines, of which the first says enough."""
    first_line = next(iter(str(cause).strip().splitlines()), "")
    return f"{type(cause).__name__}: {first_line}"


def unsupported(cause: BaseException) -> EpiforgeError:
    return EpiforgeError(f"numba {numba.__version__} is not supported ({summary(cause)}). {REMEDY}")
