"""The sections that say what happens: flows, equations, events and constraints."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

from epiforge.codegen.spec import limits
from epiforge.codegen.spec.names import normal
from epiforge.codegen.spec.parser import BadExpression, parse
from epiforge.codegen.spec.read import fields
from epiforge.codegen.spec.read.data import Data
from epiforge.codegen.spec.read.declarations import written_name
from epiforge.codegen.spec.read.scope import EVERYTHING
from epiforge.codegen.spec.read.yaml_tree import Node
from epiforge.codegen.spec.records import Constraint, Equation, Event, Flow, Loops, Parameter, Value
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Sum, apply, children, names_in, walk

_ARROW = re.compile(r"[-−–—]+>|→|⟶|=>")
_END = re.compile(r"(?:\[[^\]]*\]|[^,])+")
_AT_END = {"integral": 1, "final": 1}
_RELATIONS: dict[str, Literal["<=", ">=", "=="]] = {"<": "<=", "<=": "<=", ">": ">=", ">=": ">=", "==": "=="}
_MIRRORED: dict[str, Literal["<=", ">=", "=="]] = {"<=": ">=", ">=": "<=", "==": "=="}
_EXAMPLE = "S -> I: beta*S*I/N"


@dataclass
class Dynamics:
    data: Data
    infected: Collection[str]
    hidden: list[Parameter] = field(default_factory=list)

    def flow_entries(self, node: Node | None) -> Iterator[tuple[Node, Node]]:
        """A list of one-line mappings, or one mapping."""
        for item in fields.items(node):
            if item.pairs is None:
                hint = f"For example: - {_EXAMPLE} (with a space after the colon)"
                self.data.problems.add(item.error("a flow is 'source -> target: rate'", hint))
            else:
                yield from self.data.problems.pairs(item, "a flow", _EXAMPLE)

    def flows(self, key: Node, node: Node) -> list[Flow]:
        """The flows of one line: one for each source or, where there is none, for each target."""
        text = key.text or ""
        arrows = list(_ARROW.finditer(text))
        if len(arrows) != 1 or "<" in text[: arrows[0].start()].split("]")[-1]:
            raise key.error("a flow needs exactly one arrow '->'", f"For example: {_EXAMPLE}")
        sides = (0, arrows[0].start()), (arrows[0].end(), len(text))
        sources, targets = (self._ends(key, *side) for side in sides)
        if not sources and not targets:
            raise key.error("a flow needs a source or a target")
        known = ("rate", "per_capita", "new_infection", "description")
        found = self.data.problems.fields(node, "a flow", known) if node.pairs is not None else {"rate": node}
        if ("rate" in found) == ("per_capita" in found) or node.empty:
            raise key.error("a flow needs either 'rate' or 'per_capita'", f"For example: {_EXAMPLE}")
        if "per_capita" in found and not sources:
            raise key.error("'per_capita' needs a source to multiply", "Give the total rate instead.")
        if len(targets) > 1:
            raise key.error("a flow has one target", "Write a flow for each, with its own share of the rate.")
        if len(sources) > 1 and "rate" in found:
            raise key.error("several sources cannot share one total rate", "Write {per_capita: ...}, or a flow each.")
        every: list[Name | None] = [*sources] or [None]
        return [self._flow(key, source, targets[0] if targets else None, found) for source in every]

    def _ends(self, key: Node, start: int, stop: int) -> list[Name]:
        ends = []
        for part in _END.finditer(key.text or "", start, stop):
            if written := part[0].strip():
                span = part.start() + part[0].index(written), part.start() + len(part[0].rstrip())
                try:
                    tree = parse(written)
                except BadExpression:
                    tree = None
                if not isinstance(tree, Name):
                    raise key.error(f"'{written}' is not a compartment", "Separate compartments with commas.", span)
                if tree in ends:
                    raise key.error(f"'{written}' is listed twice", "", span)
                ends.append(replace(tree, span=span))
        return ends

    def _flow(self, key: Node, source: Name | None, target: Name | None, found: dict[str, Node]) -> Flow:
        scope = self.data.scope
        bound: dict[str, str] = {}
        with fields.located(key):
            source, target = (end and scope.compartment(end, bound) for end in (source, target))
        if source == target:
            raise key.error("this flow ends where it starts")
        loops = self._loops(key, bound)
        rate = scope.read(found.get("rate") or found["per_capita"], loops)
        if source and "per_capita" in found:
            rate = apply("*", rate, source)
        infects = target is not None and target.name in self.infected
        usual = infects and source is not None and source.name not in self.infected
        new_infection = fields.flag(found.get("new_infection"), "'new_infection'", usual)
        if new_infection and not infects:
            raise key.error("a new infection must enter an infected compartment", "List the target under 'infected'.")
        return Flow(source, target, loops, rate, new_infection, key.place)

    def _loops(self, key: Node, bound: dict[str, str]) -> Loops:
        if self.data.scope.size(list(bound.values())) > limits.ENTRIES:
            raise key.error(f"this line stands for more than the limit of {limits.ENTRIES:,} terms")
        return tuple(bound.items())

    def equations(self, node: Node | None, what: str, allowed: Collection[str] = EVERYTHING) -> tuple[Equation, ...]:
        def read(entry: tuple[Node, Node]) -> Equation:
            key, value = entry
            bound: dict[str, str] = {}
            with fields.located(key):
                target = self.data.scope.compartment(written_name(key), bound)
            loops = self._loops(key, bound)
            return Equation(target, loops, self.data.scope.read(value, loops, allowed), key.place)

        problems = self.data.problems
        return tuple(problems.each(problems.pairs(node, what, "S: ..."), read))

    def _hide(self, role: str, value: Value, owner: Node, loops: Loops = ()) -> str:
        name = f"{role}#{len(self.hidden) + 1}"
        self.hidden.append(Parameter(name, loops, value=value, place=owner.place))
        return name

    def event(self, node: Node) -> Event:
        scope, problems = self.data.scope, self.data.problems
        found = problems.fields(node, "an event", ("at", "every", "when", "at_start", "move", "set", "description"))
        if ("at" in found) == ("when" in found) or not fields.items(found.get("at") or found["when"]):
            raise node.error("an event needs either 'at' (times) or 'when' (a condition)")
        for key, partner in ("every", "at"), ("at_start", "when"):
            if key in found and partner not in found:
                raise found[key].error(f"'{key}' goes with '{partner}'")
        if "move" not in found and "set" not in found:
            raise node.error("an event needs 'move' or 'set'", "For example: move: {S -> V: 0.3*S}")
        when = at = every = None
        if "when" in found:
            when = scope.read(found["when"], condition=True)
        else:
            times = tuple(scope.read(item, (), ("parameter",), role="time") for item in fields.items(found["at"]))
            stratum = f"times#{len(self.hidden) + 1}"
            scope.strata[stratum] = tuple(str(k + 1) for k in range(len(times)))
            at = self._hide("at", times, found["at"], (("k", stratum),))
        if "every" in found:
            every = self._hide("every", scope.read(found["every"], (), ("parameter",)), found["every"])
        lines = problems.each(self.flow_entries(found.get("move")), lambda entry: self.flows(*entry))
        moves = tuple(replace(move, new_infection=False) for line in lines for move in line)
        at_start = fields.flag(found.get("at_start"), "'at_start'", True)
        return Event(when, at, every, at_start, moves, self.equations(found.get("set"), "'set'"), node.place)

    def constraints(self, node: Node) -> list[Constraint]:
        """One constraint, or two for `low <= x <= high`."""
        tree = self.data.scope.parsed(node)
        loops = tuple((name, name) for name in _free_indices(tree, self.data.scope.strata))
        whole = self.data.scope.read(node, loops, condition=True, special=_AT_END, tree=tree)
        links = children(whole) if isinstance(whole, Apply) and whole.operator == "and" else (whole,)
        texts = [" ".join((node.text or "").split())]
        if len(links) > 1:
            texts = [f"{texts[0]} (part {k + 1})" for k in range(len(links))]
        return [self._constraint(node, link, loops, text) for link, text in zip(links, texts, strict=True)]

    def _constraint(self, node: Node, link: Expression, loops: Loops, text: str) -> Constraint:
        if not isinstance(link, Apply) or link.operator not in _RELATIONS:
            raise node.error("a constraint compares with <=, >= or ==", "For example: I <= 5e4")
        (quantity, bound), relation = link.operands, _RELATIONS[link.operator]
        if not self._varies(quantity):
            quantity, bound, relation = bound, quantity, _MIRRORED[relation]
        if not self._varies(quantity):
            raise node.error("nothing in this constraint can change", "It needs a compartment or a control.")
        wrappers = [part for part in walk(link) if isinstance(part, Apply) and part.operator in _AT_END]
        for wrapper in wrappers:
            if any(isinstance(part, Apply) and part.operator in _AT_END for part in walk(wrapper.operands[0])):
                raise node.error("integral(...) and final(...) cannot be nested", "", wrapper.span)
        if wrappers:
            for name in _outside_wrappers(link):
                if self.data.scope.kinds.get(name.name) not in ("parameter", "definition"):
                    hint = f"Write final({name.name}) or integral({name.name})."
                    raise node.error(f"'{name.name}' changes in time, but this constraint holds once", hint, name.span)
        elif relation == "==":
            raise node.error("a constraint at all times must be an inequality", "Use <= or >=, or final(...).")
        if not names_in(bound) and not any(wrapper in walk(bound) for wrapper in wrappers):
            bound = Name(self._hide("bound", bound, node))
        return Constraint(quantity, relation, bound, loops, bool(wrappers), text, node.place)

    def _varies(self, expression: Expression) -> bool:
        return any(self.data.scope.kinds.get(name) not in ("parameter", "input", None) for name in names_in(expression))


def _free_indices(node: Expression, strata: Collection[str]) -> list[str]:
    """The strata that stand as indices outside any sum over them."""
    if isinstance(node, Name):
        found = [normal(str(word)) for word in node.index if normal(str(word)) in strata]
    else:
        found = [name for child in children(node) for name in _free_indices(child, strata)]
    return [name for name in dict.fromkeys(found) if not (isinstance(node, Sum) and name == node.variable)]


def _outside_wrappers(node: Expression) -> Iterator[Name]:
    if isinstance(node, Name):
        yield node
    elif not (isinstance(node, Apply) and node.operator in _AT_END):
        for child in children(node):
            yield from _outside_wrappers(child)
