"""A spec with its groups written out: 'S[child]' becomes a plain name. For showing and exporting, not for compiling."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from epiforge.codegen.spec import limits
from epiforge.codegen.spec.read.infections import with_loops
from epiforge.codegen.spec.records import Declared, Equation, Flow, Loops, Spec, Value
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Number, Sum, rebuilt
from epiforge.errors import SpecError

_Item = TypeVar("_Item", bound=Declared)


def expand_groups(spec: Spec) -> Spec:
    """The hidden parameters that hold the times of events stay lists."""
    return _Expansion(spec).run() if any("#" not in stratum for stratum in spec.strata) else spec


def _check_size(terms: int) -> None:
    if terms > limits.EXPRESSION_NODES:
        raise SpecError(f"with its groups written out the model has over {limits.EXPRESSION_NODES:,} terms")


class _Expansion:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.nodes = 0

    def run(self) -> Spec:
        spec, expression = self.spec, self.expression
        loops = [item.loops for item in spec.declared.values()] + [flow.loops for flow in spec.flows]
        _check_size(sum(map(spec.size, loops)))
        infected = [spec.declared[name] for name in spec.infected]
        parameters = [item for item in spec.parameters if not item.hidden]
        return replace(
            spec,
            strata={name: groups for name, groups in spec.strata.items() if "#" in name},
            compartments=tuple(
                replace(c, value=self.value(c.value, k, at)) for c, k, at in self.each(spec.compartments)
            ),
            infected=tuple(item.name for item, *_ in self.each(infected)),
            parameters=(
                *(replace(p, value=self.value(p.value, k, at)) for p, k, at in self.each(parameters)),
                *(replace(p, value=self.whole(p.value)) for p in spec.parameters if p.hidden),
            ),
            controls=tuple(
                replace(
                    u,
                    lower=self.value(u.lower, k, at),
                    upper=self.value(u.upper, k, at),
                    default=None if u.default is None else self.value(u.default, k, at),
                )
                for u, k, at in self.each(spec.controls)
            ),
            inputs=tuple(replace(item, values=item.values[:, [k]]) for item, k, _ in self.each(spec.inputs)),
            definitions=tuple(
                replace(d, expression=expression(d.expression, at)) for d, _, at in self.each(spec.definitions)
            ),
            cumulative=tuple(
                replace(c, expression=expression(c.expression, at)) for c, _, at in self.each(spec.cumulative)
            ),
            flows=self.flows(spec.flows),
            equations=self.equations(spec.equations),
            new_infections=self.equations(spec.new_infections),
            disease_free=self.equations(spec.disease_free),
            events=tuple(
                replace(
                    e, when=e.when and expression(e.when, {}), moves=self.flows(e.moves), sets=self.equations(e.sets)
                )
                for e in spec.events
            ),
            running_cost=spec.running_cost and expression(spec.running_cost, {}),
            terminal_cost=spec.terminal_cost and expression(spec.terminal_cost, {}),
            constraints=tuple(
                replace(c, loops=(), quantity=expression(c.quantity, at), bound=expression(c.bound, at))
                for c in spec.constraints
                for at in self.turns(c.loops)
            ),
            infections=tuple(
                expression(part, at)
                for part, over in (with_loops(spec, part) for part in spec.infections)
                for at in self.turns(over)
            ),
        )

    def turns(self, loops: Loops) -> Iterator[dict[str, int]]:
        for positions in itertools.product(*map(range, self.spec.shape(loops))):
            yield dict(zip(dict(loops), positions, strict=True))

    def each(self, items: Iterable[_Item]) -> Iterator[tuple[_Item, int, dict[str, int]]]:
        """Each group of each item: the item under its full name, its number, and its loop variables' values."""
        for item in items:
            for k, at in enumerate(self.turns(item.loops)):
                yield replace(item, name=self.name(item.reference, at).name, loops=()), k, at

    def name(self, name: Name, at: Mapping[str, int]) -> Name:
        self.nodes += 1
        _check_size(self.nodes)
        if not name.index:
            return name
        pairs = zip(name.index, self.spec.declared[name.name].strata, strict=True)
        groups = (self.spec.strata[stratum][at[i] if isinstance(i, str) else i] for i, stratum in pairs)
        return Name(f"{name.name}[{', '.join(groups)}]")

    def expression(self, node: Expression, at: Mapping[str, int]) -> Expression:
        if isinstance(node, Sum):
            groups = range(len(self.spec.strata[node.stratum]))
            return Apply("+", tuple(self.expression(node.body, {**at, node.variable: k}) for k in groups))
        return self.name(node, at) if isinstance(node, Name) else rebuilt(node, lambda x: self.expression(x, at))

    def value(self, value: Value, k: int, at: Mapping[str, int]) -> Expression:
        if isinstance(value, np.ndarray):
            return Number(float(value[k]))
        return self.expression(value[k] if isinstance(value, tuple) else value, at)

    def whole(self, value: Value) -> Value:
        return tuple(self.expression(x, {}) for x in value) if isinstance(value, tuple) else self.value(value, 0, {})

    def flows(self, flows: Iterable[Flow]) -> tuple[Flow, ...]:
        written = []
        for flow in flows:
            for at in self.turns(flow.loops):
                source, target = (end and self.name(end, at) for end in (flow.source, flow.target))
                if source != target:
                    written.append(
                        replace(flow, source=source, target=target, loops=(), rate=self.expression(flow.rate, at))
                    )
        return tuple(written)

    def equations(self, equations: Iterable[Equation]) -> tuple[Equation, ...]:
        return tuple(
            replace(e, target=self.name(e.target, at), loops=(), expression=self.expression(e.expression, at))
            for e in equations
            for at in self.turns(e.loops)
        )
