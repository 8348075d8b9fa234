"""libSBML, which is an optional extra, and how it shares a process with packages that bundle its classes.

libSEDML, libNuML and libCombine each hold a copy of classes such as ASTNode and XMLNode. SWIG keeps one table of
classes by name for the whole process, so the package imported last wraps the objects of all the others.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from epiforge.errors import Problem, SpecError

try:
    import libsbml
except ImportError:
    raise SpecError(
        Problem("SBML needs the package python-libsbml", hint="Install it with: pip install python-libsbml")
    ) from None

__all__ = ["children_of", "libsbml", "own_classes"]

_TABLE_LOCK = threading.RLock()


def children_of(node: libsbml.ASTNode | libsbml.XMLNode) -> list[libsbml.ASTNode | libsbml.XMLNode]:
    return [node.getChild(index) for index in range(node.getNumChildren())]


@contextmanager
def own_classes() -> Iterator[None]:
    """Makes libSBML return objects of its own classes, and afterwards hands the table back to whoever held it."""
    with _TABLE_LOCK:
        own = sys.modules[libsbml.ASTNode.__module__]
        # Every such package has XMLNode, and only some have ASTNode. So the holder of XMLNode was imported last.
        probes = libsbml.parseL3Formula("1"), libsbml.XMLNode.convertStringToXMLNode("<a/>")
        holders = [sys.modules.get(type(probe).__module__, own) for probe in probes]
        others = [module for module in holders if module is not own]
        if others:
            _register_classes(own)
        try:
            yield
        finally:
            for module in others:
                _register_classes(module)


def _register_classes(module: ModuleType) -> None:
    """Repeats the calls by which a SWIG module enters its classes in the table when it is imported."""
    members = dict(vars(module))
    extensions = [value for value in members.values() if isinstance(value, ModuleType)]
    for extension in extensions:
        for name, value in members.items():
            register = vars(extension).get(f"{name}_swigregister")
            if register and isinstance(value, type):
                register(value)
