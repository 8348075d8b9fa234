"""Heavy libraries for use in annotations. Each is imported only when one of its names is first read.

An import under `TYPE_CHECKING` would be as quick, but `typing.get_type_hints` could then not resolve the annotation.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

__all__ = ["algebra", "disease_free_formulas", "figure", "pd"]


class _DeferredModule:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> object:
        # Tools such as doctest probe every object for special names, which is no reason to import anything.
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self._name), attribute)


if TYPE_CHECKING:
    import pandas as pd
    from matplotlib import figure

    from epiforge.codegen.derive import algebra, disease_free_formulas
else:
    pd = _DeferredModule("pandas")
    figure = _DeferredModule("matplotlib.figure")
    # These two import SymPy.
    algebra = _DeferredModule("epiforge.codegen.derive.algebra")
    disease_free_formulas = _DeferredModule("epiforge.codegen.derive.disease_free_formulas")
