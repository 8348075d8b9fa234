"""Moves work to where it is done least often: terms of parameters out of the solver, and others out of inner loops.

Takes an expression and the loops around it. Gives an equal expression, in which those terms are references to new
variables of the program. For example, (gamma + mu)*I becomes k_1*I, where the kernel `constants` computes k_1 once.
Inside loops over i0 and i1, S[i0]*q[i0]*I[i1] becomes part_1[i0]*I[i1] if S, q and I are states.
"""

from __future__ import annotations

import sympy

from epiforge.codegen.derive.algebra import Expr, symbols_in
from epiforge.codegen.lower.program import Loops, Program, Stage, indices_in


def hoisted(program: Program, value: Expr, loops: Loops) -> Expr:
    if value.is_Atom or not symbols_in(value):
        return value
    if program.stage(value) == Stage.CONSTANT:
        return _shared(program, "k_", value, loops)
    if not (value.is_Add or value.is_Mul):
        return value.func(*(hoisted(program, operand, loops) for operand in value.args))

    # Operands can move together if they are alike in being constant or not, and depend on the same loops.
    groups: dict[tuple[bool, frozenset[str]], list[Expr]] = {}
    for operand in value.args:
        is_constant = program.stage(operand) == Stage.CONSTANT
        groups.setdefault((is_constant, indices_in(operand)), []).append(operand)

    operands = []
    for (is_constant, indices), members in groups.items():
        if is_constant:
            operands.append(_shared(program, "k_", value.func(*members), loops))
            continue
        combined = value.func(*(hoisted(program, member, loops) for member in members))
        can_leave_a_loop = len(loops) > 1 and len(indices) < len(loops)
        operands.append(_shared(program, "part_", combined, loops) if can_leave_a_loop else combined)
    return value.func(*operands)


def _shared(program: Program, hint: str, value: Expr, loops: Loops) -> Expr:
    """The value as a reference to a variable, if it takes any work. The sign stays outside, so x and -x share one."""
    sign = -1 if value.could_extract_minus_sign() else 1
    unsigned = sympy.Mul(sign, value)
    if unsigned.is_Atom or not symbols_in(unsigned):
        return value
    return sign * program.share(hint, unsigned, loops)
