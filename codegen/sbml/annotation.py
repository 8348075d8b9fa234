"""What a spec says and SBML cannot: JSON in the model's annotation, in the shape of a spec, under the SBML ids.

The dynamics are always read from the SBML itself, so changes made with other tools count.
"""

from __future__ import annotations

import json
import zlib
from typing import Any
from xml.sax.saxutils import escape

from epiforge.codegen.sbml.library import libsbml
from epiforge.codegen.sbml.read.document import Document

NAMESPACE = "urn:epiforge:sbml:1"
BY_ID = ("compartments", "parameters", "controls", "inputs", "definitions", "cumulative")
_SHAPE: dict[str, type] = {
    **dict.fromkeys((*BY_ID, "time", "objective", "new_infections", "disease_free", "infections", "stochastic"), dict),
    **dict.fromkeys(("infected", "counted", "constraints"), list),
    **dict.fromkeys(("description", "source"), str),
}
_STOCHASTIC_SHAPE: dict[str, type] = {"individuals": dict, "jumps": dict, "seed": str, "refused": list}


def annotation_of(extras: dict[str, Any]) -> str:
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in extras.items() if value)
    # libSBML leaves an ampersand unescaped where what follows looks like an entity.
    text = escape(f"{{{lines}}}".replace("&", "\\u0026"))
    return f'<annotation><epiforge:spec xmlns:epiforge="{NAMESPACE}">{text}</epiforge:spec></annotation>'


def extras_in(document: Document) -> dict[str, Any]:
    """Empty for a file from elsewhere."""
    parent = document.model.getAnnotation()
    for node in _children(parent) if parent is not None else ():
        if node.getURI() == NAMESPACE:
            try:
                extras = json.loads("".join(part.getCharacters() for part in _children(node)))
            except (ValueError, RecursionError):
                extras = None
            if not isinstance(extras, dict) or not _well_shaped(extras):
                hint = "Remove the <epiforge:spec> element, or export the model again."
                raise document.error(document.model, "the model's epiforge annotation is damaged", hint)
            return extras
    return {}


def fingerprint(math: Any) -> int:
    """Tells whether the rule that stands for an input is still the one that was written."""
    return zlib.crc32((libsbml.formulaToL3String(math) or "").encode())


def _children(node: Any) -> list[Any]:
    return [node.getChild(k) for k in range(node.getNumChildren())]


def _well_shaped(extras: dict[str, Any]) -> bool:
    return (
        all(key in _SHAPE and isinstance(value, _SHAPE[key]) for key, value in extras.items())
        and all(isinstance(entry, dict) for key in BY_ID for entry in extras.get(key, {}).values())
        and all(isinstance(name, str) for name in extras.get("infected", ()))
        and all(isinstance(x, _STOCHASTIC_SHAPE.get(key, ())) for key, x in extras.get("stochastic", {}).items())
    )
