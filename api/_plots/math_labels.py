"""Symbols in figures, set by mathtext, which is matplotlib's own typesetter and needs no TeX."""

from __future__ import annotations

import re

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from epiforge.codegen.present import latex
from epiforge.codegen.present.document import Math
from epiforge.codegen.present.typeset import R0, Typesetter
from epiforge.codegen.spec.syntax import Apply, Name

MATH_FONT = "cm"  # Computer Modern, as in LaTeX
_MAX_FORMULA_CHARACTERS = 200  # a longer formula would fit in no figure
_SYMBOL_POINTS = 11  # Computer Modern looks smaller than the text around it
_NAMES_WITH_UNIT = re.compile(r"(?P<names>[\w+]+(?:\[[^\]]*\])?)(?P<unit> \([^$\\]*\))?")
"""Matches "I", "E+I" and "S[child] (people)"."""
_R0_WORD = re.compile(r"\bR0\b")


def mathtext(math: Math) -> str | None:
    """Returns the formula as mathtext. It is None for what mathtext cannot set, such as cases or most groups' names."""
    text = f"${latex.formula(math.box).strip()}$".replace(r"\frac", r"\dfrac")
    if len(math.text) > _MAX_FORMULA_CHARACTERS or not text.isascii() or r"\text" in text:
        return None
    try:
        # Measuring the text makes matplotlib parse it.
        text_to_path.get_text_width_height_descent(text, FontProperties(math_fontfamily=MATH_FONT), ismath=True)
    except ValueError:
        return None
    return text


def use_symbols(figure: Figure, setter: Typesetter) -> None:
    """Replaces the names in a figure's labels by the symbols that the equations use."""
    for axes in figure.axes:
        for text in _labels_of(axes, figure):
            label = _with_symbols(text.get_text(), setter)
            if label:
                is_one_formula = label.count("$") == 2 and label.startswith("$") and label.endswith("$")
                size = _SYMBOL_POINTS if is_one_formula else text.get_fontsize()
                text.set(text=label, parse_math=True, math_fontfamily=MATH_FONT, size=size)

        # The ticks of a bar chart are names. They are replaced only if all of them can be.
        ticks = [_with_symbols(text.get_text(), setter) for text in axes.get_yticklabels()]
        if ticks and all(ticks):
            axes.set_yticks(
                axes.get_yticks(), map(str, ticks), parse_math=True, math_fontfamily=MATH_FONT, size=_SYMBOL_POINTS
            )


def _labels_of(axes: Axes, figure: Figure) -> list[Text]:
    labels = [axes.xaxis.label, axes.yaxis.label, axes.title, *axes.texts]
    for legend in (axes.get_legend(), *figure.legends):
        if legend is not None:
            labels += legend.get_texts()
    return labels


def _with_symbols(label: str, setter: Typesetter) -> str | None:
    """Returns the label in mathtext if it is a name or a sum of names, or mentions R0. Otherwise returns None."""
    match = _NAMES_WITH_UNIT.fullmatch(label)
    if match:
        names = match["names"].split("+")
        if all(name.partition("[")[0] in setter.spec.declared for name in names):
            symbols = mathtext(setter.math(Apply("+", tuple(map(Name, names)))))
            return None if symbols is None else symbols + (match["unit"] or "")
    # A user's dollar sign or backslash would be read as mathtext.
    if _R0_WORD.search(label) and "$" not in label and "\\" not in label:
        return _R0_WORD.sub(lambda _: mathtext(R0) or "R0", label)
    return None
