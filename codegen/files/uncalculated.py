"""Formulas in a workbook that no spreadsheet has calculated.

A library that writes xlsx cannot work out a formula. It saves no result or, as XlsxWriter and its ports do, the
placeholder 0, and it asks the spreadsheet to calculate on opening. Excel and LibreOffice drop that request on saving.
"""

from __future__ import annotations

import re
import zipfile
from collections.abc import Sequence

from epiforge.codegen.files.cells import Placeholder, Row, Source, quoted
from epiforge.errors import warn

# The XML is searched directly, because openpyxl reports fullCalcOnLoad as set where the file does not have it.
_CALCULATE_ON_OPENING = re.compile(rb"""\b(?:fullCalcOnLoad=["'](?:1|true)|calcCompleted=["'](?:0|false))""")
_NOT_CALCULATED_ON_SAVING = re.compile(rb"""\bcalcOnSave=["'](?:0|false)""")
# The start of a formula's element, with or without a namespace: <f>, <f t="shared"/> or <x:f>.
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
# A cell that ends right after its formula, with no value between them: </f></c> or <f t="shared"/></c>.
_FORMULA_WITHOUT_RESULT = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)\s*</(?:\w+:)?c>")
_REMEDY = "Open the file in a spreadsheet, recalculate all formulas and save it again, or write plain values."


def awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Whether the workbook has formulas, and shows that what last saved it did not calculate them."""
    parts = archive.namelist()
    sheets = [archive.read(part) for part in parts if part.startswith("xl/worksheets/") and part.endswith(".xml")]
    if not any(map(_FORMULA.search, sheets)):
        return False
    settings = b"".join(archive.read(part) for part in parts if part.endswith("workbook.xml"))
    # Excel can be set to calculate by hand too, but it then still saves the order in which it last did so.
    if _NOT_CALCULATED_ON_SAVING.search(settings) and "xl/calcChain.xml" not in parts:
        return True
    if _CALCULATE_ON_OPENING.search(settings):
        return True
    return any(map(_FORMULA_WITHOUT_RESULT.search, sheets))


def check_calculated(source: Source, rows: Sequence[Row], column: int, name: str) -> None:
    """Refuses a column that holds a placeholder, and warns of a 0 that may be one."""
    first_zero_row = None
    for row in rows:
        cell = row.at(column)
        if not isinstance(cell, Placeholder):
            continue
        if not cell.may_be_result:
            message = f"{quoted(cell)} in column '{name}' is a formula with no saved result"
            hint = f"The program that wrote the workbook left it empty, or put the placeholder 0. {_REMEDY}"
            raise source.error(message, hint, row, column)
        first_zero_row = first_zero_row or row
    if first_zero_row:
        message = (
            f"the formula {quoted(first_zero_row.at(column))} in column '{name}' is read as 0, which may be only a "
            "placeholder: no spreadsheet has calculated this workbook"
        )
        warn(str(source.error(message, _REMEDY, first_zero_row, column)))
