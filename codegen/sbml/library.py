"""libSBML, which is an optional extra."""

from __future__ import annotations

from epiforge.errors import Problem, SpecError

try:
    import libsbml
except ImportError:
    raise SpecError(
        Problem("SBML needs the package python-libsbml", hint="Install it with: pip install python-libsbml")
    ) from None

__all__ = ["libsbml"]
