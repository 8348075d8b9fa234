"""What all results share: columns, from which come their data frame and their files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

Columns: TypeAlias = "Mapping[str, Sequence[Any] | np.ndarray]"


class Tabular:
    def _columns(self) -> Columns:
        raise NotImplementedError

    def to_frame(self) -> pd.DataFrame:
        """The result as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(dict(self._columns()))

    def _repr_html_(self) -> str:
        """For notebooks: the one-line summary, where the repr is one, above the table or its two ends."""
        from html import escape

        frame, summary = self.to_frame(), repr(self)
        caption = f"<p>{escape(summary[1:-1])}</p>\n" if summary.startswith("<") and "\n" not in summary else ""
        return caption + frame.to_html(max_rows=None if len(frame) <= 60 else 10, max_cols=16, index=False)
