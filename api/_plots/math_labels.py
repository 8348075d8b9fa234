"""Symbols in figures, set by matplotlib's own typesetter, which needs no TeX."""

from __future__ import annotations

import re

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from epiforge.codegen.present import latex
from epiforge.codegen.present.document import Math
from epiforge.codegen.present.typeset import R0, Typesetter
from epiforge.codegen.spec.syntax import Apply, Name

_LONGEST = 200  # characters
_NAME = re.compile(r"([\w+]+(?:\[[^\]]*\])?)( \([^$\\]*\))?")


def mathtext(math: Math) -> str | None:
    """None for what that typesetter cannot set, such as cases or the names of most groups."""
    text = f"${latex.formula(math.box).strip()}$".replace(r"\frac", r"\dfrac")
    if len(math.text) > _LONGEST or not text.isascii() or r"\text" in text:
        return None
    try:
        text_to_path.get_text_width_height_descent(text, FontProperties(math_fontfamily="cm"), True)
    except ValueError:
        return None
    return text


def with_symbols(figure: Figure, setter: Typesetter) -> Figure:
    """Each label that is a name or a sum of names, with or without its unit, gets the symbol that the equations use."""

    def lettered(label: str) -> str | None:
        found = _NAME.fullmatch(label)
        names = found[1].split("+") if found else []
        if found and all(name.partition("[")[0] in setter.spec.declared for name in names):
            symbol = mathtext(setter.math(Apply("+", tuple(map(Name, names)))))
            return symbol and symbol + (found[2] or "")
        if re.search(r"\bR0\b", label) and not re.search(r"[$\\]", label):
            return re.sub(r"\bR0\b", lambda _: mathtext(R0) or "R0", label)
        return None

    for axes in figure.axes:
        labels = [axes.xaxis.label, axes.yaxis.label, axes.title, *axes.texts]
        legends = filter(None, (axes.get_legend(), *figure.legends))
        for text in (*labels, *(text for legend in legends for text in legend.get_texts())):
            if label := lettered(text.get_text()):
                size = 11 if label.count("$") == 2 and label[0] == label[-1] == "$" else text.get_fontsize()
                text.set(text=label, parse_math=True, math_fontfamily="cm", size=size)
        names = [text.get_text() for text in axes.get_yticklabels()]
        if names and all(symbols := list(map(lettered, names))):
            axes.set_yticks(axes.get_yticks(), map(str, symbols), parse_math=True, math_fontfamily="cm", size=11)
    return figure
