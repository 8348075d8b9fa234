"""Which releases of numba are known to work, and what to say of one that does not."""

from __future__ import annotations

import numba

from epiforge.errors import EpiforgeError

REMEDY = 'Install a release that epiforge is tested with: pip install "numba>=0.62,<0.69".'


def summarise_error(cause: BaseException) -> str:
    """The error's type and its first line. numba's errors run to many lines, of which the first says enough."""
    lines = str(cause).strip().splitlines()
    first_line = lines[0] if lines else ""
    return f"{type(cause).__name__}: {first_line}"


def unsupported_error(cause: BaseException) -> EpiforgeError:
    return EpiforgeError(f"numba {numba.__version__} is not supported ({summarise_error(cause)}). {REMEDY}")
