"""What all results share: columns, from which come their data frame and their files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from epiforge._deferred import pd

Columns: TypeAlias = Mapping[str, Sequence[Any] | np.ndarray]

# How much of a table a notebook shows. The numbers of rows are those that pandas itself uses.
_MAX_ROWS_IN_FULL = 60
_ROWS_WHEN_CUT = 10
_MAX_COLUMNS = 16


class Tabular:
    """A result that can be written as a table. A subclass supplies `_columns`."""

    def _columns(self) -> Columns:
        raise NotImplementedError

    def to_frame(self) -> pd.DataFrame:
        """Make a table of the result.

        Returns:
            A new pandas DataFrame.

        Example:
            >>> list(epiforge.load("sir").simulate().to_frame().columns)
            ['t', 'S', 'I', 'R', 'cases', 'N']
        """
        return pd.DataFrame(dict(self._columns()))

    def _repr_html_(self) -> str:
        """For notebooks: the table or its two ends. A repr of the form `<summary>` becomes its caption."""
        from html import escape

        frame = self.to_frame()
        max_rows = None if len(frame) <= _MAX_ROWS_IN_FULL else _ROWS_WHEN_CUT
        table = frame.to_html(max_rows=max_rows, max_cols=_MAX_COLUMNS, index=False)
        summary = repr(self)
        if summary.startswith("<") and "\n" not in summary:
            return f"<p>{escape(summary[1:-1])}</p>\n{table}"
        return table
