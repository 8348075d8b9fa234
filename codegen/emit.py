"""Places the constants and the kernels of a module in the template module.py.jinja."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

import jinja2

from epiforge.codegen.lower.kernels import Kernel, MatrixByColumns

_LINE_WIDTH = 116  # With an indent of four spaces, a line has 120 characters.


def emit(constants: Mapping[str, object], functions: Sequence[Kernel | MatrixByColumns]) -> str:
    """The text of a generated module."""
    source = (Path(__file__).parent / "module.py.jinja").read_text(encoding="utf-8")
    template: jinja2.Template = jinja2.Template(
        source, trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    kernels = [item for item in functions if isinstance(item, Kernel)]
    return template.render(
        constants=[(name, _literal(name, value)) for name, value in constants.items()],
        kernels=kernels,
        matrices=[item for item in functions if isinstance(item, MatrixByColumns)],
        primitives=sorted({name for kernel in kernels for name in kernel.body.primitives}),
    )


def _literal(name: str, value: object) -> str:
    """The value as Python source, on several lines if it does not fit beside its name.

    `ascii` and `!a` escape users' text, so that it can only ever be a string.
    """
    text = ascii(value)
    if len(name) + len(text) <= _LINE_WIDTH or not isinstance(value, tuple | dict):
        return text
    if isinstance(value, dict):
        entries = [f"{key!a}: {item!a}," for key, item in value.items()]
    else:
        entries = [f"{item!a}," for item in value]
    # Lines break between entries only, so an entry's own spaces are hidden from the wrapper.
    hidden = " ".join(entry.replace(" ", "\0") for entry in entries)
    lines = textwrap.wrap(hidden, _LINE_WIDTH, break_long_words=False, break_on_hyphens=False)
    indented = ["    " + line.replace("\0", " ") for line in lines]
    opening_bracket = text[0]
    closing_bracket = text[-1]
    return "\n".join([opening_bracket, *indented, closing_bracket])
