"""Automatic differentiation of a program, in forward (tangent) and reverse (adjoint) mode.

Each mode takes a program and adds variables to it that hold derivatives. Their statements run in the loops of the
original statements. For `y[i0] += C[i0,i1]*x[i1]`:

    tangent, with the seed s_x:       d_y[i0] += C[i0,i1]*s_x[i1]
    adjoint, with the weight w_y:    by_x[i1] += C[i0,i1]*w_y[i0]

The variables that are `given` count as inputs: their own statements are not differentiated.
"""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from typing import Literal

import sympy

from epiforge.codegen.derive.algebra import Expr, partial, sorted_symbols
from epiforge.codegen.lower.program import Program, Statement, reference, split_reference, variable_of


def tangent(
    program: Program,
    outputs: Sequence[str],
    seeds: Mapping[str, str | Literal[1]],
    given: Container[str],
    suffix: str = "",
) -> list[str]:
    """New variables that hold the outputs' derivatives in one direction. Their names end in the suffix.

    `seeds` is that direction. For each input that moves, it gives the variable that holds its derivative, or 1.
    """
    # The derivative of each variable that moves: the name of a variable, or an expression too simple to need one.
    slopes: dict[str, str | Expr] = {name: sympy.S.One if seed == 1 else seed for name, seed in seeds.items()}

    def slope_of(symbol: Expr) -> Expr:
        variable, index = split_reference(symbol)
        slope = slopes[variable]
        return reference(slope, index) if isinstance(slope, str) else slope

    def differentiated(statement: Statement) -> Statement:
        moving = (symbol for symbol in sorted_symbols(statement.value) if variable_of(symbol) in slopes)
        value = sympy.Add(*(partial(statement.value, symbol) * slope_of(symbol) for symbol in moving))
        return Statement(statement.index, value, statement.loops)

    results = {}
    for variable in program.schedule(outputs, given):
        terms = [term for term in map(differentiated, program.statements[variable]) if term.value != 0]
        is_output = variable in outputs
        is_one_scalar = len(terms) == 1 and not program.shapes[variable] and not terms[0].loops
        if is_one_scalar and terms[0].value.is_Atom and not is_output:
            slopes[variable] = terms[0].value
            continue
        if terms or is_output:
            results[variable] = program.new_zero(f"d_{variable}{suffix}", program.shapes[variable])
        for term in terms:
            program.add(results[variable], term.index, term.value, term.loops)
        if terms:
            slopes[variable] = results[variable]
    return [results[variable] for variable in outputs]


def adjoint(program: Program, weights: Mapping[str, str], inputs: Sequence[str], given: Container[str]) -> list[str]:
    """New variables that hold the gradient of a weighted sum of outputs, one for each of the inputs.

    `weights` gives, for each output, the variable that holds its weight.
    """
    order = program.schedule(weights, given)
    # A variable is active if it depends on an input. No other variable needs a gradient.
    active = set(inputs)
    for variable in order:
        if not active.isdisjoint(program.reads(variable)):
            active.add(variable)

    gradients = dict(weights)
    for variable in (*inputs, *order):
        if variable in active and variable not in gradients:
            gradients[variable] = program.new_zero(f"by_{variable}", program.shapes[variable])

    for variable in reversed(order):
        if variable not in active:
            continue
        for statement in program.statements[variable]:
            weight = reference(gradients[variable], statement.index)
            for symbol in sorted_symbols(statement.value):
                name, index = split_reference(symbol)
                if name in active:
                    program.add(gradients[name], index, weight * partial(statement.value, symbol), statement.loops)
    return [gradients[variable] for variable in inputs]
