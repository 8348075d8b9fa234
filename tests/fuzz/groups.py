"""Writes a model's groups out: `S[age]` becomes `S_young` and `S_old`. The reference solves only this form."""

import ast
import copy
import itertools
from dataclasses import replace

import numpy as np

from .description import Flow, Quantity
from .formulas import bare


def written_out(model):
    infected = [name for name in model.compartments if bare(name) in model.infected]
    return replace(
        model,
        strata={},
        compartments=_quantities(model, model.compartments),
        infected=[flat for name in infected for flat in entries(model, name)],
        parameters=_quantities(model, model.parameters),
        definitions=_formulas(model, model.definitions),
        cumulatives=_formulas(model, model.cumulatives),
        flows=_flows(model, model.flows),
        events=[_event(model, event) for event in model.events],
        running_cost=_expand(model, model.running_cost, {}),
    )


def entries(model, name):
    """For a declared name such as `S[age]`, maps each `S_young` to its spelling with groups, `S[young]`."""
    if name == bare(name):
        return {name: name}
    groups = itertools.product(*(model.strata[stratum] for stratum in _indices(name)))
    return {"_".join([bare(name), *labels]): f"{bare(name)}[{', '.join(labels)}]" for labels in groups}


def _indices(name):
    return name.partition("[")[2].rstrip("]").split(", ")


def _quantities(model, section):
    flat = {}
    for name, quantity in section.items():
        for entry, value in zip(entries(model, name), np.ravel(quantity.value), strict=True):
            flat[entry] = Quantity(float(value), quantity.unit)
    return flat


def _formulas(model, section):
    flat = {}
    for name, formula in section.items():
        for binding in _bindings(model, name):
            flat[_expand(model, name, binding)] = replace(formula, text=_expand(model, formula.text, binding))
    return flat


def _flows(model, flows):
    flat = []
    for flow in flows:
        for binding in _bindings(model, flow.source, flow.target):
            source = _expand(model, flow.source, binding)
            target = _expand(model, flow.target, binding)
            if source != target:
                flat.append(Flow(source, target, _expand(model, flow.rate, binding)))
    return flat


def _event(model, event):
    assignments = {}
    for name, text in event.set.items():
        for binding in _bindings(model, name):
            assignments[_expand(model, name, binding)] = _expand(model, text, binding)
    return replace(event, when=_expand(model, event.when, {}), set=assignments, move=tuple(_flows(model, event.move)))


def _bindings(model, *names):
    """Each way to give a label to the indices that the names introduce: strata, and the `k` of `k in patch`."""
    ranges = {}
    for name in names:
        for index in _indices(name):
            variable, _, stratum = index.partition(" in ")
            if (stratum or variable) in model.strata:
                ranges[variable] = model.strata[stratum or variable]
    return _combinations(ranges)


def _combinations(ranges):
    return [dict(zip(ranges, labels, strict=True)) for labels in itertools.product(*ranges.values())]


def _expand(model, text, binding):
    if not text or not model.strata:
        return text
    return ast.unparse(_Expander(model, binding).visit(ast.parse(text, mode="eval")))


def _sum(terms):
    return ast.parse(" + ".join(f"({term})" for term in terms), mode="eval").body


class _Expander(ast.NodeTransformer):
    def __init__(self, model, binding):
        self.model = model
        self.binding = binding

    def visit_Subscript(self, node):
        indices = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        variables = [index.left.id if isinstance(index, ast.Compare) else index.id for index in indices]
        labels = [self.binding.get(variable, variable) for variable in variables]
        return ast.Name("_".join([node.value.id, *labels]))

    def visit_Name(self, node):
        """A compartment without its indices is its total."""
        for name in self.model.compartments:
            if name.startswith(f"{node.id}["):
                return _sum(entries(self.model, name))
        return node

    def visit_Call(self, node):
        if node.func.id != "sum":
            return self.generic_visit(node)
        loop = node.args[0]
        ranges = {clause.target.id: self.model.strata[clause.iter.id] for clause in loop.generators}
        terms = []
        for binding in _combinations(ranges):
            term = _Expander(self.model, self.binding | binding).visit(copy.deepcopy(loop.elt))
            terms.append(ast.unparse(term))
        return _sum(terms)
