"""The differential equations in the spec's own words, with their indices, whatever the number of groups."""

from __future__ import annotations

import itertools
from collections.abc import Container, Mapping
from dataclasses import replace

from epiforge.codegen.present.terms import factors, has_operator, product_of, sum_of
from epiforge.codegen.spec.records import Declared, Flow, Spec
from epiforge.codegen.spec.syntax import Expression, Name, Number, Sum, apply, children, names_in, rebuilt, walk


def right_hand_sides(spec: Spec) -> list[tuple[Name, Expression]]:
    """Each compartment with its derivative, as the spec's equations state it or as its flows add up."""
    found = []
    for item in spec.compartments:
        if stated := [equation for equation in spec.equations if equation.target.name == item.name]:
            found += [(equation.target, equation.expression) for equation in stated]
        else:
            compartment = _with_distinct_indices(item)
            found.append((compartment, _net_flow(spec, compartment)))
    return found


def _net_flow(spec: Spec, compartment: Name) -> Expression:
    """The gains, then the losses. Losses in proportion to the compartment are gathered, as in -(gamma + mu)*I."""
    gains = []
    losses = []
    for flow in spec.flows:
        if flow.target and flow.target.name == compartment.name:
            gains.append(_rate_for_one_group(spec, compartment, flow, flow.target))
        if flow.source and flow.source.name == compartment.name:
            losses.append(_rate_for_one_group(spec, compartment, flow, flow.source))

    terms = gains
    rates_per_head = []
    for loss in losses:
        if rate := _rate_per_head(spec, compartment, loss):
            rates_per_head.append(rate)
        else:
            terms.append(apply("neg", loss))
    if rates_per_head == [Number(1)]:
        terms.append(apply("neg", compartment))
    elif rates_per_head:
        terms.append(apply("neg", apply("*", sum_of(rates_per_head), compartment)))

    # A leading minus goes on the first factor, so that the text reads -beta*S and not -(beta*S).
    if terms and has_operator(terms[0], "neg"):
        first, *others = factors(children(terms[0])[0])
        terms[0] = product_of([apply("neg", first), *others])
    return sum_of(terms)


def _rate_per_head(spec: Spec, compartment: Name, loss: Expression) -> Expression | None:
    """For a loss that is the compartment times parameters, controls and inputs, those other factors; else None."""
    parts = factors(loss)
    if parts.count(compartment) != 1:
        return None
    parts.remove(compartment)
    rate = product_of(parts)
    allowed = {item.name for item in (*spec.parameters, *spec.controls, *spec.inputs)}
    return rate if allowed.issuperset(names_in(rate)) else None


def _with_distinct_indices(item: Declared) -> Name:
    """The compartment with a different index on each axis: P[g, g] becomes P[g, j]."""
    indices: list[str] = []
    for variable, _ in item.loops:
        indices.append(_unused_index(variable, indices))
    return Name(item.name, tuple(indices))


def _unused_index(preferred: str, taken: Container[str]) -> str:
    numbered = (f"j{k}" for k in itertools.count(1))
    return next(name for name in itertools.chain([preferred], "jklmn", numbered) if name not in taken)


def _rate_for_one_group(spec: Spec, compartment: Name, flow: Flow, end: Name) -> Expression:
    """What a flow moves at one end, for the group that the compartment's indices name.

    The rate is summed over the flow's loops that the group does not fix. Where the end names one group or repeats an
    index, as I[a] and P[g, g] do, an indicator limits the rate to the groups that the flow reaches.
    """
    own_indices = list(map(str, compartment.index))
    strata = spec.declared[compartment.name].strata
    renamed: dict[str, str] = {}
    indicators: list[Expression] = []
    for own, at_end, stratum in zip(own_indices, end.index, strata, strict=True):
        if isinstance(at_end, int):
            indicators.append(_indicator(own, spec.strata[stratum][at_end]))
        elif at_end in renamed:
            indicators.append(_indicator(own, renamed[at_end]))
        else:
            renamed[at_end] = own
    rate = flow.rate
    for variable, stratum in reversed(flow.loops):
        if variable not in renamed:
            rate = Sum(rate, variable, stratum)
    rate = _reindexed(rate, renamed, set(own_indices))
    return product_of([*indicators, rate]) if indicators else rate


def _indicator(index: str, other: str) -> Expression:
    return apply("indicator", apply("==", Name(index), Name(other)))


def _reindexed(node: Expression, renamed: Mapping[str, str], taken: set[str]) -> Expression:
    """The expression with its indices renamed. A sum whose variable is taken gets another, so it captures nothing."""
    if isinstance(node, Name):
        return replace(node, index=tuple(renamed.get(i, i) if isinstance(i, str) else i for i in node.index))
    if isinstance(node, Sum):
        inner = {part.variable for part in walk(node.body) if isinstance(part, Sum)}
        variable = _unused_index(node.variable, taken | inner)
        body = _reindexed(node.body, {**renamed, node.variable: variable}, taken | {variable})
        return Sum(body, variable, node.stratum)
    return rebuilt(node, lambda child: _reindexed(child, renamed, taken))
