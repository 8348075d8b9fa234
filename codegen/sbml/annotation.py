"""What a spec says and SBML cannot, such as the horizon and the infected compartments.

An export keeps it in the model's annotation, as JSON in the shape of a spec, under the SBML ids. The dynamics are
always read from the SBML itself, so changes made with other tools count.
"""

from __future__ import annotations

import json
import zlib
from typing import Any, TypeAlias
from xml.sax.saxutils import escape

from epiforge.codegen.sbml.library import children_of, libsbml

Annotation: TypeAlias = dict[str, Any]

_NAMESPACE = "urn:epiforge:sbml:1"
# These sections hold a dict of notes for each id.
_SECTIONS_BY_ID = ("compartments", "parameters", "controls", "inputs", "definitions", "cumulative")
_SECTION_TYPES: dict[str, type] = {
    **dict.fromkeys(_SECTIONS_BY_ID, dict),
    "description": str,
    "source": str,
    "time": dict,
    "infected": list,
    "counted": list,  # the spec's section 'infections'
    "infections": dict,  # by reaction, whether it is a new infection
    "new_infections": dict,
    "disease_free": dict,
    "objective": dict,
    "constraints": list,
    "stochastic": dict,
}
_STOCHASTIC_TYPES: dict[str, type] = {"individuals": dict, "jumps": dict, "seed": str, "refused": list}


def annotation_xml(annotation: Annotation) -> str:
    """The <annotation> element, with one line for each section that is not empty."""
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in annotation.items() if value)
    # libSBML leaves an ampersand unescaped where what follows looks like an entity.
    text = escape(f"{{{lines}}}".replace("&", "\\u0026"))
    return f'<annotation><epiforge:spec xmlns:epiforge="{_NAMESPACE}">{text}</epiforge:spec></annotation>'


def read_annotation(model: libsbml.Model) -> Annotation | None:
    """The model's annotation. It is empty for a file from another tool, and None if it is damaged."""
    parent = model.getAnnotation()
    if parent is None:
        return {}
    for node in children_of(parent):
        if node.getURI() == _NAMESPACE:
            try:
                annotation = json.loads("".join(part.getCharacters() for part in children_of(node)))
            except (ValueError, RecursionError):
                return None
            return annotation if isinstance(annotation, dict) and _is_well_formed(annotation) else None
    return {}


def fingerprint(formula: libsbml.ASTNode) -> int:
    """A checksum of a formula. It shows whether the rule that stands for an input is still the one that was written."""
    return zlib.crc32((libsbml.formulaToL3String(formula) or "").encode())


def _is_well_formed(annotation: Annotation) -> bool:
    return (
        _has_types(annotation, _SECTION_TYPES)
        and _has_types(annotation.get("stochastic", {}), _STOCHASTIC_TYPES)
        and all(isinstance(notes, dict) for key in _SECTIONS_BY_ID for notes in annotation.get(key, {}).values())
        and all(isinstance(name, str) for name in annotation.get("infected", ()))
    )


def _has_types(entries: dict[str, Any], types: dict[str, type]) -> bool:
    return all(key in types and isinstance(value, types[key]) for key, value in entries.items())
